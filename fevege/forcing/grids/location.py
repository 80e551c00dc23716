"""Where on a grid the site lies, and the mean of the cells under it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyproj

from fevege.case.sources import Record
from fevege.errors import InputError
from fevege.support.arrays import Floats, Integers
from fevege.terrain.crs import MetricCRS, horizontal, near_longitude, transform

DEGREES = "EPSG:4326"
_UNEVEN = 0.1  # between the totals of the cells under one site


@dataclass(frozen=True)
class Location:
    """Points in the metres of `metric_crs`, and the share of the site that each stands for."""

    metric_crs: MetricCRS
    points: Floats
    weights: Floats

    @classmethod
    def for_record(cls, record: Record, site: Location | None) -> Location | None:
        return cls(MetricCRS(pyproj.CRS(DEGREES)), np.array([record.at], float), np.ones(1)) if record.at else site

    def on_grid(self, crs: pyproj.CRS | None, centre: float, key: str) -> Floats:
        """The points in a grid's coordinates. Longitudes come within 180 degrees of its `centre`."""
        if self.metric_crs.map_crs is None and crs is not None:
            raise InputError(
                f"{key}: the site has no CRS to find it on the grid by; set {key}.at = [longitude, latitude]"
            )
        points = self.metric_crs.to_map(np.pad(self.points, ((0, 0), (0, 2 - self.points.shape[1]))))
        return near_longitude(transform(points, self.metric_crs.map_crs, horizontal(crs)), crs, centre)

    def shares(self, cells: Integers) -> tuple[Integers, Floats]:
        """The distinct rows of `cells`, which has one for each point, and the share of the site in each."""
        distinct, which = np.unique(cells, axis=0, return_inverse=True)
        return distinct, np.bincount(which.ravel(), self.weights)


def off_grid(key: str, path: object, place: Floats, spans: list[float]) -> InputError:
    extent = ", ".join(f"{edge:.8g}" for edge in spans)
    return InputError(
        f"{key}: the site at {place[0]:.8g}, {place[1]:.8g} is off the grid of {path}, which spans [{extent}]"
    )


def site_mean(values: Floats, shares: Floats, key: str) -> tuple[Floats, list[str]]:
    """The mean of [time, cell] over the cells that have a value, and notices."""
    known = np.isfinite(values)
    if not known.any():
        raise InputError(
            f"{key}: the grid has no data at the site, as over the sea; set {key}.at to a place nearby that has"
        )
    with np.errstate(invalid="ignore"):
        mean = np.where(known, values, 0) @ shares / (known @ shares)
    totals = np.nansum(values, axis=0)[known.any(axis=0)]
    uneven = (
        f"{key}: the site lies on {len(totals)} cells whose totals differ by "
        f"{np.ptp(totals) / max(totals.mean(), 1e-300):.0%}; it gets their mean"
    )
    return mean, [uneven] * bool(np.ptp(totals) > _UNEVEN * totals.mean())
