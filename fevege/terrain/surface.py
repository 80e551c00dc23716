"""A raster as a continuous function of position: smoothed, interpolated, and continued past its data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window
from scipy import ndimage

from fevege.errors import InputError
from fevege.support.arrays import Floats
from fevege.terrain import cubic
from fevege.terrain.crs import MetricCRS, horizontal, near_longitude, transform
from fevege.terrain.raster import Raster, apply

_TILE = 512  # cells that are worked on at once, along each axis
_HALO = 22  # cells beyond those asked for, on which interpolation and the continued slope depend


def _local_planes(values: Floats, sigma: Floats) -> Floats:
    """Height and slopes of the plane that best fits the valid cells under a Gaussian, at each cell.

    Where no cell is missing this is the plain Gaussian filter. Beside missing cells a filter would
    flatten the slope; the fit does not.
    """
    valid = np.isfinite(values)
    level = np.mean(values, where=valid)
    offsets = [np.arange(-radius, radius + 1.0) for radius in np.maximum(np.ceil(4 * sigma), 1)]
    taps = [np.exp(-0.5 * (offset / width) ** 2) for offset, width in zip(offsets, sigma, strict=True)]

    def moment(image: Floats, *powers: int) -> Floats:
        for axis, power in enumerate(powers):
            weights = taps[axis] * offsets[axis] ** power / taps[axis].sum()
            image = ndimage.correlate1d(image, weights, axis, mode="constant")
        return image

    weight, data = valid.astype(float), np.where(valid, values - level, 0)
    total = np.maximum(moment(weight, 0, 0), 1e-300)
    u, v, uu, uv, vv = (moment(weight, *powers) / total for powers in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2)))
    z, zu, zv = (moment(data, *powers) / total for powers in ((0, 0), (1, 0), (0, 1)))
    uu, uv, vv, zu, zv = uu - u * u + 1e-9, uv - u * v, vv - v * v + 1e-9, zu - z * u, zv - z * v
    down, across = (vv * zu - uv * zv) / (uu * vv - uv**2), (uu * zv - uv * zu) / (uu * vv - uv**2)
    return np.array([level + z - down * u - across * v, down, across])


def _continued(values: Floats, *, sloping: bool) -> Floats:
    """Fill each missing cell from the nearest valid one, level or along the local slope."""
    if not (missing := ~np.isfinite(values)).any():
        return values
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled: Floats = values[tuple(nearest)]
    if sloping:
        slopes = _local_planes(values, np.array([2.0, 2.0]))[1:]
        filled = filled + (slopes[:, nearest[0], nearest[1]] * (np.indices(values.shape) - nearest)).sum(axis=0)
    return filled


@dataclass(frozen=True)
class RasterSurface:
    """A raster seen from a site's metric CRS. Between the centres of cells, ground is cubic and other maps are bilinear."""

    raster: Raster
    metric_crs: MetricCRS
    reach: float
    """How far beyond the valid cells, in metres, values may be asked for."""
    smooth: float = 0.0
    factor: float = 1.0
    is_ground: bool = False
    """Ground is continued along its slope, and lies in the site's own CRS."""

    def _cells(self, points: Floats) -> Floats:
        """Fractional (row, column) of points in metres, whole at the centres of cells."""
        on_map = self.metric_crs.to_map(points)
        if not self.is_ground:
            on_map = transform(on_map, self.metric_crs.map_crs, crs := horizontal(self.raster.crs))
            on_map = near_longitude(on_map, crs, self.raster.footprint.centroid.x)
        return apply(~self.raster.transform, on_map)[:, ::-1] - 0.5

    @property
    def cell_size(self) -> Floats:
        """Metres from one row to the next and from one column to the next."""
        start = np.array(self.raster.shape[::-1]) / 2
        on_map = apply(self.raster.transform, start + np.array([[0, 0], [0, 1], [1, 0]]))
        if not self.is_ground:
            on_map = transform(on_map, horizontal(self.raster.crs), self.metric_crs.map_crs)
        elif self.metric_crs.local_crs is not None:  # cells vary in size: take those at the site
            on_map += self.metric_crs.to_map(np.zeros((1, 2))) - on_map[0]
        corner = self.metric_crs.to_metres(on_map)
        return np.asarray(np.linalg.norm(corner[1:] - corner[0], axis=1))

    def __call__(self, points: Floats) -> Floats:
        """The values at points in metres. Only the tiles that hold a point are read."""
        cells, size, result = self._cells(points), self.cell_size, np.empty(len(points))
        sigma, reach = self.smooth / size, self.reach / size + 2
        halo = np.ceil(4 * sigma + reach + _HALO).astype(int)
        if np.prod(2 * halo + _TILE) > 30e6:
            raise InputError(
                f"{self.raster.key}: smooth, margin or resolution spans over 2,000 of its cells; coarsen it"
            )
        last = np.array(self.raster.shape) - 1
        self._require(points, ((cells > -reach) & (cells < last + reach)).all(axis=1))
        tiles = (np.clip(cells, 0, last) // _TILE).astype(int)
        keys = tiles[:, 0] * (last[1] + 1) + tiles[:, 1]
        order = np.argsort(keys, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else []:
            near = np.clip(cells[group], 0, last).astype(int)
            start, stop = near.min(axis=0) - halo, near.max(axis=0) + halo + 1
            values, _ = self.raster.read(Window(*start[::-1].tolist(), *(stop - start)[::-1].tolist()))
            place, valid = (cells[group] - start).T, np.isfinite(values)
            self._require(points[group], np.full(len(group), valid.any()))
            gap = ndimage.distance_transform_edt(~valid, sampling=1 / reach)
            self._require(points[group], ndimage.map_coordinates(gap, place, order=0, mode="nearest") <= 1)
            if self.smooth > 0:
                values = np.where(valid, _local_planes(values, np.maximum(sigma, 0.05))[0], np.nan)
            if self.is_ground:
                result[group] = cubic.interpolate(_continued(cubic.with_rim(values), sloping=True), place)
            else:
                result[group] = ndimage.map_coordinates(_continued(values, sloping=False), place, order=1)
        return result * self.factor

    def _require(self, points: Floats, covered: np.ndarray) -> None:
        if not covered.all():
            x, y = self.metric_crs.to_map(points[~covered][:1])[0]
            extent = ", ".join(f"{edge:.10g}" for edge in self.raster.footprint.bounds)
            raise InputError(
                f"{self.raster.key}: the site at {x:.10g}, {y:.10g} is off the data of {self.raster.path}, "
                f"which spans [{extent}]"
            )
