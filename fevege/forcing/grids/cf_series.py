"""Rain from NetCDF files by the CF conventions, at a point or on a grid: CHIRPS, ERA5, IMERG, TerraClimate, SILO and others."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from fevege.case.sources import Record
from fevege.errors import InputError
from fevege.forcing.gauges.dates import DAY, from_parts
from fevege.forcing.gauges.headings import is_rain
from fevege.forcing.grids.location import DEGREES, Location, off_grid, site_mean
from fevege.forcing.readings import Readings
from fevege.support import archives, netcdf
from fevege.support.arrays import Floats, Integers
from fevege.support.depths import unit_named

_STANDARD_NAME = re.compile(r"(lwe_)?(thickness_of_)?(precipitation|rainfall)_(flux|amount|rate)")
_AXES = {
    "lon": r"longitude|degrees?_?e(ast)?|lon|nav_lon",
    "lat": r"latitude|degrees?_?n(orth)?|lat|nav_lat",
    "x": r"projection_x_coordinate|x|easting",
    "y": r"projection_y_coordinate|y|northing",
}
_MOST_CELLS = 10_000
_STEPS_AT_ONCE = 4096


def _variable(data: Any, record: Record, key: str, path: Path) -> Any:
    bounds = {each.attrs.get("bounds") for each in data.variables.values()}
    series = {
        str(name): each
        for name, each in data.data_vars.items()
        if netcdf.time_axis(each) is not None and name not in bounds
    }
    if not series:
        raise InputError(f'{key}: no variable of {path} has a time axis, with units such as "days since 2001-01-01"')
    if wanted := record.layer or record.column:
        return series[archives.named(list(series), str(wanted), f"{key}.layer", path)]
    standard = [name for name, each in series.items() if _STANDARD_NAME.fullmatch(str(each.attrs.get("standard_name")))]
    named = [name for name in series if is_rain(name)]
    plainest = [name for name in named if name in ("precipitation", "precipitationCal", "precip", "tp", "pr")]
    described = [name for name, each in series.items() if is_rain(str(each.attrs.get("long_name")))]
    for found in standard, named, plainest, described:
        if len(found) == 1:
            return series[found[0]]
    raise InputError(f"{key}: which variable of {path} is the rain? Set {key}.layer to one of {list(series)!r:.300}")


def _coordinate(data: Any, rain: Any, role: str) -> Any:
    for name, each in data.variables.items():
        labels = name, each.attrs.get("standard_name"), each.attrs.get("units")
        is_on_rain = set(each.dims) <= set(rain.dims) and each.dtype.kind in "fiu"
        if is_on_rain and any(re.fullmatch(_AXES[role], str(label).lower()) for label in labels):
            return data[name]
    return None


def _projection(data: Any, rain: Any) -> pyproj.CRS | None:
    with suppress(KeyError, pyproj.exceptions.CRSError):
        return pyproj.CRS.from_cf(data[rain.attrs.get("grid_mapping") or rain.encoding["grid_mapping"]].attrs)
    return None


def _along(axis: Floats, places: Floats) -> Integers:
    """The nearest cell of an axis, or -1 beyond its ends. A single cell has no known width, so it reaches everywhere."""
    order = np.argsort(axis)
    centres = axis[order]
    nearest = order[np.searchsorted((centres[1:] + centres[:-1]) / 2, places)]
    reach = 0.5001 * np.diff(centres)[[0, -1]] if len(axis) > 1 else np.full(2, np.inf)
    return np.asarray(np.where((places >= centres[0] - reach[0]) & (places <= centres[-1] + reach[1]), nearest, -1))


def _cells(
    data: Any, rain: Any, site: Location | None, key: str, path: Path
) -> tuple[list[dict[str, int]], Floats, list[str]]:
    """Each cell under the site as indices by dimension, its share of the site, and notices."""
    crs: pyproj.CRS | None = pyproj.CRS(DEGREES)
    x, y = _coordinate(data, rain, "lon"), _coordinate(data, rain, "lat")
    east, north, projection = _coordinate(data, rain, "x"), _coordinate(data, rain, "y"), _projection(data, rain)
    if east is not None and north is not None and (x is None or (x.ndim > 1 and projection is not None)):
        x, y, crs = *(each * (1000 if each.attrs.get("units") == "km" else 1) for each in (east, north)), projection
    if x is None or y is None or (x.size == y.size == 1 and (site is None or site.metric_crs.map_crs is None)):
        return [{}], np.ones(1), []
    if site is None:
        raise InputError(f"{key}: {path} is a grid; set {key}.at = [longitude, latitude]")
    xs, ys = (np.asarray(each.values, float) for each in (x, y.transpose(*x.dims) if set(x.dims) == set(y.dims) else y))
    places = site.on_grid(crs, (xs.min() + xs.max()) / 2, key)
    spans, notices = [xs.min(), ys.min(), xs.max(), ys.max()], []
    if x.ndim == y.ndim == 1 and x.dims != y.dims and xs.size * ys.size > 1:
        dims, cells = (*x.dims, *y.dims), np.column_stack([_along(xs, places[:, 0]), _along(ys, places[:, 1])])
    else:  # stations, one point, or a curvilinear grid: the nearest to the site's middle
        middle = site.weights @ places
        in_degrees = crs is not None and crs.is_geographic
        metres = np.multiply([np.cos(np.radians(middle[1])), 1], 111_200) if in_degrees else np.ones(2)
        away = np.hypot((xs.ravel() - middle[0]) * metres[0], (ys.ravel() - middle[1]) * metres[1])
        is_off = x.ndim == 2 and away.min() > np.partition(away, 1)[1] / 2 and away.argmin() in _rim(xs.shape)
        dims, cells = (
            x.dims,
            np.tile(np.unravel_index(away.argmin(), xs.shape) or (0,), (len(places), 1)) - 10**9 * is_off,
        )
        notices += [f"{key}: the nearest point of {path.name} is {away.min() / 1000:,.0f} km from the site"] * bool(
            away.min() > 25e3
        )
    if (outside := (cells < 0).any(axis=1)).any():
        raise off_grid(key, path, places[outside][0], spans)
    cells, shares = site.shares(cells)
    if len(cells) > _MOST_CELLS:
        raise InputError(f"{key}: the site covers {len(cells):,} cells of {path}; set {key}.at to read one of them")
    return [dict(zip(dims, cell.tolist(), strict=False)) for cell in cells], shares, notices


def _rim(shape: tuple[int, ...]) -> Integers:
    return np.flatnonzero(np.pad(np.zeros(np.maximum(np.subtract(shape, 2), 0)), 1, constant_values=1))


def _values(rain: Any, time: Any, cells: list[dict[str, int]], key: str, path: Path) -> Floats:
    """[time, cell]. Only the box around the cells is read, a stretch of time at once."""
    box = {dim: slice(min(cell[dim] for cell in cells), max(cell[dim] for cell in cells) + 1) for dim in cells[0]}
    rain = rain.isel(box) if time.ndim else rain.isel(box).expand_dims("step")
    along = time.dims[0] if time.ndim else "step"
    others = [dim for dim in rain.dims if dim != along and dim not in box]
    if several := [dim for dim in others if rain.sizes[dim] > 1 and dim != "expver"]:
        raise InputError(
            f"{key}: {rain.name} of {path} has {rain.sizes[several[0]]} values along {several[0]!r}; select one of them first"
        )
    parts = []
    for start in range(0, rain.sizes[along], _STEPS_AT_ONCE):
        part = (
            rain.isel({along: slice(start, start + _STEPS_AT_ONCE)})
            .load()
            .transpose(along, *box, *others)
            .values.astype(float)
        )
        part = np.fmax.reduce(
            part.reshape(*part.shape[: 1 + len(box)], -1), axis=-1
        )  # ERA5's two versions never overlap
        parts.append(np.stack([part[:, *(cell[dim] - box[dim].start for dim in box)] for cell in cells], axis=1))
    values = np.concatenate(parts)
    return np.where((values > 1e19) | (values <= -99), np.nan, values)


def _seconds(numbers: Floats, time: Any) -> tuple[Integers, bool]:
    """Since 1970, and whether the calendar is a model's. Its days then follow one another from the first date on."""
    import cftime

    units, calendar = str(time.attrs["units"]), str(time.attrs.get("calendar", "standard")).lower()
    if found := re.match(r"\s*(month|year)s? since (\d+)-(\d+)", units):
        months = (
            12 * (int(found[2]) - 1970)
            + int(found[3])
            - 1
            + np.floor(numbers * (12 if found[1] == "year" else 1) + 1e-6)
        )
        return months.astype("i8").astype("M8[M]").astype("M8[s]").astype("i8"), False
    calendar = {"360": "360_day", "365": "noleap", "julian": "standard"}.get(
        calendar, calendar
    )  # IMERG says julian, and is not
    first, later = cftime.num2date([numbers.min(), numbers.min() + 1], units, calendar)
    if is_models := calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        dates = cftime.num2date(numbers, units, calendar).ravel()
        if len({(each.year, each.month) for each in dates}) == len(set(numbers.ravel().tolist())) > 1:
            return np.reshape([from_parts(each.year, each.month).seconds for each in dates], numbers.shape), False
    start = (
        from_parts(first.year, first.month, 1).seconds + (first.day - 1) * DAY + 3600 * first.hour + 60 * first.minute
    )
    elapsed = first.second + (numbers - numbers.min()) * (later - first).total_seconds()
    return np.asarray(start + 60 * np.round(elapsed / 60).astype("i8")), is_models


def _read_one(path: Path, record: Record, key: str, site: Location | None) -> tuple[Readings, dict[str, Any]]:
    with netcdf.opened(path, key) as data:
        rain = _variable(data, record, key, path)
        time = netcdf.time_axis(rain)
        cells, shares, notices = _cells(data, rain, site, key, path)
        values, more = site_mean(_values(rain, time, cells, key, path), shares, key)
        bounds = data.variables.get(time.attrs.get("bounds"))
        numbers = np.asarray(time.values if bounds is None else bounds.values, float).reshape(len(values), -1)
        seconds, is_models = _seconds(np.sort(numbers, axis=1), time)
        unit = ""
        with suppress(ValueError):
            unit = unit_named(str(rain.attrs.get("units", rain.attrs.get("Units", ""))))
        if is_models:
            more.append(
                f"{key}: its calendar is {time.attrs['calendar']}, so its seasons drift against years of 365.25 days"
            )
        stamps = np.pad(seconds[:, :1], ((0, 0), (0, 1)))
        ends = seconds[:, 1] if bounds is not None and (seconds[:, 1] > seconds[:, 0]).all() else None
        readings = Readings(
            key, record.file, f"variable {rain.name!r}", stamps, values, unit, ends=ends, has_codes=False
        )
        return replace(readings, notices=notices + more), {"name": rain.name, "is_models": is_models, **rain.attrs}


def read_cf(paths: Sequence[Path], record: Record, key: str, site: Location | None) -> Readings:
    """One file, or several that follow one another in time."""
    parts, about = zip(*(_read_one(path, record, key, site) for path in paths), strict=True)
    if len(units := {part.unit for part in parts}) > 1 and not record.units:
        raise InputError(f"{key}: the files of {record.file} differ in their units, {sorted(map(str, units))}")
    ends = [part.ends for part in parts if part.ends is not None]
    readings = replace(
        parts[0],
        stamps=np.concatenate([part.stamps for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        ends=np.concatenate(ends) if len(ends) == len(parts) else None,
        notices=list(dict.fromkeys(notice for part in parts for notice in part.notices))[:3],
    )
    return _by_ecmwf(readings, about[0], record) if about[0]["name"] == "tp" and readings.unit == "m" else readings


def _by_ecmwf(readings: Readings, about: dict[str, Any], record: Record) -> Readings:
    """ERA5 gives the hour that ends at each time; ERA5-Land sums since midnight. Their monthly means are per day."""
    key, steps = readings.key, np.diff(np.unique(readings.seconds))
    step = int(np.median(steps)) if len(steps) else DAY
    if step >= 28 * DAY and not record.units:
        if str(about.get("GRIB_stepType")) not in ("avgad", "avgid"):
            raise InputError(
                f'{key}: ERA5\'s monthly means say "m" and are per day; set {key}.units to "m/day" for those, or to "m" for totals'
            )
        readings.unit = "m/day"
    elif step > 3600 and "GRIB_stepType" in about and not record.units:
        readings.notices.append(
            f"{key}: each value is taken as its whole step's rain; if only some of ERA5's hours were chosen, set "
            f'{key}.units to "m/h"'
        )
    return replace(readings, stamps_end=step < DAY, may_accumulate=True)
