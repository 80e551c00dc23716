"""Stepping on two time scales. The surface water leads with short steps, and the other fields follow with long ones.

While it leads it sees those fields extrapolated, plus what it has yet to hand them. It hands that over when it is dry, when
the state is to be written, or when waiting longer would exceed the tolerance. While it is dry it takes no steps.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fevege.forcing.schedule import Schedule
from fevege.models.arithmetic import evaluate
from fevege.models.time_scales import NOTHING, TimeScales
from fevege.operators.pointwise import Values
from fevege.operators.run_on import Scope
from fevege.operators.surface import SurfaceWater
from fevege.operators.system import System
from fevege.solvers.stepper import Stepper
from fevege.solvers.surface_history import DEPTH, FED, GREATEST, LOCAL, RECEIVED, SurfaceHistory
from fevege.solvers.surface_stepper import SurfaceStepper
from fevege.support.arrays import Floats

_TIMING = 2.0  # of the tolerance: the relative error that comes from handing water over at the wrong moment
_FORESIGHT = 3.0
"""Of the tolerance: the largest relative miss of the fields' extrapolation, which is about thrice its mean."""
_RESTART = 0.1  # of the tolerance: BDF2 restarts after every storm, and the errors of those steps all have one sign
_SMOOTH = 0.3  # BDF2 restarts where a source changes by more than this share


class Feed:
    """The schedule of the slow system: its own parameters, and `sources` that are constant from the time `since`."""

    varies_in_time = True

    def __init__(self, schedule: Schedule, scales: TimeScales, size: int) -> None:
        self._schedule, self._symbols = schedule, list(scales.sources.values())
        self.sources = self.earlier = np.zeros((len(self._symbols), size))
        self.since, self.next_stop, self.jumps_at, self.fix = -1.0, schedule.next_stop, schedule.jumps_at, schedule.fix

    def _with(self, values: Values, sources: Floats) -> Values:
        return {**values, **dict(zip(self._symbols, sources, strict=True))}

    def usual(self) -> Values:
        return self._with({**self._schedule.usual(), NOTHING: 0.0}, self.sources)

    def after(self, time: float) -> Values:
        return self._with(self._schedule.after(time), self.sources)

    def for_step(self, before: float | None, start: float, stop: float) -> Values | None:
        """As for any parameter, BDF2 takes in a source's exact integral if that is extrapolated from both steps' means."""
        if (values := self._schedule.for_step(before, start, stop)) is None:
            return None
        if before is None or start != self.since:
            return self._with(values, self.sources)
        return self._with(values, self.sources + (self.sources - self.earlier) * (stop - start) / (stop - before))


class _Extrapolation:
    """The slow fields that the surface depends on, from their present level."""

    def __init__(self) -> None:
        self.time = 0.0
        self.fixed: Scope = {}
        self.lines: dict[Any, tuple[Floats, Floats]] = {}

    def __call__(self, time: float) -> Scope:
        return self.fixed | {field: start + (time - self.time) * slope for field, (start, slope) in self.lines.items()}


class TwoScales:
    """Steps like a `Stepper`. In the slow one's states the surface water is 0."""

    def __init__(
        self,
        system: System,
        slow: Stepper,
        surface: SurfaceWater,
        past: SurfaceHistory | None,
        tolerance: float,
        max_step: float,
    ) -> None:
        """Without a `past`, the surface water is moved here from the slow one's state."""
        assert isinstance(system.schedule, Feed)
        is_new, count, size = past is None, len(surface.scales.sources), system.space.size
        past = past or SurfaceHistory(
            [slow.time], [np.zeros((RECEIVED + count, size))], np.zeros((FED + count, size)), [0 * slow.totals], [0.0]
        )
        self._system, self._feed, self._slow, self.surface, self.past = system, system.schedule, slow, surface, past
        self.history, self._tolerance, self._others = slow.history, tolerance, _Extrapolation()
        self.fast = SurfaceStepper(surface, past, self._others, tolerance, max_step)
        slow.restart_share = _RESTART
        self._index, self._takers = surface.scales.index, list(surface.scales.sources)
        self._seen = [i for i, field in enumerate(system.fields) if i != self._index and field in surface.terms.symbols]
        self._floors = np.array([-np.inf if field.signed else 0.0 for field in system.fields])[:, None]
        self._feed.sources = past.maps[FED:].copy()
        self._least_turnover = self._bare_turnover()
        if is_new:
            self.set_state(slow.state)
        self._extrapolate()

    def _bare_turnover(self) -> float:
        system = self._system
        bare = system.values | dict.fromkeys([*system.fields, *system.integrals], 0.0)
        with np.errstate(all="ignore"):
            rates = [
                evaluate(-system.equations[i].rate.diff(system.fields[i]), bare) + np.zeros(system.space.size)
                for i in self._takers
            ]
        means = (
            system.space.integral(np.nan_to_num(np.reshape(rates, (len(rates), system.space.size)))) / system.space.area
        )
        return float(abs(means).max(initial=system.pace))

    @property
    def time(self) -> float:
        return self.past.times[-1]

    @property
    def steps(self) -> int:
        return self._slow.steps + self.past.steps

    @property
    def state(self) -> Floats:
        state, level = self._slow.state.copy(), self.past.levels[-1]
        state[self._index] = level[DEPTH]
        state[self._takers] += level[RECEIVED:]
        return np.maximum(state, self._floors)

    @property
    def maps(self) -> Floats:
        """The greatest depth so far, and what flow has brought to each vertex, less what it has taken away."""
        level = self.past.levels[-1]
        return np.array([self.past.maps[GREATEST], level[DEPTH] - level[LOCAL]])

    @property
    def totals(self) -> Floats:
        return np.asarray(self._slow.totals + self.past.totals[-1])

    @property
    def corrections(self) -> Floats:
        return np.asarray(self._slow.corrections + self.past.corrections)

    def statistics(self) -> dict[str, Any]:
        found, name = self._slow.statistics(), self._system.names[self._index]
        found["linear_iterations"] = found["linear_iterations"] | {name: self.fast.solver.iterations}
        return found | {
            "storms": self.past.storm,
            "surface_steps": self.past.steps,
            "rejected_surface_steps": self.past.rejected,
        }

    def set_state(self, state: Floats) -> None:
        """After `settle`."""
        past, level, state = self.past, self.past.levels[-1], state.copy()
        if self._system.space.comm.allreduce(bool((state[self._index] != level[DEPTH]).any())):
            level[LOCAL] += state[self._index] - level[DEPTH]
            level[DEPTH], past.step = state[self._index], 0.0
            mean = float(self._system.space.integral(level[DEPTH])) / self._system.space.area
            past.is_wet, past.upslope[-1] = mean > 0, mean
            np.maximum(past.maps[GREATEST], level[DEPTH], out=past.maps[GREATEST])
        state[self._index] = 0.0
        self._slow.set_state(state)
        past.forget()
        self._extrapolate()

    def _extrapolate(self) -> None:
        slow, others, system = self.history, self._others, self._system
        others.time, state, slopes = slow.times[-1], slow.states[-1], np.zeros_like(slow.states[-1])
        if len(slow.totals) > 1:
            slopes = (state - slow.states[-2]) / (slow.times[-1] - slow.times[-2])
            slopes[self._takers] -= self._feed.sources
        others.lines = {system.fields[i]: (state[i], slopes[i]) for i in self._seen}
        if integrals := self.surface.scales.integrals:
            scope = system.scope(state, integrals)
            others.fixed = {each: scope[each] for each in integrals}

    def step(self, until: float) -> None:
        """Take one accepted step on either scale, not past `until`."""
        past, now = self.past, self.time
        until = self._feed.next_stop(now, until)
        stop, turnover = self.surface.schedule.next_stop(now, until), max(past.turnover, self._least_turnover)
        is_brief = past.waiting.size and (stop - self.history.times[-1]) * turnover < _TIMING * self._tolerance
        if not (past.is_wet or past.upslope[-1] or is_brief or self.fast.supplies(stop)[1]):
            self._hand_over()
            self._set_sources(0 * self._feed.sources)
            self._step_slowly(stop)
            past.lag = 0.0
            return self.fast.rest(max(now, self.history.times[-1]))
        if not past.waiting.size:
            self._catch_up()
            self._extrapolate()
            past.waiting, past.lag = np.zeros((2, len(self._takers) + 1)), past.lag or self._tolerance**0.5 / turnover
        start = self.history.times[-1]
        limit = stop if stop - start < 1.3 * past.lag else start + past.lag
        self.fast.step(limit, until)
        errors = self._timing_errors(now, turnover)
        if self.time == until or self.time >= start + past.lag or min(errors) > _TIMING * self._tolerance:
            self.settle()

    def _sizes(self, values: Floats) -> Floats:
        space = self._system.space
        return np.sqrt(space.integral(values**2) / space.area)

    def _timing_errors(self, before: float, turnover: float) -> tuple[float, float]:
        """If what waits were handed over all at once at the start of the wait, and if it were spread evenly over that.

        An amount that comes a time dt too early is too small by turnover * dt of itself.
        """
        past, received = self.past, self.past.levels[-1][RECEIVED:]
        sizes, wholes = self._sizes(np.array([received, received + self._slow.state[self._takers]]))
        sizes, wholes, wait = np.append(sizes, 0), np.append(wholes, 0) + 1e-300, self.time - self.history.times[-1]
        past.waiting = np.array([sizes, past.waiting[1] + (past.waiting[0] + sizes) / 2 * (self.time - before)])
        at_once, evenly = (
            turnover * (abs(share * sizes * wait - past.waiting[1]) / wholes).max() for share in (1, 0.5)
        )
        return float(at_once), float(evenly)

    def _set_sources(self, sources: Floats) -> None:
        feed = self._feed
        change, size = self._sizes(np.array([sources - feed.sources, sources + feed.sources]))
        if (change > _SMOOTH * size / 2).any():
            self.history.forget()
        feed.earlier, feed.sources, feed.since = feed.sources, sources, self.history.times[-1]
        self.past.maps[FED:] = sources

    def _hand_over(self) -> None:
        """All at once if that is accurate enough, which saves steps, and otherwise as a source until the present."""
        past, slow = self.past, self.history
        if not past.waiting.size:
            return
        at_once, _ = self._timing_errors(self.time, max(past.turnover, self._least_turnover))
        received, past.waiting = past.levels[-1][RECEIVED:].copy(), np.zeros((2, 0))
        for level in past.levels:
            level[RECEIVED:] -= received
        if at_once > _TIMING * self._tolerance or (past.is_wet and self._sizes(self._feed.sources).any()):
            self._set_sources(received / (self.time - slow.times[-1]))
            return self._catch_up()
        state = slow.states[-1].copy()
        state[self._takers] += received
        self._set_sources(0 * received)
        self._slow.set_state(np.maximum(state, self._floors))

    def _step_slowly(self, until: float) -> None:
        self._slow.step(until)
        self.past.turnover = self._slow.turnover

    def _catch_up(self) -> None:
        while self.history.times[-1] < self.time:
            self._step_slowly(self.time)

    def settle(self) -> None:
        """Bring the other fields up to the present, and choose how far they may fall behind next."""
        past, wait, was_waiting = self.past, self.time - self.history.times[-1], self.past.waiting.size
        expected, received = (
            self._others(self.time),
            dict(zip(self._takers, past.levels[-1][RECEIVED:].copy(), strict=True)),
        )
        self._hand_over()
        self._catch_up()
        if was_waiting:
            state, fields = self._slow.state, self._system.fields
            pairs = [(state[i] - expected[fields[i]] - received.get(i, 0.0), state[i]) for i in self._seen]
            miss = max((top / (bottom + 1e-300) for top, bottom in map(self._sizes, map(np.array, pairs))), default=0.0)
            allowed = 0.8 * wait * math.sqrt(_FORESIGHT * self._tolerance / (miss + 1e-300))
            past.lag = min(max(allowed, 0.3 * past.lag), max(past.lag, 2 * wait))
        self._extrapolate()
