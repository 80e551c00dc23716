"""One run in memory, reduced to the quantities that people publish: means, cover, wavelength and speed."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from fevege.case.case import Case
from fevege.patterns.layer import Layer
from fevege.patterns.pattern_images import RUN_FRAMES, PatternImages
from fevege.patterns.report import Measures, pattern_entries
from fevege.patterns.statistics import measured
from fevege.results import tables
from fevege.simulation import Simulation, site_of
from fevege.studies.time_loop import Observer, Progress, time_loop
from fevege.support.arrays import Floats
from fevege.support.parallel import is_shared, on_first_rank, together

_MOST_SNAPSHOTS, _MOST_PIXELS = 24, 1e6
_SPECTRUM_BIAS = 1e-3  # of the wavelength of perfectly regular bands
_MOVED = 0.5  # of the pattern's standard deviation: a sinusoid changes this much in a twelfth of a wavelength

type TimedValues = tuple[float, Floats]


@dataclass(frozen=True)
class Sample:
    """The same on all ranks."""

    values: dict[str, float]
    """`cover` is interpolated within the cells, so that it converges smoothly."""
    reported_cover: float
    """As a run's summary has it, counted by vertex."""
    slack: dict[str, float]
    """What the measure itself leaves open: for a speed, by how much it was still changing."""
    floors: dict[str, float]
    """Below these, a quantity is as good as 0."""
    pattern: str


class _Snapshots(Observer):
    """The total biomass at the last steps before some `marks`; and after the last mark, often enough to follow it."""

    def __init__(self, case: Case) -> None:
        end = case.time.end
        self._marks = [end / 4, end / 2, max(case.frame_times()[-RUN_FRAMES:][0], end / 2)]
        self.means: list[dict[str, float]] = []
        """At each frame."""
        self.marked: dict[float, TimedValues] = {}
        self.recent: deque[TimedValues] = deque(maxlen=_MOST_SNAPSHOTS)

    def start(self, simulation: Simulation) -> None:
        self.recent.append((simulation.time, simulation.biomass))

    def frame(self, simulation: Simulation) -> None:
        self.step(simulation, anyway=True)
        self.means.append({f"mean_{name}": simulation.mean(name) for name in simulation.fields})

    def step(self, simulation: Simulation, *, anyway: bool = False) -> None:
        now = time, total = simulation.time, simulation.biomass
        self.marked |= {mark: now for mark in self._marks if time <= mark}
        if time <= self._marks[-1]:
            self.recent.clear()
        elif time == self.recent[-1][0] or not (
            anyway or simulation.mean((total - self.recent[-1][1]) ** 2) > _MOVED**2 * variance(simulation, total)
        ):
            return
        self.recent.append(now)


def variance(simulation: Simulation, values: Floats) -> float:
    return simulation.mean((values - simulation.mean(values)) ** 2)


def _smooth_cover(simulation: Simulation) -> float:
    total = simulation.biomass
    return simulation.area_above(total, simulation.cover_threshold)[0] / simulation.area_above(0 * total + 2, 1)[0]


class PatternRecord(_Snapshots):
    """Writes the measures of a finished run's pattern. The speed is followed from step to step, so it cannot alias."""

    def __init__(self, case: Case, path: Path) -> None:
        super().__init__(case)
        self._path = path

    def finish(self, simulation: Simulation, status: str, message: str) -> None:
        if status == "finished":
            try:
                entries = pattern_entries(_measures(simulation, list(self.recent), [0], counts_bands=True)[0])
            except Exception as error:  # a pattern that cannot be measured does not undo its run
                if not is_shared(error):
                    raise
                entries = {"message": str(error)}
            entries |= {"cover": _smooth_cover(simulation), "cover_threshold": simulation.cover_threshold}
            on_first_rank(simulation.comm, lambda: tables.write_json(self._path, entries))


def sample(simulation: Simulation, report: Callable[[float, str], None]) -> Sample:
    """Step through the case's frames, as a run would. A speed is taken over its last frames, within its second half."""
    case = simulation.case
    end, frames = case.time.end, case.frame_times()
    snapshots = _Snapshots(case)
    time_loop(simulation, frames, [snapshots, Progress(report)])
    series, slack, total = snapshots.means, {}, simulation.biomass
    values = series[-1]
    floors = {key: 1e-6 * max(row[key] for row in series) for key in values} | {"cover": 0.01}
    values["cover"], site = _smooth_cover(simulation), site_of(simulation)
    whole, late = _measures(simulation, list(snapshots.recent), [0, (len(snapshots.recent) - 1) // 2])
    if whole.wavelength:
        values["wavelength"], pace = whole.wavelength, whole.wavelength / (end - snapshots.recent[0][0] + 1e-300)
        slack["wavelength"] = _SPECTRUM_BIAS * whole.wavelength
        if whole.speed is not None and late.speed is not None:
            values["speed"], slack["speed"], floors["speed"] = whole.speed, abs(late.speed - whole.speed), 1e-3 * pace
            if not case.domain.has_terrain and whole.speed < 0.01 * pace:
                del values["speed"]
    moments = [snapshots.marked[end / 4], snapshots.marked[end / 2], (end, total)]
    is_one_patch = not whole.wavelength or 0 < site.period.max() < 2 * whole.wavelength
    if is_one_patch and (front := _front(simulation, moments, site.resolution)):
        values.pop("wavelength", None)
        (values["speed"], slack["speed"]), floors["speed"] = front, 0.0
    return Sample(values, simulation.cover, slack, floors, whole.pattern)


def _front(simulation: Simulation, moments: list[TimedValues], resolution: float) -> tuple[float, float] | None:
    """The speed of a steady front between plants and bare ground, over the last two moments; and its change since before."""
    low, high = simulation.range(moments[-1][1])
    times = np.array([time for time, _ in moments])
    if not (low < 0.01 * high and times[1] < times[2]):
        return None
    sizes, fronts = np.array([simulation.area_above(total, high / 10) for _, total in moments]).T
    if not 0 < fronts[1:].max() < 3 * fronts[1:].min():
        return None
    distances = abs(np.diff(sizes)) / ((fronts[1:] + fronts[:-1]) / 2)
    early, late = (distances / (np.diff(times) + 1e-300)).tolist()
    return (late, abs(late - early)) if distances[1] > 2 * resolution and abs(late - early) < late / 2 else None


def _measures(
    simulation: Simulation, snapshots: list[TimedValues], firsts: list[int], *, counts_bands: bool = False
) -> list[Measures]:
    """Of the last snapshot, with the speed from each of the `firsts` on. Any mesh gets the same pixels."""
    site = site_of(simulation)
    west, south, east, north = site.region.bounds
    longer, shorter = sorted([east - west, north - south], reverse=True)
    pixels = min(max(2 * longer / site.resolution, 128), (_MOST_PIXELS * longer / shorter) ** 0.5)
    count = round(max(pixels, 512) if site.dimension == 1 else pixels)
    images: list[Any] = [simulation.image(total, count) for _, total in snapshots]
    with together(simulation.comm):
        heights = site.relief(simulation.points)
    ground: Any = simulation.image(heights - simulation.mean(heights), count)

    def work() -> list[Measures]:
        (rows, columns), times = images[-1].shape, np.array([time for time, _ in snapshots])
        wide = (east - west) / columns
        transform = Affine(wide, 0, west, 0, -(wide if site.dimension == 1 else (north - south) / rows), north)
        across, down = np.append(site.period > 0, False)[:2].tolist()
        layer = Layer(images[-1], transform, periodic=(down, across))
        down_rows, along_rows = np.indices((rows, columns))
        tilt = np.tensordot(layer.steps @ np.append(site.slope, 0)[:2], [down_rows, along_rows], 1)
        pattern = PatternImages(
            layer, "biomass", "", ground=ground + tilt, is_simulated=True, counts_bands=counts_bands
        )
        return [measured(replace(pattern, earlier=images[each:-1], times=times[each:]), [])[0] for each in firsts]

    return on_first_rank(simulation.comm, work)
