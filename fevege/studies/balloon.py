"""The Busse balloon of a case: for each wavelength, where bands exist and where they are stable."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from mpi4py import MPI

from fevege.bifurcation.band_branches import BandBranch, BandTracer
from fevege.bifurcation.band_equations import BandEquations, Bands
from fevege.bifurcation.bloch import BranchStability, Edge
from fevege.bifurcation.dispersion import Plane, Values
from fevege.bifurcation.stability import varied_symbol
from fevege.bifurcation.uniform_branches import uniform_branches
from fevege.case.case import Case, require_mesh
from fevege.errors import InputError
from fevege.models.base import Definition, Quantity
from fevege.models.time_scales import time_scales_of
from fevege.patterns.report import Measures
from fevege.results import tables
from fevege.results.cover import cover_threshold
from fevege.results.guard import BALLOON, Folder, claim
from fevege.studies.stability import plane_of
from fevege.studies.targets import Observed, observed_pattern, observed_targets
from fevege.support.launch import few_threads
from fevege.support.parallel import Comm, on_first_rank, together, warn
from fevege.support.progress import say

_MOST_WAVELENGTHS = 500
_BEYOND = 8.0  # branches are followed to this many times the range
_DOUBTS = {
    "failure": "could not be followed beyond",
    "resolution": "are too sharp to resolve beyond",
    "negative": "would have negative values beyond",
}

type Interval = list[float]


@dataclass(frozen=True)
class Balloon:
    """What `balloon` found. Intervals are `[low, high]` of the parameter `vary`, cut off at `range`."""

    vary: str
    range: tuple[float, float]
    across: bool
    """Whether waves across the slope were examined."""
    wavelengths: list[dict[str, Any]]
    """Each has its `wavelength`; the intervals `exists`, `stable` and `stable_along` the slope; and the `edges` of `stable`."""
    site: dict[str, Any] | None
    """The marked site: its `value`, `wavelength` and `error`, whether its bands are `stable`, and the edges around it."""
    table: list[dict[str, Any]]
    """The rows of balloon.csv: each computed state."""

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "table"}

    def __repr__(self) -> str:
        lines = [line_of(each) for each in self.wavelengths]
        lines += ["Waves across the slope were not examined; --across adds them."] * (not self.across)
        if site := self.site:
            sides = [
                f"{side} to {site[key]['value']:.5g} ({site[key]['kind']})"
                for key, side in (("below", "down"), ("above", "up"))
                if site[key]
            ]
            verdict = f"stable, {' and '.join(sides) or 'over the whole range'}" if site["stable"] else "not stable"
            lines.append(
                f"At {self.vary} = {site['value']:.5g}, the site's bands of {site['wavelength']:.4g} are {verdict}."
            )
        return "\n".join(lines)


def line_of(found: dict[str, Any]) -> str:
    kinds = {edge["value"]: f" ({edge['kind']})" for edge in found["edges"]}

    def text(key: str, names: dict[float, str]) -> str:
        spans = (" to ".join(f"{end:.5g}{names.get(end, '')}" for end in each) for each in found[key])
        return "; ".join(spans) or "nowhere"

    return f"wavelength {found['wavelength']:<7.4g} exists {text('exists', {})}, stable {text('stable', kinds)}"


def _limits(span: tuple[float, float], quantity: Quantity) -> tuple[float, float]:
    (low, high), width = span, span[1] - span[0]
    least = low / _BEYOND if low > 0 else low - _BEYOND * width
    return max(least, quantity.minimum), min(max(high * _BEYOND, high + _BEYOND * width), quantity.maximum)


def _united(intervals: Iterable[Sequence[float]], span: tuple[float, float]) -> list[Interval]:
    """Within the span. Gaps of a thousandth of it are closed: branches stop just short of where they meet."""
    united: list[Interval] = []
    slack = 1e-3 * (span[1] - span[0])
    for low, high in sorted(map(tuple, intervals)):
        if united and low <= united[-1][1] + slack:
            united[-1][1] = max(united[-1][1], high)
        else:
            united.append([low, high])
    return [
        [span[0] if low < span[0] + slack else float(low), span[1] if high > span[1] - slack else float(high)]
        for low, high in united
        if low < span[1] and high > span[0]
    ]


def _require_dispersal(definition: Definition, values: Values) -> None:
    for each in (each for each in definition.equations if each.field.name in definition.plants):
        if sympy.sympify(each._gradients.get(each.field, sympy.S.Zero).xreplace(values)).is_zero:
            raise InputError(
                f"model: {each.field.name} does not disperse, so its bands have sharp edges and come in any width; "
                "a balloon needs some dispersal"
            )


class _Survey:
    """All that the wavelengths share."""

    def __init__(self, case: Case, vary: str, span: Sequence[float], *, across: bool) -> None:
        require_mesh(case, "a balloon")
        if time_scales_of(Definition(case.model)):
            raise InputError(
                f"model: {case.model.name} resolves storms, so its bands have no steady shape; "
                "`fevege sweep --ramp` finds where they break up"
            )
        plane, values = plane_of(case, pulsed=False)
        self.plane = plane = Plane(plane.definition, 2, plane.slope) if across else plane
        self.varied, self.span = varied_symbol(plane.definition, vary, span)
        _require_dispersal(plane.definition, {key: value for key, value in values.items() if key != self.varied})
        self.own_value, self._threshold = values[self.varied], case.output.cover_threshold
        limits = _limits(self.span, plane.definition.quantities[self.varied])
        self._equations = BandEquations(plane, values, self.varied)
        self._tracer = BandTracer(self._equations, self.span, limits)
        self._uniform = uniform_branches(plane, values, self.varied, limits)

    def at(self, wavelength: float) -> tuple[dict[str, Any], list[dict[str, Any]], list[str]]:
        """A wavelength's entry, its rows and its doubts."""
        branches = self._tracer.branches(self._uniform, wavelength)
        rows, stretches = [], {False: list[Any](), True: list[Any]()}
        for number, branch in enumerate(branches):
            stability = BranchStability(self._equations, self._tracer, branch, self.span)
            along = stability.stretches(across=False)
            both = stability.stretches(across=True) if self.plane.dimension == 2 and along else along
            for key, found in (False, along), (True, both):
                stretches[key] += [(_values(branch, *each), each[0][1], each[1][1]) for each in found]
            rows += [
                {"wavelength": wavelength, "branch": number, **self._row(bands)}
                | {"stable": any(first <= index <= last for (first, _), (last, _) in both)}
                for index, bands in enumerate(branch.states)
                if self.span[0] <= bands.value <= self.span[1]
            ]
        stable, stable_along = (_united((each[0] for each in stretches[key]), self.span) for key in (True, False))
        ends = {end for interval in stable for end in interval} - set(self.span)
        edges: dict[float, Edge] = {
            end: min(pair, key=lambda edge: abs(edge.value - end))
            for reach, *pair in stretches[True]
            for end in sorted(ends & set(reach))
        }
        entry = {
            "wavelength": wavelength,
            "exists": _united(
                ((min(each), max(each)) for each in ([bands.value for bands in branch.states] for branch in branches)),
                self.span,
            ),
            "stable": stable,
            "stable_along": stable_along,
            "edges": [{"kind": edges[end].kind, "value": end, **edges[end].details} for end in sorted(edges)],
        }
        doubts = [
            f"bands of wavelength {wavelength:g} {_DOUBTS[end]} {self.varied.name} = {bands.value:.6g}, so they may exist further"
            for branch in branches
            for end, bands in zip(branch.ends, (branch.states[0], branch.states[-1]), strict=True)
            if end in _DOUBTS and self.span[0] < bands.value < self.span[1]
        ]
        return entry, rows, doubts

    def _row(self, bands: Bands) -> dict[str, float]:
        total = bands.on(10 * bands.points + 1).fields[self._equations.plants].sum(axis=0)
        means = zip(self.plane.definition.names, bands.fields.mean(axis=1).tolist(), strict=True)
        cover = float(np.mean(total > cover_threshold(total.max(), self._threshold)))
        return {"value": bands.value, "speed": bands.speed, "cover": cover} | {
            f"mean_{name}": mean for name, mean in means
        }


def _values(branch: BandBranch, first: tuple[float, Edge], last: tuple[float, Edge]) -> tuple[float, float]:
    values = [
        first[1].value,
        last[1].value,
        *(each.value for each in branch.states[math.ceil(first[0]) : int(last[0]) + 1]),
    ]
    return min(values), max(values)


def _marked(site: float | Sequence[float] | Observed) -> tuple[float, float]:
    if isinstance(site, Measures | str | Path):
        return observed_targets(observed_pattern(site))["wavelength"]
    wavelength, error = (*np.atleast_1d(site).astype(float).tolist(), 0.0)[:2]
    if not (0 < wavelength < math.inf and 0 <= error < wavelength):
        raise InputError("--site: give a positive wavelength, with an error that is smaller, or a picture")
    return wavelength, error


def _site_entry(entry: dict[str, Any], value: float, error: float) -> dict[str, Any]:
    low, high = next((each for each in entry["stable"] if each[0] <= value <= each[1]), (None, None))
    edges = {edge["value"]: edge for edge in entry["edges"]}
    found = {"value": value, "wavelength": entry["wavelength"], "error": error, "stable": low is not None}
    return found | {"below": edges.get(low), "above": edges.get(high)}


def _save(found: Balloon, case: Case, folder: Folder) -> None:
    from fevege.plotting.balloon_figure import write_balloon
    from fevege.plotting.diagrams import parameter_label

    tables.write_json(folder / "summary.json", tables.summary("finished", found.to_dict()))
    tables.write_table(folder / "balloon.csv", found.table)
    write_balloon(
        folder / "balloon.png", found.to_dict(), parameter_label(case.model, found.vary), case.model.length_unit
    )


def balloon(
    case: Case,
    vary: str,
    range: Sequence[float],
    wavelengths: Sequence[float],
    output: str | Path | None = None,
    *,
    across: bool = False,
    site: float | Sequence[float] | Observed | None = None,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm = MPI.COMM_WORLD,
) -> Balloon:
    """Find where straight bands on an endless plane exist and are stable, along a parameter such as "model.rain".

    A 2-D case is tested against waves along and across the slope, and a transect across it only with `across`.
    `site` marks measured bands at the case's own value: a wavelength, (wavelength, error), or a picture to measure.
    The wavelengths are spread over the ranks.
    """
    with together(comm), few_threads():
        marked = None if site is None else _marked(site)
        lengths = sorted({*map(float, wavelengths), *(marked or ())[:1]})
        if not (0 < len(lengths) <= _MOST_WAVELENGTHS and all(0 < each < math.inf for each in lengths)):
            raise InputError(f"--wavelengths: give from 1 to {_MOST_WAVELENGTHS} positive numbers")
        survey = _Survey(case, vary, range, across=across)
        if marked and not survey.span[0] <= survey.own_value <= survey.span[1]:
            raise InputError(f"--site: the case's own {vary}, {survey.own_value:g}, must lie in the range")
    with claim(Path(output), BALLOON, [case], comm, overwrite=overwrite) if output else nullcontext() as folder:
        with together(comm), few_threads():
            own = []
            for wavelength in lengths[comm.rank :: comm.size]:
                own.append(survey.at(wavelength))
                if progress:
                    say(f"wavelength {wavelength:g} is done")
        entries, rows, doubts = zip(
            *sorted(itertools.chain(*comm.allgather(own)), key=lambda each: each[0]["wavelength"]), strict=True
        )
        for doubt in itertools.chain(*doubts):
            warn(comm, doubt)
        found = Balloon(
            f"model.{survey.varied.name}",
            survey.span,
            survey.plane.dimension == 2,
            list(entries),
            marked and _site_entry(entries[lengths.index(marked[0])], survey.own_value, marked[1]),
            list(itertools.chain(*rows)),
        )
        if folder:
            folder.start()
            on_first_rank(comm, lambda: _save(found, case, folder))
            folder.settle()
            folder.record(case)
        return found
