"""Pictures and rasters of a run, or of a simulation's present state."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from fevege.errors import InputError, Notice, suggest
from fevege.plotting import figures, transects, window
from fevege.plotting.animation import write_animation
from fevege.plotting.maps import draw_map, map_size
from fevege.plotting.terrain_view import draw_terrain
from fevege.results.frame_images import FrameImages, stored_grid
from fevege.results.guard import IMAGES, require_new
from fevege.results.rasters import paint, write_geotiff
from fevege.results.results import Results
from fevege.results.scene import PICTURE_PIXELS, with_unit
from fevege.results.snapshot import Live, Snapshot, with_snapshot

_ENDINGS = {
    **dict.fromkeys(("map", "terrain", "transect", "spacetime", "series"), IMAGES),
    "animation": ("gif", "mp4"),
    "geotiff": ("tif", "tiff"),
    "window": (),
}
_NO_FIGURE = ("animation", "geotiff", "window")
_NEEDS_2D = ("terrain", "geotiff", "window")
_ALL_FRAMES = ("spacetime", "series", "animation")


def figure(
    run: str | Path | Results | Live,
    *,
    kind: str | None = None,
    field: str | None = None,
    time: float | str | None = None,
    line: Sequence[float] | None = None,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure | None:
    """Draw a run or a `Simulation` as `plot` does, but write nothing and return the matplotlib figure.

    For a simulation all its ranks make the call, and only the first gets a figure.
    """
    if isinstance(run, Live):
        options = {key: value for key, value in locals().items() if key != "run"}
        return with_snapshot(run, lambda results: figure(results, **options), share=False)
    kind, look = kind or ("map" if line is None else "transect"), figures.Look(cmap, vmin, vmax)
    if kind in _NO_FIGURE:
        raise InputError(f"kind: {kind} is not a figure; use `plot`")
    view, when = _prepared(run, kind, field, time, line)
    return _drawn(view, kind, field, when, line, ax, look)


def plot(
    run: str | Path | Results | Live,
    output: str | Path | None = None,
    *,
    kind: str | None = None,
    field: str | None = None,
    time: float | str | None = None,
    line: Sequence[float] | None = None,
    overwrite: bool = False,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Path | Figure | None:
    """Draw a run, or the present state of a `Simulation`, into a file, and return its path.

    With `ax` or a simulation, and no `output`, it writes nothing and returns the figure. A window returns None once it is closed.

    Args:
        output: By default a new file in the run's folder, named after what it shows.
        kind: map, terrain, transect, spacetime, series, animation, geotiff or window. By default
            what the ending of `output` implies, or a transect if there is a `line`, or else a map.
        field: A field's name, or "ground". By default all biomass; every field for lines and a GeoTIFF.
        time: Of the frame; by default the last.
        line: (x0, y0, x1, y1) in the map's coordinates. By default it runs uphill through the middle.
        overwrite: Whether `output` may replace a file. A run's own results and inputs are never replaced.
        ax: Matplotlib axes to draw into. Lines then show only `field`, or the biomass.
        cmap: A matplotlib colour map, or its name.
        vmin: The low end of the colours, or of the lines of `field` or the biomass.
        vmax: The high end.
    """
    if isinstance(run, Live):
        options = {key: value for key, value in locals().items() if key != "run"}
        return with_snapshot(run, lambda results: plot(results, **options), share=output is not None)
    path, look = None if output is None else Path(output), figures.Look(cmap, vmin, vmax)
    implied = (name for name in ("animation", "geotiff") if path and path.suffix[1:].lower() in _ENDINGS[name])
    kind = kind or next(implied, "map" if line is None else "transect")
    if ax is not None and kind in _NO_FIGURE:
        raise InputError(f"ax: {kind} is not drawn into axes")
    if kind == "window" and path is not None:
        raise InputError("output: a window writes no file; the kind terrain draws the same view into one")
    view, when = _prepared(run, kind, field, time, line)
    if kind == "window":
        return window.show(view.scene(field, when), look)  # type: ignore[func-returns-value]
    if path is None and (ax is not None or isinstance(view.results, Snapshot)):
        if kind in _NO_FIGURE:
            raise InputError("output: a simulation has no folder, so name the file")
        return _drawn(view, kind, field, when, line, ax, look)
    path = path or _default_path(
        view.results.folder, kind, field, None if kind in _ALL_FRAMES else when, overwrite=overwrite
    )
    require_new(path, _ENDINGS[kind], overwrite=overwrite, inputs=view.results._inputs())
    if kind == "geotiff":
        _write_geotiff(path, view, field, when)
    elif kind == "animation":
        write_animation(path, view, field, look)
    else:
        figures.save(_drawn(view, kind, field, when, line, ax, look), path)
    return path


def _prepared(
    run: str | Path | Results, kind: str, field: str | None, time: float | str | None, line: object
) -> tuple[FrameImages, float]:
    """The frames, and the time of the chosen one."""
    results = run if isinstance(run, Results) else Results(run)
    view = FrameImages(results, PICTURE_PIXELS**2, least=PICTURE_PIXELS ** results.points.shape[1])
    _check(view, kind, field, time, line)
    when = float(results.times[results.frame_at(time)])
    for notice in results._unfinished() if time is None else ():
        warnings.warn(notice, Notice, stacklevel=3)
    return view, when


def _drawn(
    view: FrameImages,
    kind: str,
    field: str | None,
    time: float,
    line: Sequence[float] | None,
    ax: Axes | None,
    look: figures.Look,
) -> Any:
    """The figure of `ax`, or a new one."""
    is_transect = kind == "transect" or (view.is_line and kind == "map")
    with figures.styled():
        if kind == "series":
            axes = _draw_series(view, field, ax)
        elif kind == "spacetime":
            cut, axes = transects.section(view, line), ax or figures.new_figure(9, 6).subplots()
            transects.draw_spacetime(axes, view, cut, field, look)
        elif is_transect:
            axes = _draw_transect(view, field, time, line, ax)
        else:
            scene = view.scene(field, time)
            axes = ax or figures.new_figure(*((9, 6.5) if kind == "terrain" else map_size(scene))).subplots()
            (draw_terrain if kind == "terrain" else draw_map)(axes, scene, scene.labels[0], scene.fields[0], look)
        if kind not in _ALL_FRAMES:
            axes.set_title(view.when(time), loc="right" if is_transect else "left")
        if (kind == "series" or is_transect) and (look.vmin, look.vmax) != (None, None):
            axes.set_ylim(look.vmin, look.vmax)
    return axes.figure.figure


def _draw_transect(
    view: FrameImages, field: str | None, time: float, line: Sequence[float] | None, ax: Axes | None
) -> Any:
    """Returns the first panel."""
    cut, kinds = transects.section(view, line), transects.kinds_shown(view, field)
    if ax is not None:
        transects.draw_transect(ax, view, cut, kinds[view.chosen(field)[0].kind], time)
        return ax
    panels = figures.new_figure(10, 1.2 + 2 * len(kinds)).subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    for axes, labels in zip(panels, kinds.values(), strict=True):
        transects.draw_transect(axes, view, cut, labels, time)
        axes.label_outer()
    return panels[0]


def _check(view: FrameImages, kind: str, field: str | None, time: float | str | None, line: object) -> None:
    if kind not in _ENDINGS:
        raise InputError(f"kind: {kind!r} is unknown; {suggest(kind, _ENDINGS)}")
    view.chosen(field)
    if view.is_line and kind in _NEEDS_2D:
        raise InputError(f"kind: {kind} needs a 2-D run, and {view.results._name} is 1-D")
    if time is not None and kind in _ALL_FRAMES:
        raise InputError(f"time: {kind} shows all frames")
    if field == "ground" and kind in _ALL_FRAMES:
        raise InputError("field: the ground does not change with time")
    if line is not None and (view.is_line or kind not in ("transect", "spacetime")):
        raise InputError("line: is for a transect or a space-time diagram of a 2-D run")
    if isinstance(view.results, Snapshot) and kind in _ALL_FRAMES:
        raise InputError(f"kind: {kind} shows the frames of a run, and a simulation has only its present state")


def _default_path(folder: Path, kind: str, field: str | None, time: float | None, *, overwrite: bool) -> Path:
    """Numbered if the plain name is taken."""
    name = field and "".join(letter if letter.isalnum() else "_" for letter in field[:40])
    stem = "-".join(
        filter(None, ["frame" if kind == "geotiff" else kind, name, None if time is None else f"t{time:g}"])
    )
    path, number = folder / f"{stem}.{_ENDINGS[kind][0]}", 1
    while path.exists() and not overwrite:
        number += 1
        path = path.with_name(f"{stem}-{number}{path.suffix}")
    return path


def _write_geotiff(path: Path, view: FrameImages, field: str | None, time: float) -> None:
    """On the grid of final.tif."""
    results, crs = view.results, view.results._metric_crs
    grid, labels = stored_grid(results), view.labels if field is None else [view.chosen(field)[0]]
    names, units = [label.name for label in labels], [label.unit for label in labels]
    values = np.array([results.field(name, time) for name in names])
    write_geotiff(path, grid, crs.map_crs, names, units, paint(grid, crs.to_map(results.points), results.cells, values))


def _draw_series(view: FrameImages, field: str | None, ax: Axes | None) -> Any:
    """Returns the first panel."""
    series, (label, names) = view.results.series, view.chosen(field)
    if ax is not None:
        lines, y_name = {name: series[f"mean_{name}"] for name in names}, f"mean {label}"
        figures.draw_lines(ax, series["time"], lines, with_unit("time", view.units[1]), y_name)
        return ax
    labels = view.labels if field is None else [label]
    scene = replace(view.scene("ground", None), labels=labels, fields=np.zeros(len(labels)))
    figures.draw_series(panels := figures.new_figure(11, 4), scene, series)
    return panels.axes[0]
