"""All of a model's parameters at some points, through time, with the changes that events make."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy

from fevege.case.case import Event
from fevege.errors import InputError
from fevege.forcing.parameters import Forcing, Value
from fevege.models.base import Quantity, symbol_of
from fevege.support.arrays import Flags

_SAME_TIME = 1e-11  # relative


def same_time(one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_TIME * other


@dataclass
class Scheduled:
    """A parameter at some points, with the changes that events make to it."""

    key: str
    quantity: Quantity
    forcing: Forcing
    changes: list[tuple[float, Flags | None, float]] = field(default_factory=list)

    def changed(self, value: Value, time: float) -> Value:
        for when, inside, new in self.changes:
            if when <= time:
                value = new if inside is None else np.where(inside, new, value)
        return value

    def complaint(self, value: Value) -> str | None:
        if not isinstance(value, np.ndarray):
            return self.quantity.complaint(value, value)
        return self.quantity.complaint(value.min(), value.max()) if value.size else None

    def checked(self, value: Value, when: str = "") -> Value:
        if complaint := self.complaint(value):
            raise InputError(f"{self.key}: {complaint}{when}")
        return value


def _after(time: float, parameters: Mapping[sympy.Symbol, Scheduled]) -> dict[sympy.Symbol, Value]:
    time = time * (1 + 2 * _SAME_TIME) + 1e-300
    return {symbol: each.changed(each.forcing.at(time), time) for symbol, each in parameters.items()}


class Schedule:
    """`parameters` are the model's and the boundaries'. `events` come with the points that each reaches, or None for all."""

    def __init__(
        self, parameters: Mapping[sympy.Symbol, Scheduled], events: Sequence[tuple[Event, Flags | None]]
    ) -> None:
        self._parameters, self._events = parameters, events
        for each in self._parameters.values():
            if (extremes := each.forcing.extremes())[0] <= extremes[1]:
                each.checked(np.array(extremes))
        for event, inside in sorted(events, key=lambda pair: pair[0].time):
            for path, value in event.changes.items():
                self._parameters[symbol_of(path)].changes.append((event.time, inside, value))
        self._index()

    def _index(self) -> None:
        self._moving = {symbol: each for symbol, each in self._parameters.items() if each.forcing.varies_in_time}
        self._scheduled = {symbol: each for symbol, each in self._parameters.items() if each.changes}
        times = np.array([event.time for event, _ in self._events])
        self._jumps = np.unique(np.concatenate([times, *(each.forcing.jumps for each in self._moving.values())]))
        self._stops = np.unique(np.concatenate([times, *(each.forcing.stops for each in self._moving.values())]))

    def fix(self, values: Mapping[sympy.Symbol, float], time: float) -> None:
        """From `time` on, these parameters have these values everywhere, until a later event changes them."""
        for symbol, value in values.items():
            each = self._parameters[symbol]
            each.forcing, each.changes = (
                Forcing(value),
                [one for one in each.changes if one[0] > time * (1 + _SAME_TIME)],
            )
        self._index()

    def following(self, symbols: Collection[sympy.Symbol]) -> Schedule:
        """The same, with all other parameters at their means."""
        parameters = {
            symbol: Scheduled(
                each.key, each.quantity, each.forcing if symbol in symbols else Forcing(each.forcing.usual())
            )
            for symbol, each in self._parameters.items()
        }
        return Schedule(parameters, self._events)

    @property
    def varies_in_time(self) -> bool:
        return bool(self._moving or self._scheduled)

    def next_stop(self, time: float, until: float) -> float:
        """Where the step from `time` must end at the latest. A stop within rounding of either end is that end."""
        index = self._stops.searchsorted(time * (1 + _SAME_TIME), side="right")
        stop = float(self._stops[index]) if index < len(self._stops) else until
        return until if stop > until * (1 - _SAME_TIME) else stop

    def jumps_at(self, time: float) -> bool:
        index = self._jumps.searchsorted(time * (1 - _SAME_TIME))
        return bool(index < len(self._jumps) and same_time(self._jumps[index], time))

    def usual(self) -> dict[sympy.Symbol, Value]:
        """Every parameter's mean in the long run, without events."""
        return {symbol: each.checked(each.forcing.usual()) for symbol, each in self._parameters.items()}

    def after(self, time: float) -> dict[sympy.Symbol, Value]:
        """Those that ever change, just after `time`."""
        return _after(time, self._moving | self._scheduled)

    def events_after(self, time: float) -> dict[sympy.Symbol, Value]:
        """The same, for those that only events change."""
        return _after(time, {symbol: each for symbol, each in self._scheduled.items() if symbol not in self._moving})

    def for_step(self, before: float | None, start: float, stop: float) -> dict[sympy.Symbol, Value] | None:
        """Values with which a step takes in each parameter's exact integral, and so exactly the rain that falls.

        For backward Euler that is the step's mean. For BDF2, whose previous step began at `before`,
        it is extrapolated from both steps' means; None if that overshoots what the parameter allows.
        """
        values = {}
        for symbol, each in self._moving.items():
            value = each.checked(each.forcing.over(start, stop), f" at t = {stop:.6g}")
            if before is not None:
                value = value + (value - each.forcing.over(before, start)) * (stop - start) / (stop - before)
                if each.complaint(value):
                    return None
            values[symbol] = each.changed(value, (start + stop) / 2)
        return values
