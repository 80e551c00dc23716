"""A parameter's value in space and time."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any

import numpy as np

from fevege.case.sources import Map, RandomField, Record, Seasons, Storms
from fevege.errors import InputError
from fevege.forcing import formula_scan
from fevege.forcing.grids.location import Location
from fevege.forcing.pulses import DAYS_IN_YEAR, MAX_PULSES, Pulses, random_storms
from fevege.forcing.rain_record import read_record
from fevege.forcing.random_fields import random_values
from fevege.models.base import Quantity
from fevege.support.arrays import Floats, Integers
from fevege.support.formula import Formula
from fevege.terrain.raster import Raster
from fevege.terrain.site import Site
from fevege.terrain.surface import RasterSurface
from fevege.terrain.survey import Survey
from fevege.terrain.topography import terrain_for

type Value = Floats | float

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SCAN = 1 / (8 * DAYS_IN_YEAR)  # between the samples of a formula in t
_MOST_SAMPLES = 1_000_000


def map_values(table: Map, key: str, site: Site, points: Floats) -> Floats:
    """A raster at points of the site. An interval runs along y = 0."""
    surface = RasterSurface(
        Raster(table.file, key, table.band, table.layer), site.metric_crs, site.reach, factor=table.scale
    )
    return surface(np.pad(points, ((0, 0), (0, 2 - points.shape[1]))))


class Forcing:
    """Made once from the case, without the mesh; `on` then ties it to a rank's points.

    Steps must end on each of the `stops`. At those that are also `jumps` the value is not continuous.
    """

    varies_in_time = False
    pulses: Pulses | None = None
    stops: Floats = np.empty(0)
    jumps: Floats = np.empty(0)

    def __init__(self, value: Value) -> None:
        self._value = value

    def on(self, site: Site, points: Floats) -> Forcing:
        return self

    def at(self, time: float) -> Value:
        return self._value

    def over(self, start: float, stop: float) -> Value:
        """The mean over a span that has no stop inside it."""
        return self.at((start + stop) / 2)

    def usual(self) -> Value:
        """The mean in the long run."""
        return self._value

    def extremes(self) -> tuple[float, float]:
        """As far as they are known before the run."""
        return float(np.min(self._value, initial=np.inf)), float(np.max(self._value, initial=-np.inf))


class _Mapped(Forcing):
    def __init__(self, source: Map | Formula, key: str) -> None:
        self._source, self._key = source, key

    def on(self, site: Site, points: Floats) -> Forcing:
        source, key = self._source, self._key
        if isinstance(source, Formula):
            return Forcing(source.at(key, points, 0.0, **terrain_for(source, site, points)))
        return Forcing(map_values(source, key, site, points))


class _Random(Forcing):
    def __init__(self, table: RandomField, key: str, quantity: Quantity) -> None:
        self._values = functools.partial(random_values, table, key, quantity)

    def on(self, site: Site, points: Floats) -> Forcing:
        return Forcing(self._values(points, site.period))


class _Pulsed(Forcing):
    varies_in_time = True

    def __init__(self, pulses: Pulses, mean: float) -> None:
        super().__init__(mean)
        self.pulses = self._pulses = pulses
        self.stops = self.jumps = pulses.jumps

    def at(self, time: float) -> Value:
        return self._pulses.at(time)


class _Changing(Forcing):
    """A formula in t. It is scanned beforehand at a few places, so that no step can stride over a burst."""

    varies_in_time = True

    def __init__(self, formula: Formula, key: str, until: float, site: Site, probes: Floats) -> None:
        self._formula, self._key = formula, key
        self._points, self._terrain = probes, terrain_for(formula, site, probes)
        self._local = bool(formula.variables - {"t"})
        even = np.linspace(0, until, int(np.clip(until / _SCAN, 1024, _MOST_SAMPLES)) + 1)
        places = self._places(np.linspace(0, len(probes) - 1, 7 if self._local else 1).astype(int))
        marks = [formula_scan.landmarks(part, even) for place in places for part in formula.inner_parts("t", **place)]
        landmarks = np.unique(np.concatenate([[0.0], *marks]))
        if self._local:  # a storm may miss all those places
            places += self._liveliest(landmarks)
        jumps, stops, extremes = [], [], []
        for place in places:
            profile = functools.partial(self._profile, place)
            times = np.union1d(even, bursts := formula_scan.bursts(profile, even, values := profile(even), landmarks))
            values = profile(times) if len(bursts) else values
            jumps.append(formula_scan.jumps(profile, times, values))
            stops += [bursts, _clear_of(jumps[-1], times[formula_scan.turns(values)], 1.5 * even[1])]
            extremes += [values.min(), values.max()]
        self._range, found = (float(min(extremes)), float(max(extremes))), np.sort(np.concatenate(jumps))
        self.jumps = found[np.diff(found, prepend=0) > 1e-9 * found]
        self.stops = np.union1d(self.jumps, _clear_of(self.jumps, np.concatenate(stops), 1e-9 * until))
        self._samples = even[:-1][:: len(even) // 499] + even[1] / 2
        pieces = np.union1d(even, self.stops)
        gauss = (pieces[1:] + pieces[:-1] + np.outer([-1, 1], np.diff(pieces)) / 3**0.5) / 2
        self._mean = float(self._profile(places[0], gauss).mean(axis=0) @ np.diff(pieces) / until)

    def _profile(self, place: dict[str, float], times: Floats) -> Floats:
        return self._formula(self._key, **place, t=times)

    def _liveliest(self, times: Floats) -> list[dict[str, float]]:
        """The few places where the formula is greatest at some of `times`."""
        some = times[:: len(times) // 200 + 1]
        return self._places(np.unique([np.argmax(self.at(time)) for time in some])[:20])

    def _places(self, chosen: Integers) -> list[dict[str, float]]:
        points = self._points
        known = {"x": points[:, 0], "y": points[:, -1] * (points.shape[1] - 1), **self._terrain}
        return [{name: values[index] for name, values in known.items()} for index in chosen]

    def on(self, site: Site, points: Floats) -> Forcing:
        bound = copy.copy(self)
        bound._points, bound._terrain = points, terrain_for(self._formula, site, points)
        return bound

    def at(self, time: float) -> Value:
        return (
            self._formula.at(self._key, self._points, time, **self._terrain)
            if self._local
            else float(self._formula(self._key, t=time))
        )

    def over(self, start: float, stop: float) -> Value:
        times = start + (stop - start) * (_NODES + 1) / 2
        if not self._local:
            return float(_WEIGHTS @ self._formula(self._key, t=times) / 2)
        return sum(weight / 2 * self.at(time) for weight, time in zip(_WEIGHTS, times, strict=True))

    def usual(self) -> Value:
        return sum(self.at(time) for time in self._samples) / len(self._samples) if self._local else self._mean

    def extremes(self) -> tuple[float, float]:
        return self._range


def _clear_of(jumps: Floats, times: Floats, distance: float) -> Floats:
    """Those of `times` that have no jump within `distance`."""
    return times[np.append(jumps, np.inf)[np.searchsorted(jumps, times - distance)] > times + distance]


class _Seasonal(Forcing):
    varies_in_time = True

    def __init__(self, table: Seasons, key: str, until: float) -> None:
        super().__init__(table.mean)
        if until / table.period > MAX_PULSES / 4:
            raise InputError(f"{key}: the run would have more than the limit of {MAX_PULSES // 4:,} cycles")
        self._table = table
        quarter = table.period / 4
        self.stops = table.peak % quarter + quarter * np.arange(math.ceil(until / quarter) if table.amplitude else 0)

    def at(self, time: float) -> Value:
        return self.over(time, time)

    def over(self, start: float, stop: float) -> Value:
        table = self._table
        wave = np.cos(2 * np.pi * ((start + stop) / 2 - table.peak) / table.period) * np.sinc(
            (stop - start) / table.period
        )
        return float(table.mean * (1 + table.amplitude * wave))

    def extremes(self) -> tuple[float, float]:
        return self.at(self._table.peak + self._table.period / 2), self.at(self._table.peak)  # type: ignore[return-value]


def read_forcing(value: Any, key: str, quantity: Quantity, until: float, site: Site, ground: Survey) -> Forcing:
    """From a case's entry, for a run that ends at `until`. What was assumed goes into the site's notices."""
    match value:
        case Storms():
            return _Pulsed(random_storms(value, until, key), value.mean)
        case RandomField():
            if (length := value.correlation_length) < site.resolution:
                site.notices.append(
                    f"{key}.correlation_length, {length:g}, is shorter than the mesh's edges, so the vertices miss its detail"
                )
            return _Random(value, key, quantity)
        case Seasons():
            return _Seasonal(value, key, until)
        case Record():
            if (unit := quantity.unit) != "mm/yr":
                raise InputError(
                    f"{key}: a record gives mm/yr, but this parameter's unit is {unit}; for one time of a grid, set {key}.band"
                )
            pulses = read_record(value, key, site.notices, Location(site.metric_crs, ground.points, ground.weights))
            length = float(pulses.edges[-1])
            if until > 1.001 * length + 4 / DAYS_IN_YEAR and not value.repeat:  # years of 365 days are let pass
                raise InputError(
                    f"{key}: the record spans {length:.6g} yr and the run {until:g}; set {key}.repeat = true, or end earlier"
                )
            return _Pulsed(pulses.repeated(until, key) if value.repeat else pulses, pulses.total / length)
        case Map():
            site.notices += Raster(value.file, key, value.band, value.layer).other_bands(value.band)
            return _Mapped(value, key)
        case str():
            if "t" in (formula := Formula(value)).variables:
                return _Changing(formula, key, until or 1.0, site, ground.points)
            return _Mapped(formula, key) if formula.variables else Forcing(float(formula(key)))
    return Forcing(value)
