"""Polygons from users' files, and their tidying for a mesh."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from fevege.case.domain import Area
from fevege.errors import InputError
from fevege.support import archives
from fevege.support.text import read_text, require_file
from fevege.terrain.crs import MetricCRS, horizontal, near_longitude, transform

MAX_BYTES = 200_000_000
_VECTORS = (".geojson", ".json", ".shp", ".gpkg", ".kml", ".fgb", ".gml")
_MOST_LAYERS = 50


def polygons(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """The parts of a geometry that have area."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty])


def extent_of(shape: shapely.Geometry, crs: pyproj.CRS | None) -> str:
    """For messages."""
    return "[" + ", ".join(f"{edge:.10g}" for edge in shape.bounds) + f"] (CRS: {crs.name if crs else 'none'})"


def _repaired(shapes: np.ndarray, key: str, notices: list[str]) -> shapely.MultiPolygon:
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{key}: a corner's coordinates are not finite")
    for shape in shapes[~shapely.is_valid(shapes)][:1]:
        notices.append(f"{key}: repaired an invalid polygon ({shapely.is_valid_reason(shape)})")
    return polygons(shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False)))


def is_outline(path: Path) -> bool:
    """Whether a file holds shapes, and not a raster."""
    names = archives.members(path, "mask") if archives.is_zip(path) else [path.name]
    return any(name.lower().endswith((*_VECTORS, ".gdb")) for name in names)


def _sources(path: Path, key: str) -> dict[str, Any]:
    """What to give to GDAL, by the name of its member if the file is an archive."""
    if path.is_dir() and path.suffix.lower() == ".gdb":
        return {"": path}
    if require_file(path, key) > MAX_BYTES:
        raise InputError(f"{key}: {path} is larger than the limit of {MAX_BYTES:,} bytes")
    if archives.is_zip(path):
        names = [name for name in archives.members(path, key, 5 * MAX_BYTES) if name.lower().endswith(_VECTORS)]
        return {name: f"/vsizip/{{{path}}}/{name}" for name in names} or {"": path}
    is_json = path.suffix.lower() in (".geojson", ".json")
    return {"": read_text(path, key, MAX_BYTES, legacy=True).encode() or path if is_json else path}


def _read_layer(source: Any, index: int) -> tuple[np.ndarray, int, str | None]:
    """Its shapes with closed lines made polygons, how many features have none, and its CRS."""
    import pyogrio

    meta, _, stored, _ = pyogrio.raw.read(source, layer=index, columns=[], force_2d=True)
    shapes = shapely.get_parts(shapely.get_parts(shapely.from_wkb([] if stored is None else stored, "fix")))
    rings = shapely.is_closed(shapes) & (shapely.get_num_coordinates(shapes) > 3)
    shapes[rings] = [shapely.Polygon(ring.coords) for ring in shapes[rings]]
    return shapes, 0 if stored is None else sum(each is None for each in stored), meta["crs"]


def read_outline(
    path: Path, key: str, notices: list[str], layer: str | None = None
) -> tuple[shapely.MultiPolygon, pyproj.CRS | None]:
    """All polygons and closed lines of one layer of a vector file, joined, and their CRS. By default the first that has any."""
    import pyogrio  # a second copy of GDAL, so only when it is needed

    try:
        with warnings.catch_warnings(action="ignore"):
            layers: dict[str, tuple[Any, int]] = {}
            for member, source in _sources(path, key).items():
                listed = [
                    (index, name)
                    for index, (name, kind) in enumerate(pyogrio.list_layers(source))
                    if kind and "Point" not in kind
                ]
                layers |= {name if len(listed) > 1 or not member else member: (source, index) for index, name in listed}
            names = [archives.named(list(layers), layer, f"{key}_layer", path)] if layer else list(layers)
            found = {name: _read_layer(*layers[name]) for name in names[:_MOST_LAYERS]}
    except (RuntimeError, ValueError, IndexError, shapely.errors.ShapelyError) as error:
        cause = re.sub(r"'?/vsimem/[^\s']*'?", "it is", str(error).split(";")[0])
        raise InputError(f"{key}: cannot read {path} as polygons: {cause}") from None
    filled = [name for name, (shapes, _, _) in found.items() if (shapely.get_dimensions(shapes) == 2).any()]
    if not filled:
        raise InputError(f"{key}: {path} holds no polygon that can be read")
    if len(filled) > 1:
        notices.append(
            f"{key}: {path.name} has the layers {filled!r:.200}; the first is used, and {key}_layer chooses another"
        )
    shapes, lost, named_crs = found[filled[0]]
    if lost:
        notices.append(f"{key}: {lost:,} feature(s) of {path.name} have no geometry that can be read; left out")
    if (shape := _repaired(shapes, key, notices)).is_empty:
        raise InputError(f"{key}: {path} holds no polygon that can be read")
    crs = horizontal(pyproj.CRS(named_crs)) if named_crs else None
    if crs is not None and crs.is_geographic and max(np.abs(shape.bounds) / (360, 90, 360, 90)) > 1:
        notices.append(f"{key}: {path.name} cannot be in degrees, as its format claims; the site's CRS is assumed")
        crs = None
    return shape, crs


def in_crs(
    shape: shapely.Geometry, source: pyproj.CRS | None, target: pyproj.CRS | None, near: shapely.Geometry | None = None
) -> shapely.Geometry:
    """A shape in another CRS, with longitudes like those of `near`; empty if it lies outside the area of that CRS."""
    moved = shapely.transform(shape, lambda points: transform(points, source, target))
    if near is not None:
        moved = shapely.transform(moved, lambda points: near_longitude(points, target, near.centroid.x))
    return shapely.make_valid(moved) if np.isfinite(shapely.get_coordinates(moved)).all() else shapely.Polygon()


def area_in_metres(area: Area, key: str, metric_crs: MetricCRS, notices: list[str]) -> shapely.Geometry:
    """The shape that a table with `bounds`, `polygon` or `outline` gives."""
    if area.outline is not None:
        shape = in_crs(*read_outline(area.outline, f"{key}.outline", notices, area.outline_layer), metric_crs.map_crs)
    elif area.polygon is not None:
        shape = _repaired(np.array([shapely.Polygon(area.polygon)]), f"{key}.polygon", notices)
    else:
        shape = shapely.box(*area.bounds or ())
    return metric_crs.shape_in_metres(shape)


def tidied(shape: shapely.Geometry, size: float) -> shapely.MultiPolygon:
    """The shape without the necks, gaps and wiggles that a mesh of edge length `size` cannot follow."""
    if not len(_narrows(polygons(shape), size / 2)):
        return polygons(shape)
    shape, radius = shapely.simplify(shape, size / 20), size / 4
    for distance in radius, -2 * radius, radius:  # closes gaps, then cuts necks
        shape = shape.buffer(distance, join_style="mitre", mitre_limit=2)
    for _ in range(20):
        kept = []
        for part in polygons(shapely.simplify(shape, size / 4)).geoms:
            rings = [_without_short_sides(np.array(ring.coords), size / 2) for ring in (part.exterior, *part.interiors)]
            if len(rings[0]) >= 3:
                kept.append(shapely.Polygon(rings[0], [ring for ring in rings[1:] if len(ring) >= 3]))
        shape = polygons(shapely.union_all(shapely.make_valid(kept))) if kept else shapely.MultiPolygon()
        if not len(narrows := _narrows(shape, size / 5)):  # buffers leave corners that touch, as cells do diagonally
            return shape
        shape = shape.difference(shapely.union_all(shapely.buffer(narrows, 0.45 * size, quad_segs=1)))
    return polygons(shapely.set_precision(shape, size / 4))


def _narrows(shape: shapely.MultiPolygon, width: float) -> np.ndarray:
    """The corners that come within `width` of a side other than their own two."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    sides = shapely.linestrings(np.stack([corners[starts], corners[starts + 1]], axis=1))
    points = shapely.points(corners[starts])
    if (short := shapely.length(sides) < width).any():  # among many short sides, the search would be quadratic
        return np.asarray(points[short])
    near, _ = shapely.STRtree(sides).query(points, "dwithin", width * (1 - 1e-9))
    return np.asarray(points[np.bincount(near, minlength=len(points)) > 2])


def _without_short_sides(ring: np.ndarray, shortest: float) -> np.ndarray:
    """Merge the two ends of each short side, every other one at a time."""
    ring = ring[:-1]
    while len(ring) >= 3:
        after = np.roll(ring, -1, axis=0)
        length = np.linalg.norm(after - ring, axis=1)
        rank = np.argsort(np.argsort(length, kind="stable"))
        merge = (length < shortest) & (rank < np.roll(rank, 1)) & (rank < np.roll(rank, -1))
        if not merge.any():
            break
        ring = np.where(merge[:, None], (ring + after) / 2, ring)[~np.roll(merge, 1)]
    return ring
