"""From values on a mesh to pixels, and to GeoTIFF."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import shapely
from affine import Affine
from numpy.typing import ArrayLike
from rasterio.windows import Window

from fevege.support.arrays import Floats, Integers
from fevege.support.files import atomically
from fevege.support.jit import jit
from fevege.terrain.raster import apply
from fevege.terrain.site import Site

_STRIP = 2**20  # pixels that are painted and written at once


@dataclass(frozen=True)
class Grid:
    """North-up pixels."""

    transform: Affine
    shape: tuple[int, int]

    @classmethod
    def over(cls, bounds: Sequence[float], size: ArrayLike, anchor: Sequence[float] | None = None) -> Grid:
        """The pixels whose centres lie in `bounds`, with a corner on `anchor`; without one, filling `bounds` exactly."""
        low, high, step = np.array(bounds[:2]), np.array(bounds[2:]), np.array(size)
        if anchor is None:
            anchor, step = bounds[:2], (high - low) / np.maximum(np.round((high - low) / step), 1)
        first, last = np.round((low - anchor) / step), np.round((high - anchor) / step)
        columns, rows = np.maximum(last - first, 1).astype(int).tolist()
        west, south = anchor + first * step
        return cls(Affine(step[0], 0, west, 0, -step[1], south + rows * step[1]), (rows, columns))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """West, east, south, north."""
        (west, north), (east, south) = apply(self.transform, np.array([[0, 0], self.shape[::-1]]))
        return west, east, south, north

    def strips(self) -> Iterator[range]:
        rows = max(1, _STRIP // self.shape[1])
        return (range(top, min(top + rows, self.shape[0])) for top in range(0, self.shape[0], rows))


def map_grid(site: Site, vertices: int) -> Grid:
    """In the map's coordinates: the DEM's cells, cut or joined by a whole number to suit the mesh."""
    bounds = shapely.transform(site.region, site.metric_crs.to_map).bounds
    finest = site.finest
    least = (site.area / (16 * vertices + 1e6)) ** 0.5  # keeps the file in proportion to the mesh
    if site.dem is None:
        span = np.ptp(np.reshape(bounds, (2, 2)), axis=0) / np.ptp(np.reshape(site.region.bounds, (2, 2)), axis=0)
        return Grid.over(bounds, span * max(finest, least))
    a, b, c, d, e, f = tuple(site.dem.raster.transform)[:6]
    metres = site.dem.cell_size[::-1]
    factor = np.where(metres < least, np.ceil(least / metres), 1 / np.ceil(metres / max(finest, least) - 0.01))
    return Grid.over(bounds, np.hypot([a, b], [d, e]) * factor, (c, f))


@jit("void(f8[:, ::1], i8[:, ::1], f8[:, ::1], i8, f4[:, :, ::1])")
def _paint(pixels: Floats, cells: Integers, values: Floats, top: int, out: Floats) -> None:
    for a, b, c in cells:
        x, y = pixels[a, 0], pixels[a, 1] - top
        bx, by, cx, cy = pixels[b, 0] - x, pixels[b, 1] - top - y, pixels[c, 0] - x, pixels[c, 1] - top - y
        inverse = 1 / (bx * cy - by * cx)
        for row in range(
            max(int(np.ceil(y + min(0, by, cy) - 1e-6)), 0),
            min(int(np.floor(y + max(0, by, cy) + 1e-6)) + 1, out.shape[1]),
        ):
            for column in range(
                max(int(np.ceil(x + min(0, bx, cx) - 1e-6)), 0),
                min(int(np.floor(x + max(0, bx, cx) + 1e-6)) + 1, out.shape[2]),
            ):
                u = ((column - x) * cy - (row - y) * cx) * inverse
                v = ((row - y) * bx - (column - x) * by) * inverse
                if min(u, v, 1 - u - v) >= -1e-6:
                    u, v, w = max(u, 0.0), max(v, 0.0), max(1 - u - v, 0.0)
                    for k in range(values.shape[0]):
                        out[k, row, column] = (w * values[k, a] + u * values[k, b] + v * values[k, c]) / (u + v + w)


def paint(grid: Grid, points: Floats, cells: Integers, values: Floats) -> Iterator[Floats]:
    """Strips [field, row, column] of the values at pixel centres; NaN where there is no triangle."""
    pixels, cells = np.ascontiguousarray(apply(~grid.transform, points) - 0.5), np.ascontiguousarray(cells, np.int64)
    values = np.array(values, dtype=float, order="C")
    for rows in grid.strips():
        strip = np.full((len(values), len(rows), grid.shape[1]), np.nan, np.float32)
        _paint(pixels, cells, values, rows.start, strip)
        yield strip  # type: ignore[misc]


def write_geotiff(
    path: Path, grid: Grid, crs: pyproj.CRS | None, names: Sequence[str], units: Sequence[str], strips: Iterable[Floats]
) -> None:
    profile = {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "compress": "deflate", "bigtiff": "if_safer"}
    profile |= {"height": grid.shape[0], "width": grid.shape[1], "count": len(names), "transform": grid.transform}
    with atomically(path) as draft:
        with rasterio.open(draft, "w", crs=crs and crs.to_wkt(), **profile) as file:
            file.update_tags(TIFFTAG_SOFTWARE="fevege")  # `measure` then takes its cover as it does a run's
            file.descriptions, file.units, top = names, units, 0
            for strip in strips:
                file.write(strip, window=Window(0, top, strip.shape[2], strip.shape[1]))
                top += strip.shape[1]
        with rasterio.open(draft) as file:  # GDAL reports a full disk at closing only to its log
            file.read(window=Window(0, top - 1, grid.shape[1], 1))
