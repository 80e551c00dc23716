"""A picture of a case's site, made without meshing it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Curve
from matplotlib.tri import LinearTriInterpolator, Triangulation

from fevege.case.case import Case, require_mesh
from fevege.errors import InputError
from fevege.plotting import figures
from fevege.plotting.maps import draw_map
from fevege.results.guard import IMAGES, require_new
from fevege.results.identity import input_files
from fevege.results.scene import Label, Scene, with_unit
from fevege.support.arrays import Floats
from fevege.terrain.outline import area_in_metres, polygons
from fevege.terrain.site import Site, read_site
from fevege.terrain.survey import survey

_PIXELS = 500
_MOST_LABELS = 12
_MARGIN, _FINER, _EVENT = "#0072B2", "#CC79A7", "#D55E00"


def draw_site(case: Case, path: Path, *, overwrite: bool) -> None:
    """The ground, outline, margin, finer areas, events' areas and downhill direction; an interval's profile."""
    require_mesh(case, "--picture")
    require_new(path, IMAGES, overwrite=overwrite, inputs=input_files(case))
    site, unit = read_site(case.domain), "m" if case.model.units == "physical" else "1"
    events: dict[Any, list[str]] = {}
    for index, event in enumerate(case.events):
        if event.is_given:
            events.setdefault(area_in_metres(event, f"events.{index}", site.metric_crs, []), []).append(
                f"{event.time:g}"
            )
    names = {shape: "t = " + ", ".join(times[:3]) + ", ..." * (len(times) > 3) for shape, times in events.items()}
    with figures.picture(path, 9, 8 if site.dimension == 2 else 4) as figure:
        axes = figure.subplots()
        (_draw_plan if site.dimension == 2 else _draw_profile)(axes, site, names, unit)
        handles, titles = axes.get_legend_handles_labels()
        entries = dict(zip(titles, handles, strict=True))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=5, frameon=False)


def _heights(site: Site, points: Floats) -> Floats:
    """NaN off the site and its margin."""
    heights = np.zeros(len(points))
    if site.drawn and site.dimension == 1:
        nodes = site.drawn[0][np.argsort(site.drawn[0][:, 0])]
        heights = np.interp(points[:, 0], nodes[:, 0], nodes[:, 2])
    elif site.drawn:
        nodes, cells = site.drawn
        try:
            surface = LinearTriInterpolator(Triangulation(nodes[:, 0], nodes[:, 1], cells), nodes[:, 2])
        except RuntimeError:
            raise InputError("--picture: the mesh has cracks or overlaps, so its ground cannot be drawn") from None
        heights = np.ma.filled(surface(*points.T), np.nan)
    elif site.dimension == 2:
        shapely.prepare(simulated := site.simulated)
        heights[~shapely.intersects_xy(simulated, points)] = np.nan
    if (inside := np.isfinite(heights)).any():
        heights[inside] += site.relief(points[inside]) + points[inside] @ site.slope
    return heights


def _outline(site: Site) -> shapely.Geometry:
    if not site.drawn:
        return site.region
    return (
        shapely.union_all(shapely.polygons(site.drawn[0][site.drawn[1], :2]))
        if len(site.drawn[1]) < 2e5
        else site.region
    )


def _draw_plan(axes: Axes, site: Site, events: dict[Any, str], unit: str) -> None:
    west, south, east, north = site.simulated.bounds
    size = max(east - west, north - south)
    counts = np.maximum(np.round(_PIXELS * np.array([east - west, north - south]) / size), 4)
    x, y = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
    points = np.column_stack([west + x.ravel() * (east - west), north - y.ravel() * (north - south)])
    ground, label = _heights(site, points).reshape(x.shape), Label("ground", unit, "ground")
    if np.isnan(ground).all():
        raise InputError("--picture: the site is too thin to draw")
    scene = Scene(0.0, [label], ground[None], ground, (west, east, south, north), unit, "1")
    image = draw_map(axes, scene, label, ground)
    left, right, bottom, top = image.get_extent()
    if (relief := np.nanmax(ground) - np.nanmin(ground)) > 0:
        with np.errstate(invalid="ignore"):
            rows, columns = np.gradient(ground * size / relief / 2, size / _PIXELS)
        light = LightSource().direction @ np.array([-columns, rows, np.ones_like(rows)]).transpose(1, 0, 2)
        shade = np.nan_to_num(light / np.sqrt(1 + rows**2 + columns**2), nan=1.0)
        axes.imshow(np.dstack([0 * shade] * 3 + [np.clip(0.9 - shade, 0, 1) * 0.6]), extent=image.get_extent())
    for colours in image, image.colorbar.solids:
        colours.set_alpha(0.7)
    shift = np.array([left - west, bottom - south])

    def draw(shape: shapely.Geometry, name: str, colour: str, **style: Any) -> None:
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons(shape))))
        curve = Curve.make_compound_path(*(Curve(shapely.get_coordinates(ring) + shift, closed=True) for ring in rings))
        axes.add_patch(PathPatch(curve, fill=False, edgecolor=colour, label=name, **{"linewidth": 2, **style}))

    if site.domain.margin:
        draw(site.simulated.difference(site.region), "margin", _MARGIN, hatch="//", linewidth=0.8)
    draw(_outline(site), "outline", "k")
    for shape, _ in site.finer:
        draw(shape, "finer mesh", _FINER, linestyle="--")
    for index, (shape, name) in enumerate(events.items()):
        draw(shape, "event", _EVENT)
        if index < _MOST_LABELS and not (seen := shape.intersection(site.simulated)).is_empty:
            place = shapely.get_coordinates(seen.representative_point())[0] + shift
            axes.annotate(name, place, ha="center", va="center", bbox={"color": "w", "alpha": 0.7, "pad": 1})
    found = survey(site)
    fall = "no mean slope" if found.downhill is None else f"falling towards {found.downhill:.0f}°"
    pad = 0.02 * size
    axes.set(xlim=(left - pad, right + pad), ylim=(bottom - pad, top + pad))
    axes.set_title(f"{label}: median slope {found.median_slope:.2%}, {fall}", loc="left")


def _draw_profile(axes: Axes, site: Site, events: dict[Any, str], unit: str) -> None:
    (start, _, end, _), (west, _, east, _) = site.simulated.bounds, site.region.bounds
    x = np.linspace(start, end, 2 * _PIXELS)
    axes.plot(x, _heights(site, x[:, None]), "k", label="ground")
    for span in ((start, west), (east, end)) if site.domain.margin else ():
        axes.axvspan(*span, fill=False, hatch="//", edgecolor=_MARGIN, label="margin")
    for index, (shape, name) in enumerate(events.items()):
        for part in shapely.get_parts(shape.intersection(shapely.LineString([(start, 0), (end, 0)]))):
            if not part.is_empty:
                axes.axvspan(*part.bounds[::2], color=_EVENT, alpha=0.25, label="event")
                if index < _MOST_LABELS:
                    axes.text(part.centroid.x, 0.95, name, ha="center", va="top", transform=axes.get_xaxis_transform())
    found = survey(site)
    fall = (
        "no mean slope" if found.downhill is None else f"falling to the {'right' if found.downhill < 180 else 'left'}"
    )
    axes.set(xlabel=with_unit("x", unit), ylabel=with_unit("ground", unit), xlim=(start, end))
    axes.set_title(f"median slope {found.median_slope:.2%}, {fall}")
