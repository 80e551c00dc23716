"""Where a lattice's sites are, and the values of formulas, maps and earlier runs on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from affine import Affine
from rasterio.windows import Window

from fevege.case.domain import Domain
from fevege.case.sources import EarlierRun, Map, RandomField
from fevege.checks.inputs import run_values
from fevege.errors import InputError
from fevege.forcing.random_fields import random_values
from fevege.models.base import ANY_NUMBER, Quantity
from fevege.support.arrays import Flags, Floats
from fevege.support.formula import Formula
from fevege.terrain.crs import MetricCRS
from fevege.terrain.raster import Raster, apply, upright
from fevege.terrain.surface import RasterSurface


@dataclass(frozen=True)
class Sites:
    """The cells of a north-up raster that are `present`. Arrays over sites run along the rows, from the north-west."""

    present: Flags
    periodic: tuple[bool, bool]
    """Along x and along y."""
    transform: Affine
    metric_crs: MetricCRS
    on_map: bool = False
    """Whether a mask placed them."""

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.present))

    def places(self, across: float = 0.5, down: float = 0.5) -> Floats:
        """A point of each site's cell, by default its centre, in the map's coordinates."""
        return apply(self.transform, np.argwhere(self.present)[:, ::-1] + np.array([across, down]))

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        """West, east, south and north; in metres if there is a CRS."""
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.present.shape[::-1]
        x, y = self.metric_crs.to_metres(apply(self.transform, corners)).T.tolist()
        return min(x), max(x), min(y), max(y)

    @cached_property
    def spacing(self) -> float:
        """The side of a square as large as a cell."""
        middle = np.array(self.present.shape[::-1]) / 2
        corner = self.metric_crs.to_metres(apply(self.transform, middle + np.array([[0, 0], [1, 0], [0, 1]])))
        (a, b), (c, d) = corner[1:] - corner[0]
        return float(abs(a * d - b * c) ** 0.5)

    @property
    def length_unit(self) -> str:
        return "1" if self.metric_crs.map_crs is None else "m"

    def as_one(self) -> Sites:
        """A single cell that covers them all."""
        (rows, columns), (a, _, c, _, e, f) = self.present.shape, tuple(self.transform)[:6]
        return Sites(np.ones((1, 1), bool), self.periodic, Affine(a * columns, 0, c, 0, e * rows, f), self.metric_crs)

    def image(self, values: Floats) -> Floats:
        """[field, row, column] from [field, site], with NaN where there is no site."""
        image = np.full((len(values), *self.present.shape), np.nan, np.float32)
        image[:, self.present] = values
        return image  # type: ignore[return-value]

    def values(self, given: Any, key: str, quantity: Quantity = ANY_NUMBER) -> Floats | float:
        """What a case gives at `key`, on each site. A number stays a number."""
        match given:
            case float():
                return given
            case str() if "t" not in (formula := Formula(given)).variables:
                return formula.at(key, self.places()) if formula.variables else float(formula(key))
            case Map():
                return self._from_map(Raster(given.file, key, given.band, given.layer)) * given.scale
            case RandomField():
                places = self.metric_crs.to_metres(self.places())
                return random_values(
                    given, key, quantity, places, np.multiply(np.diff(self.extent)[::2], self.periodic)
                )
            case EarlierRun():
                return run_values(
                    given, key, self.metric_crs, self.metric_crs.to_metres(self.places()), self.spacing / 4
                )
        raise InputError(f"{key}: on a lattice it cannot vary in time; give a number, a formula in x and y, or a map")

    def _from_map(self, raster: Raster) -> Floats:
        if raster.shape != self.present.shape or (self.on_map and not raster.transform.is_identity):
            return RasterSurface(raster, self.metric_crs, 0.0)(self.metric_crs.to_metres(self.places()))
        values = _north_up(raster)[0][self.present]
        if np.isnan(values).any():
            x, y = self.places()[np.isnan(values)][0]
            raise InputError(f"{raster.key}: {raster.path} has no data for the site at {x:.10g}, {y:.10g}")
        return values


def _north_up(raster: Raster) -> tuple[Floats, Affine]:
    """A picture that has no coordinates keeps its top at the top, and gets cells of size 1."""
    (rows, columns), (a, b, c, d, e, f) = raster.shape, tuple(raster.transform)[:6]
    if b or d or a < 0:
        raise InputError(f"{raster.key}: {raster.path} is rotated or mirrored; warp it to north-up, as with gdalwarp")
    values = raster.read(Window(0, 0, columns, rows))[0]
    if raster.transform.is_identity:
        return values, upright(rows, 1)
    return (values, raster.transform) if e < 0 else (values[::-1], Affine(a, 0, c, 0, -e, f + rows * e))


def read_sites(domain: Domain, require_room: Callable[[int], object]) -> Sites:
    """`require_room` is told the number of cells before any array of them is made."""
    along_x, along_y = domain.periodic if isinstance(domain.periodic, list) else [domain.periodic] * 2
    if domain.mask is None:
        assert domain.cells is not None
        columns, rows = domain.cells
        require_room(rows * columns)
        return Sites(np.ones((rows, columns), bool), (along_x, along_y), upright(rows, 1), MetricCRS())
    raster = Raster(domain.mask, "domain.mask")
    rows, columns = raster.shape
    if domain.cells not in (None, [columns, rows]):
        raise InputError(f"domain.cells: the mask has [{columns}, {rows}] cells, not {domain.cells}; leave cells out")
    if min(rows, columns) < 2:
        raise InputError(f"domain.mask: {raster.path} needs at least 2 rows and 2 columns")
    require_room(rows * columns)
    values, placing = _north_up(raster)
    if not (present := np.nan_to_num(values) != 0).any():
        raise InputError(f"domain.mask: every cell of {raster.path} holds 0 or nodata, so there is no site")
    metric_crs = MetricCRS.around(apply(placing, np.array([[columns, rows]]) / 2)[0], raster.crs)
    return Sites(present, (along_x, along_y), placing, metric_crs, on_map=not raster.transform.is_identity)
