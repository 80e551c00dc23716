"""Laying other files on a pattern's pixels: earlier dates, masks and the ground."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyproj
import rasterio.features
import shapely
from rasterio.windows import Window
from scipy import ndimage

from fevege.errors import InputError
from fevege.patterns.image_file import ImageFile, require_size
from fevege.patterns.layer import Layer
from fevege.support.arrays import Flags, Floats
from fevege.terrain.crs import horizontal, near_longitude, transform
from fevege.terrain.dem import metres_per_height, open_dem
from fevege.terrain.dem_faults import judge_cells
from fevege.terrain.outline import extent_of, in_crs, is_outline, read_outline
from fevege.terrain.raster import Raster, apply


def window_of(image: ImageFile, mask: object, layer: str | None) -> Window:
    """All of the image, or what an outline needs of it."""
    window = image.whole
    if image.is_placed and isinstance(mask, str | Path) and is_outline(Path(mask)):
        window = image.raster.window(_outline(Path(mask), layer, image.raster.footprint, horizontal(image.crs), []))
    require_size(window.width * window.height, image.raster.path)
    return window


def onto(layer: Layer, image: ImageFile, read: Callable[[Window], Floats], *, order: int) -> Floats:
    """What `read` gives of another file, at a layer's pixels. A file without georeferencing must have the same shape."""
    raster, shape, crs = image.raster, layer.values.shape, horizontal(image.crs)
    if not image.is_placed:
        if image.shape != shape:
            raise InputError(f"{raster.path} has no georeferencing, so it must have {shape[0]} by {shape[1]} cells too")
        return read(image.whole)
    centres = apply(layer.transform, np.indices(shape, np.float64)[::-1].reshape(2, -1).T + 0.5)
    places = near_longitude(transform(centres, layer.metric_crs.map_crs, crs), crs, raster.footprint.centroid.x)
    cells = apply(~raster.transform, places)[:, ::-1]
    inside = ((cells >= 0) & (cells <= raster.shape)).all(axis=1)
    if not inside.any():
        raise InputError(
            f"{raster.path} spans {extent_of(raster.footprint, image.crs)} and does not overlap the pattern's "
            f"{extent_of(_footprint(layer), layer.metric_crs.map_crs)}"
        )
    cells = (cells[inside] - 0.5).round(6)
    start = np.maximum(np.floor(cells.min(axis=0)), 0).astype(int)
    stop = np.minimum(np.ceil(cells.max(axis=0)) + 1, raster.shape).astype(int)
    require_size(int(np.prod(stop - start)), f"the overlapping part of {raster.path}")
    values, result = read(Window(*start[::-1].tolist(), *(stop - start)[::-1].tolist())), np.full(len(inside), np.nan)
    known, share = (
        ndimage.map_coordinates(each, (cells - start).T, float, order=order, mode="nearest")
        for each in (np.where(np.isfinite(values), values, 0), np.isfinite(values).astype(float))
    )
    result[inside] = np.where(share > 0.999, known / np.maximum(share, 0.999), np.nan)
    return result.reshape(shape)


def _footprint(layer: Layer) -> shapely.Polygon:
    return shapely.transform(shapely.box(0, 0, *layer.values.shape[::-1]), lambda cells: apply(layer.transform, cells))


def _outline(
    path: Path, layer: str | None, footprint: shapely.Geometry, crs: pyproj.CRS | None, notices: list[str]
) -> shapely.Geometry:
    shape, own_crs = read_outline(path, "mask", notices, layer)
    moved = in_crs(shape, own_crs, crs, footprint)
    if moved.intersection(footprint).area == 0:
        raise InputError(
            f"mask: it spans {extent_of(shape, own_crs)} and does not overlap the pattern's {extent_of(footprint, crs)}"
        )
    return moved


def _same_shape(array: object, layer: Layer, key: str) -> Floats:
    values = np.atleast_2d(as_floats(array, key))
    if values.shape != layer.values.shape:
        raise InputError(f"{key}: its shape is {values.shape}, and the pattern's is {layer.values.shape}")
    return values


def as_floats(array: object, key: str) -> Floats:
    try:
        values = np.ma.filled(np.ma.asarray(array, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{key}: give a path or an array of numbers, not {array!r:.60}") from None
    return np.where(np.isfinite(values), values, np.nan)


def kept_by(mask: object, mask_layer: str | None, layer: Layer, notices: list[str]) -> Flags:
    """The pixels inside an outline, or those at which a raster or array is neither 0 nor nodata."""
    if not isinstance(mask, str | Path):
        return np.nan_to_num(_same_shape(mask, layer, "mask")) != 0
    if is_outline(Path(mask)):
        shape = _outline(Path(mask), mask_layer, _footprint(layer), layer.metric_crs.map_crs, notices)
        return np.asarray(rasterio.features.geometry_mask([shape], layer.values.shape, layer.transform, invert=True))
    Raster(Path(mask), "mask", layer=mask_layer, setting="mask_layer")
    image = ImageFile(Path(mask), mask_layer or 1)
    return np.nan_to_num(onto(layer, image, lambda window: image.read(window).values, order=0)) != 0


def ground_under(dem: object, dem_layer: str | int | None, layer: Layer, notices: list[str]) -> Floats:
    """Heights in metres at a layer's pixels."""
    if not isinstance(dem, str | Path):
        return _same_shape(dem, layer, "dem")
    raster = open_dem(
        Path(dem), "dem", int(str(dem_layer)) if str(dem_layer).isdecimal() else dem_layer, "dem_layer", notices
    )
    try:
        factor = metres_per_height(raster, raster.crs, None, notices)
    except InputError:
        factor = 1.0  # only the direction of the slope is used

    def heights(window: Window) -> Floats:
        (top, bottom), (left, right) = window.toranges()
        cells = shapely.transform(
            shapely.box(left, top, right, bottom), lambda corners: apply(raster.transform, corners)
        )
        judge_cells(raster, cells, factor, unit_is_given=True)
        return factor * raster.read(window)[0]

    return onto(layer, ImageFile(raster, 1), heights, order=1)
