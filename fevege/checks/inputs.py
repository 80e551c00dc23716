"""A case with all its files read, ready to give parameters and first states at any points of the site."""

from __future__ import annotations

import numpy as np
import shapely

from fevege.case.boundaries import conditions_of
from fevege.case.case import Case, Event
from fevege.case.sources import EarlierRun, Map
from fevege.errors import InputError
from fevege.forcing.parameters import Forcing, map_values, read_forcing
from fevege.forcing.schedule import Schedule, Scheduled
from fevege.models.base import ANY_NUMBER, Definition, symbol_of
from fevege.models.place import TERRAIN
from fevege.models.terms import Field
from fevege.results.results import Results
from fevege.support.arrays import Flags, Floats
from fevege.support.formula import Formula
from fevege.terrain.crs import MetricCRS, transform
from fevege.terrain.outline import area_in_metres
from fevege.terrain.site import Site
from fevege.terrain.stretch import Stretch
from fevege.terrain.survey import Survey, survey
from fevege.terrain.topography import terrain_for, topography


def run_values(source: EarlierRun, key: str, metric_crs: MetricCRS, points: Floats, reach: float) -> Floats:
    """The field that `key` takes from an earlier run, at points in the metres of `metric_crs`."""
    try:
        results = Results(source.run)
        values, theirs = results.field(source.field or key.removeprefix("initial."), source.time), results._metric_crs
        if points.shape[1] == 2 and metric_crs != theirs:
            points = theirs.to_metres(transform(metric_crs.to_map(points), metric_crs.map_crs, theirs.map_crs))
        return results._interpolation(points, reach)(values)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def unfinished_starts(case: Case) -> list[str]:
    """A notice for each run whose last frame is taken, though it did not reach its end."""
    sources = [case.initial.source(name) for name in case.model.field_names()]
    runs = dict.fromkeys(each.run for each in sources if isinstance(each, EarlierRun) and each.time is None)
    return [f"initial: {notice}" for run in runs for notice in Results(run)._unfinished()]


class Inputs:
    """One rank reads them, and can send them to the others."""

    def __init__(self, case: Case, site: Site) -> None:
        self.site = site
        self.survey: Survey = survey(self.site)
        self.notices = self.site.notices
        sources = [(symbol_of(path), f"model.{path}", quantity, value) for path, quantity, value in case.model._walk()]
        sources += (
            [
                (each.symbol, each.key, each.quantity, each.source)
                for each in conditions_of(case.boundaries, Definition(case.model))
            ]
            if case.boundaries
            else []
        )
        self.parameters = {
            symbol: Scheduled(key, quantity, read_forcing(value, key, quantity, case.time.end, site, self.survey))
            for symbol, key, quantity, value in sources
        }
        self.stretches = [Stretch(each, f"boundaries.{index}", site) for index, each in enumerate(case.boundaries)]
        self.areas = [self._area(event, f"events.{index}") for index, event in enumerate(case.events)]
        self.longest_edges: dict[str, float] = {}
        """By plant: what its fronts need."""
        self.watched: list[str] = []
        """The plants that start on fine enough edges, but can spread to others."""

    def _area(self, event: Event, key: str) -> shapely.Geometry | None:
        if not event.is_given:
            return None
        shape = area_in_metres(event, key, self.site.metric_crs, self.notices)
        if not shape.intersects(self.site.simulated):
            raise InputError(f"{key}: its area lies outside the site")
        return shape

    def inside(self, index: int, points: Floats) -> Flags:
        """Which points an event reaches. An interval runs along y = 0."""
        if (area := self.areas[index]) is None:
            return np.ones(len(points), bool)
        shapely.prepare(area)
        return np.asarray(shapely.intersects_xy(area, np.pad(points, ((0, 0), (0, 2 - points.shape[1])))))

    def schedule(self, case: Case, definition: Definition, points: Floats) -> Schedule:
        parameters = {
            symbol: Scheduled(each.key, each.quantity, each.forcing.on(self.site, points))
            for symbol, each in self.parameters.items()
        }
        if used := [symbol for symbol in TERRAIN if symbol in definition.symbols]:
            found = topography(self.site, points)
            parameters |= {symbol: Scheduled(symbol.name, ANY_NUMBER, Forcing(found[symbol.name])) for symbol in used}
        events = [
            (each, self.inside(index, points) if each.is_given else None) for index, each in enumerate(case.events)
        ]
        return Schedule(parameters, events)

    def first_field(self, case: Case, field: Field, points: Floats) -> Floats:
        """Without noise. What rounding leaves just below 0 is taken as 0, unless the field is signed."""
        key = f"initial.{field.name}"
        match given := case.initial.source(field.name):
            case str():
                values = (formula := Formula(given)).at(key, points, 0.0, **terrain_for(formula, self.site, points))
            case Map():
                values = map_values(given, key, self.site, points)
            case EarlierRun():
                values = run_values(given, key, self.site.metric_crs, points, self.site.reach)
            case _:
                values = np.full(len(points), given or 0.0)
        if field.signed:
            return values
        if values.min(initial=0) < -1e-4 * abs(values).max(initial=0) - 1e-12:
            where = ", ".join(f"{place:.10g}" for place in points[values.argmin()])
            raise InputError(f"{key}: must not be negative, but is {values.min():.3g} at ({where})")
        return np.maximum(values, 0)
