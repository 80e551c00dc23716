"""From a map's own coordinates to metres on the ground, and back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely

from fevege.errors import InputError
from fevege.support.arrays import Floats

_LARGEST_SCALE_ERROR = 0.005  # UTM and national grids stay well below this; Web Mercator does not


def parse_crs(text: str, key: str) -> pyproj.CRS | None:
    """The CRS that a user named; None for "local"."""
    try:
        return None if text == "local" else pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{key}: {text!r:.80} is not a known CRS; write, say, "EPSG:32611" or "local"') from None


def horizontal(crs: pyproj.CRS | None) -> pyproj.CRS | None:
    """The part of a CRS that places points on the earth, if it has one."""
    if crs is not None and crs.is_compound:
        crs = crs.sub_crs_list[0]
    return crs if crs is not None and (crs.is_projected or crs.is_geographic) else None


def transform(points: Floats, source: pyproj.CRS | None, target: pyproj.CRS | None) -> Floats:
    """Points in another CRS. If either is unknown, they are taken to be the same."""
    if source is None or target is None or source == target:
        return points
    try:
        convert = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"there is no known way from the CRS {source.name!r} to {target.name!r}") from None
    return np.column_stack(convert.transform(points[:, 0], points[:, 1]))


def near_longitude(points: Floats, crs: pyproj.CRS | None, centre: float) -> Floats:
    """In degrees, the same places with longitudes within 180 of `centre`: a map may count them from 0 to 360."""
    if crs is None or not crs.is_geographic:
        return points
    with np.errstate(invalid="ignore"):
        return np.column_stack([points[:, 0] - 360 * np.round((points[:, 0] - centre) / 360), points[:, 1]])


@dataclass(frozen=True)
class MetricCRS:
    """The map's grid, scaled to metres; or, where that grid distorts, a transverse Mercator on the site."""

    map_crs: pyproj.CRS | None = None
    metres_per_unit: float = 1.0
    local_crs: pyproj.CRS | None = None

    @classmethod
    def around(cls, centre: Floats, crs: pyproj.CRS | None) -> MetricCRS:
        """The one for a site whose centre has these map coordinates."""
        unit = crs.axis_info[0].unit_conversion_factor if crs is not None and crs.axis_info else 1.0
        if (flat := horizontal(crs)) is None:
            return cls(None, unit)
        assert flat.geodetic_crs is not None
        corner = transform(centre + np.array([[0, 0], [1, 0], [0, 1]]), flat, flat.geodetic_crs)
        longitude, latitude = corner[0]
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise InputError(f"domain: the site's centre {centre.tolist()} is not on the earth in its CRS, {flat.name}")
        if flat.is_projected:
            geod = flat.get_geod() or pyproj.Geod(ellps="WGS84")
            lengths = [geod.inv(longitude, latitude, *other)[2] for other in corner[1:]]
            if np.allclose(lengths, unit, rtol=_LARGEST_SCALE_ERROR, atol=0):
                return cls(flat, unit)
        projection = pyproj.crs.coordinate_operation.TransverseMercatorConversion(latitude, longitude)
        name = f"transverse Mercator at {longitude:.5f}, {latitude:.5f}"
        return cls(flat, 1.0, pyproj.crs.ProjectedCRS(projection, name, geodetic_crs=flat.geodetic_crs))

    def to_dict(self) -> dict[str, Any]:
        crs = {
            key: value and value.to_wkt() for key, value in (("map_crs", self.map_crs), ("local_crs", self.local_crs))
        }
        return {"metres_per_unit": self.metres_per_unit, **crs}

    @classmethod
    def from_dict(cls, entries: dict[str, Any]) -> MetricCRS:
        map_crs, local_crs = (entries[key] and pyproj.CRS(entries[key]) for key in ("map_crs", "local_crs"))
        return cls(map_crs, entries["metres_per_unit"], local_crs)

    def to_metres(self, points: Floats) -> Floats:
        return transform(points, self.map_crs, self.local_crs) * self.metres_per_unit

    def to_map(self, points: Floats) -> Floats:
        on_map = transform(points / self.metres_per_unit, self.local_crs, self.map_crs)
        return on_map if self.local_crs is None else near_longitude(on_map, self.map_crs, self._meridian)

    @cached_property
    def _meridian(self) -> float:
        projection: Any = self.local_crs and self.local_crs.coordinate_operation
        return float(next(each.value for each in projection.params if "longitude" in each.name.lower()))

    def shape_in_metres(self, shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, self.to_metres)

    @cached_property
    def description(self) -> str:
        name = self.map_crs.name if self.map_crs is not None else "none"
        if self.local_crs is not None:
            return f"{name}, solved in metres on a {self.local_crs.name}"
        return name if self.metres_per_unit == 1 else f"{name}, converted at {self.metres_per_unit:.7g} m a unit"
