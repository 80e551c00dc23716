"""Transects and space-time diagrams: a run along a line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from fevege.errors import InputError
from fevege.plotting import figures
from fevege.results.frame_images import FrameImages
from fevege.results.scene import Label, with_unit
from fevege.support.arrays import Floats

_POINTS = 1500
_MOST_ROWS = 1000


@dataclass(frozen=True)
class Transect:
    """`sample` takes values at the run's points to values at `distance`, NaN off the site."""

    distance: Floats
    sample: Callable[[Floats], Floats]
    name: str


def _uphill_line(view: FrameImages) -> Floats:
    """Its two ends. It passes through the site near the middle, and runs east on level ground."""
    points, (west, east, south, north) = view.results.points, view.grid.extent
    middle = np.array([west + east, south + north]) / 2
    nearest = points[np.argmin(((points - middle) ** 2).sum(axis=1))]
    middle = nearest if view.results._interpolation(middle[None], 0, strict=False).outside[0] else middle
    rise = np.linalg.lstsq(np.column_stack([points - middle, np.ones(len(points))]), view.results.field("ground"))[0][
        :2
    ]
    along = rise / np.linalg.norm(rise) if np.linalg.norm(rise) > 1e-9 else np.array([1.0, 0.0])
    moving = abs(along) > 1e-9
    reach = np.sort((np.array([[west, south], [east, north]]) - middle)[:, moving] / along[moving], axis=0)
    return np.asarray(middle + np.outer([reach[0].max(), reach[1].min()], along))


def section(view: FrameImages, line: Sequence[float] | None) -> Transect:
    results, unit = view.results, view.units[0]
    if view.is_line:
        return Transect(view.x, lambda values: view.image(values)[0], with_unit("x", unit))
    if line is not None and (
        np.size(line) != 4 or not np.isfinite(line).all() or not np.ptp(np.reshape(line, (2, 2)), 0).any()
    ):
        raise InputError("line: give x0 y0 x1 y1, two different points in the map's coordinates")
    ends = _uphill_line(view) if line is None else results._metric_crs.to_metres(np.reshape(line, (2, 2)).astype(float))
    share = (np.arange(_POINTS) + 0.5) / _POINTS
    points = ends[0] + np.outer(share, ends[1] - ends[0])
    probe = results._interpolation(points, 0, strict=False) if np.isfinite(points).all() else None
    if probe is None or probe.outside.all():
        corners = results._metric_crs.to_map(np.reshape(view.grid.extent, (2, 2)).T)
        raise InputError(
            f"line: it misses the site, which spans [{', '.join(f'{each:.10g}' for each in corners.ravel())}]"
        )
    digits = 6 if results._metric_crs.map_crs and results._metric_crs.map_crs.is_geographic else 2
    start, end = (f"({x + 0:.10g}, {y + 0:.10g})" for x, y in results._metric_crs.to_map(ends).round(digits))
    return Transect(
        share * np.linalg.norm(ends[1] - ends[0]),
        lambda values: np.where(probe.outside, np.nan, probe(values)),
        with_unit("distance", unit) + f" from {start} to {end}",
    )


def kinds_shown(view: FrameImages, field: str | None) -> dict[str, list[Label]]:
    """A transect's panels: one for each kind of field, and one for the ground unless it is level."""
    labels = list(view.labels) if field is None else [view.chosen(field)[0]]
    labels += [view.chosen("ground")[0]] * bool(field != "ground" and np.ptp(view.results.field("ground")) > 0)
    return {label.kind: [each for each in labels if each.kind == label.kind] for label in labels}


def draw_transect(axes: Axes, view: FrameImages, cut: Transect, labels: list[Label], time: float) -> None:
    lines, kind = {each.name: cut.sample(view.results.field(each.name, time)) for each in labels}, labels[0].kind
    y_name = with_unit("value" if kind == "other" else kind.replace("_", " "), labels[0].unit)
    figures.draw_lines(axes, cut.distance, lines, cut.name, y_name)
    if kind not in ("biomass", "other") and len(lines) == 1 and (legend := axes.get_legend()):
        legend.remove()


def spread(times: Floats, most: int) -> Floats:
    """At most so many, with the first and the last."""
    return times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]


def draw_spacetime(axes: Axes, view: FrameImages, cut: Transect, field: str | None, look: figures.Look) -> None:
    if len(times := spread(view.results.times, _MOST_ROWS)) < 2:
        raise InputError(f"a space-time diagram needs two frames or more, and {view.results._name} has one")
    step, label = len(cut.distance) // (2 * _POINTS) + 1, view.chosen(field)[0]
    values = np.array([cut.sample(view.at_points(field, time))[::step] for time in times])
    scale = look.scale(label, values)
    mesh = axes.pcolormesh(cut.distance[::step], times, values, cmap=scale.cmap, norm=scale.norm, rasterized=True)
    axes.set(xlabel=cut.name, ylabel=with_unit("time", view.units[1]), ylim=times[[0, -1]])
    axes.figure.colorbar(mesh, ax=axes, label=str(label), extend=look.beyond(scale, values))
