"""Rain from a stack of rasters, each file or band of which is named by its date."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window

from fevege.case.sources import Record
from fevege.errors import InputError
from fevege.forcing.gauges.dates import FIRST_YEAR, Stamp, from_parts, parse_formatted
from fevege.forcing.grids.location import Location, off_grid, site_mean
from fevege.forcing.readings import UNDATED, Readings
from fevege.support.arrays import Floats, Integers
from fevege.support.dated_files import date_in, dated_bands
from fevege.support.depths import unit_named
from fevege.terrain.raster import apply
from fevege.terrain.raster_source import opened_raster


def _stamps(names: list[str], record: Record, key: str) -> list[Stamp]:
    if record.date_format:
        stamps = parse_formatted(names, record.date_format, record.first_year or FIRST_YEAR)
    else:
        dates, stamps = [date_in(name) or () for name in names], []
        numbered = max((int(date[2]) for date in dates if len(date) == 3 and len(date[2]) == 1), default=0)
        with suppress(ValueError, TypeError):
            for date in dates:
                year, month, day, hour, minute = (int(part) if part else None for part in (*date, *[""] * 5)[:5])
                day = day and (1 + (day - 1) * (5 if numbered > 3 else 10) if numbered else day)
                stamp = from_parts(year, month, day)  # type: ignore[arg-type]
                stamps.append(stamp._replace(seconds=stamp.seconds + 3600 * (hour or 0) + 60 * (minute or 0)))
    if len(stamps) < len(names):
        raise InputError(
            f"{key}: found no date in the name {names[len(stamps)]!r}; name files or bands like rain_2001-01-31, "
            f'or set {key}.date_format to the whole name\'s pattern, such as "rain%d%m%y.tif"'
        )
    return stamps


def _at_site(
    file: rasterio.DatasetReader, site: Location, key: str, known: dict[object, tuple[Window, Integers, Floats]]
) -> tuple[Floats, Floats]:
    """[band, cell] and each cell's share of the site. `known` remembers where that is on each grid."""
    if (grid := (file.transform, file.shape, str(file.crs))) not in known:
        west, south, east, north = file.bounds
        looks_like_degrees = file.crs is None and max(abs(south), abs(north)) <= 90.1 and -180.1 <= west < east <= 360.1
        crs = (
            pyproj.CRS(4326)
            if looks_like_degrees and site.metric_crs.map_crs
            else file.crs and pyproj.CRS(file.crs.to_wkt())
        )
        places = site.on_grid(crs, (west + east) / 2, key)
        cells = np.floor(apply(~file.transform, places))[:, ::-1]
        if (outside := ~((cells >= 0) & (cells < file.shape)).all(axis=1)).any():
            raise off_grid(key, file.name, places[outside][0], list(file.bounds))
        distinct, shares = site.shares(cells.astype(int))
        low, high = distinct.min(axis=0), distinct.max(axis=0) + 1
        known[grid] = Window(*low[::-1].tolist(), *(high - low)[::-1].tolist()), distinct - low, shares
    window, cells, shares = known[grid]
    stored = file.read(window=window, masked=True).astype(float).filled(np.nan)[:, *cells.T]
    stored[(stored <= -99) | (stored > 1e19)] = np.nan
    return stored * np.array(file.scales)[:, None] + np.array(file.offsets)[:, None], shares


def read_stack(sources: Sequence[str], record: Record, key: str, site: Location | None) -> Readings:
    """`sources` are GDAL's names of the files."""
    if site is None:
        raise InputError(f"{key}: {record.file} is a grid; set {key}.at = [longitude, latitude]")
    names, values, units, known = list[str](), [], set(), dict[object, tuple[Window, Integers, Floats]]()
    for source in sources:
        with opened_raster(source, key, lone=len(sources) > 200) as file:
            if file.count > 1 and not (dated_bands(file.descriptions) or record.date_format):
                raise InputError(
                    f"{key}: the {file.count} bands of {source} are not each named by a date, such as 2001-01-31"
                )
            names += [text or "" for text in file.descriptions] if file.count > 1 else [Path(source).name]
            cells, shares = _at_site(file, site, key, known)
            values.append(cells)
            units |= {unit for unit in (*file.units, file.tags().get("units"), file.tags(1).get("units")) if unit}
        if len({each.shape[1] for each in values[-2:]}) > 1:
            raise InputError(f"{key}: {source} has another grid than the files before it")
    mean, notices = site_mean(np.concatenate(values), shares, key)
    unit = None if not units else ""
    with suppress(ValueError):
        unit = unit_named(*units) if len(units) == 1 else unit
    name, stamps = f"the stack of {len(names):,} rasters", _stamps(names, record, key)
    return Readings(
        key, record.file, name, UNDATED, mean, unit, where=lambda row: repr(names[row]), notices=notices
    ).dated(stamps)
