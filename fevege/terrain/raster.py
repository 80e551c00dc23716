"""A user's raster, read one window at a time, with every form of nodata turned into NaN."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

from fevege.errors import InputError
from fevege.support.arrays import Flags, Floats
from fevege.terrain.raster_source import find_source, opened_raster

MAX_CELLS = 200_000_000
NODATA_CODES = (-999, -9999, -99999, -999999, -32767, -32768, -2147483647, -2147483648, 32767, 65535)
_ROWS_AT_ONCE = 1024


def upright(rows: int, size: float) -> Affine:
    """Pixels without a place: the first row is the northern one, and the south-west corner is the origin."""
    return Affine(size, 0, 0, 0, -size, rows * size)


def apply(transform: Affine, points: Floats) -> Floats:
    """An affine transform of points, one a row."""
    a, b, c, d, e, f = tuple(transform)[:6]
    return np.asarray(points @ np.array([[a, d], [b, e]]) + (c, f))


class Raster:
    """One band of a file. `key` is the case's name for it, and `setting` that for its `layer`, in messages.

    A `layer` that chooses no raster among several names a band, and a `band` given by name may choose a raster.
    """

    def __init__(self, path: Path, key: str, band: int | str = 1, layer: str | None = None, setting: str = "") -> None:
        self.path, self.key, self.notices = path, key, list[str]()
        wanted = layer or (band if isinstance(band, str) else None)
        self.source, is_used = find_source(path, key, wanted, setting or f"{key}.layer", self.notices)
        band = band if layer and (is_used or band != 1) else 1 if is_used else wanted or band
        with self.opened() as file:
            names = [name for name in file.descriptions if name]
            if band not in names and band not in file.indexes:
                raise InputError(f"{key}: {path} has no band {band!r}; it has {names or list(file.indexes)!s:.300}")
            self.band: int = file.descriptions.index(band) + 1 if band in names else int(band)
            self.transform: Affine = file.transform
            self.shape: tuple[int, int] = file.shape
            self.count: int = file.count
            self.crs = pyproj.CRS.from_wkt(file.crs.to_wkt(version="WKT2_2019")) if file.crs else None
            index = file.indexes.index(self.band)
            self.unit: str = file.units[index] or ""
            self.scale, self.offset = file.scales[index], file.offsets[index]
            self.declares_nodata = file.nodatavals[index] is not None
            kind = np.dtype(file.dtypes[index])
        if self.transform.is_degenerate:
            raise InputError(f"{key}: the cells of {path} have no size")
        stored = [code for code in NODATA_CODES if code < 0 or (kind.kind in "iu" and code == np.iinfo(kind).max)]
        usual = [
            *NODATA_CODES,
            -9999.9,
            float(np.float32(-9999.9)),
            *(code * self.scale + self.offset for code in stored),
        ]
        self.codes: list[float] = [] if self.declares_nodata else usual
        """Values, after scaling, that are nodata though the file does not say so."""
        self.limits = -np.inf, np.inf
        """And so is all outside these."""

    def opened(self) -> AbstractContextManager[rasterio.DatasetReader]:
        return opened_raster(self.source, self.key)

    def other_bands(self, asked: int | str) -> list[str]:
        """The notices so far, and one if the first band was taken for want of a choice."""
        text = f"{self.key}: {self.path.name} has {self.count:,} bands, and the first is used as a map that does not change in time"
        return self.notices + [text] * (asked == 1 and self.count > 1)

    @property
    def footprint(self) -> shapely.Polygon:
        rows, columns = self.shape
        return shapely.Polygon(apply(self.transform, np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]])))

    def window(self, shape: shapely.Geometry) -> Window:
        """The cells that cover a shape in map coordinates."""
        cells = apply(~self.transform, shapely.get_coordinates(shape))
        low = np.clip(np.floor(cells.min(axis=0) + 1e-6), 0, self.shape[::-1]).astype(int)
        high = np.clip(np.ceil(cells.max(axis=0) - 1e-6), 0, self.shape[::-1]).astype(int)
        if (count := int(np.prod(high - low))) > MAX_CELLS:
            raise InputError(f"{self.key}: the site covers {count:,} cells and the limit is {MAX_CELLS:,}; give bounds")
        return Window(*low.tolist(), *(high - low).tolist())

    def read(self, window: Window) -> tuple[Floats, Flags]:
        """The values, NaN off the raster too, and which cells held a nodata code that the file does not declare."""
        (top, bottom), (left, right) = window.toranges()
        values, undeclared = np.full((bottom - top, right - left), np.nan), np.zeros((bottom - top, right - left), bool)
        rows, columns = np.clip((top, bottom), 0, self.shape[0]), np.clip((left, right), 0, self.shape[1])
        if rows[0] < rows[1] and columns[0] < columns[1]:
            with self.opened() as file:
                stored = file.read(self.band, window=(tuple(rows), tuple(columns)), masked=True)
            inside = slice(*(rows - top)), slice(*(columns - left))
            values[inside] = stored.astype(float).filled(np.nan) * self.scale + self.offset
            undeclared = (
                np.isin(values, self.codes)
                | (abs(values) > 1e30)
                | (values < self.limits[0])
                | (values > self.limits[1])
            )
            values[undeclared] = np.nan
        return values, undeclared

    def strips(self, wanted: shapely.Geometry) -> Iterator[tuple[tuple[int, int], Floats, Flags]]:
        """The first (column, row) of each strip of cells under a shape, and what `read` gives there."""
        (top, bottom), (left, right) = self.window(wanted).toranges()
        for row in range(top, bottom if right > left else top, _ROWS_AT_ONCE):
            yield (left, row), *self.read(Window(left, row, right - left, min(_ROWS_AT_ONCE, bottom - row)))
