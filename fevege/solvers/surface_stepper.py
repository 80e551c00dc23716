"""The short steps: adaptive BDF2 for surface water that wets and dries."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fevege.errors import SolveError
from fevege.models import place
from fevege.operators.run_on import Scope
from fevege.operators.surface import SPEED, UPSLOPE, SurfaceWater
from fevege.operators.surface_terms import NEW_DEPTH, STEP, WETNESS
from fevege.solvers.predictor import lagrange
from fevege.solvers.sheet_solver import SheetSolver
from fevege.solvers.step import MOST_GROWTH, WATER_ALLOWANCE, StepFailed, step_end
from fevege.solvers.surface_history import (
    DEBT,
    DEPTH,
    GREATEST,
    INFILTRATED,
    LOCAL,
    NET_INFLOW,
    RECEIVED,
    SurfaceHistory,
)
from fevege.solvers.surface_loops import accumulate, drying_miss, finish, linear_terms, look_ahead
from fevege.support.arrays import Floats
from fevege.support.parallel import reduce, shared, span
from fevege.support.times import HOUR, YEAR

STORM_GAP = 6 * HOUR / YEAR  # without rain, after which the next is a new storm
_DRIZZLE = 1e-3  # m/yr: less is no rain
_THIN = 1e-4  # m. Errors count against the depth plus this, plus half of the storm's greatest mean depth
_PILED = 2.0
"""Errors in long runs count against so many standard deviations of piled-up water, whose fronts the mesh smears."""
_FIRST_STEP = 20 / YEAR
_FIRST_CHANGE = 0.15  # of the depth, in the step after the rain changes
_SHORTEST = 1e-6 / YEAR
_MOST_FAILURES = 25
_WATCHED = 0.005  # of water's allowance, in a storm that is itself the object of the run
_SOON = 12 * HOUR / YEAR  # a storm is, if the state is written within this time
_FAINT, _PLAIN = 5e-4, 0.05  # a pattern in the depth is followed closely between these shares of it
_RESIDUAL = 0.25  # of the allowance, as a share of the water in a step
_OVERDRAWN = 0.01
"""Of the tolerance: if more of the storm's water is negative in BDF2's history, backward Euler is used."""
_MOST_PASSING = 8.0  # of the depth: water beyond that only passes through, and a debt from it could never be repaid
_UNACCOUNTED = 1e-6  # the share of that water which a step that is written may still owe

type Others = Callable[[float], Scope]
"""The other fields and their integrals at a time, without what they have yet to be handed."""


class SurfaceStepper:
    def __init__(
        self, surface: SurfaceWater, history: SurfaceHistory, others: Others, tolerance: float, max_step: float
    ) -> None:
        self._surface, self.history, self._others = surface, history, others
        self._tolerance, self._max_step, self.solver = tolerance, max_step, SheetSolver(surface.network)
        scales = surface.scales
        self._metre, self._depth = scales.flow.per_metre, scales.depth
        received = {scales.definition.fields[field]: RECEIVED + row for row, field in enumerate(scales.sources)}
        self._rows = {
            symbol: row
            for symbol, row in (received | {place.INFILTRATED: INFILTRATED}).items()
            if symbol in surface.terms.symbols
        }
        self._ahead, self._guesses = np.empty_like(history.levels[-1]), np.empty((2, surface.space.size))
        self.outflow: Floats | None = None
        """At the network's outlets, at the end of the last step; None if nothing flowed in it."""
        self.rain = 0.0
        """The site's mean in that step."""

    def _scope(self, values: Scope, time: float, level: Floats) -> Scope:
        scope = values | self._others(time) | {self._depth: level[DEPTH], UPSLOPE: 0.0, SPEED: 0.0}
        amounts = {symbol: scope.get(symbol, 0.0) + level[row] for symbol, row in self._rows.items()}
        return scope | amounts | {before: amounts[symbol] for symbol, before in self._surface.terms.before.items()}

    def supplies(self, until: float) -> list[float]:
        """From now until then, when the forcing has no stop between: the mean rain, and all that the surface gains."""
        now, surface = self.history.times[-1], self._surface
        values = surface.values_for(None, now, until)
        assert values is not None
        return list(
            reduce(surface.space.comm, surface.supplies(self._scope(values, now, self.history.levels[-1]))).tolist()
        )

    def rest(self, until: float) -> None:
        """Let time pass while the surface is dry, and gains nothing."""
        self.history.forget()
        self.history.times, self.outflow, self.rain = [until], None, 0.0

    def _start(self, until: float) -> None:
        """Add a level just before the present, on the tangent. Flow goes on as in the last step."""
        past, surface, now = self.history, self._surface, self.history.times[-1]
        level, lead = past.levels[-1], max(1e-3 / YEAR, 16 * math.ulp(now))
        scope = self._scope(surface.values_after(now), now, level) | {
            STEP: min(past.first_step or _FIRST_STEP, until - now)
        }
        surface.terms.solve_implicit(scope)
        source, capacity, decay, _ = surface.terms.coefficients(scope)
        before, rate = level.copy(), source - capacity - decay * level[DEPTH] + past.maps[NET_INFLOW]
        rate += 0.0 if past.is_wet else surface.inflow(scope)
        before[DEPTH] -= (now - (now - lead)) * rate
        past.times.insert(0, now - lead)
        past.levels.insert(0, before)
        if past.is_wet:
            depth, pace = np.sqrt(surface.space.integral(np.array([level[DEPTH] + _THIN * self._metre, rate]) ** 2))
            past.step = min(past.step or _FIRST_STEP, _FIRST_CHANGE * depth / (pace + 1e-100))
        elif span(surface.space.comm, rate)[1] > 0:
            past.step = min(past.step or math.inf, past.first_step or _FIRST_STEP)
        else:
            past.step = until - now

    def step(self, until: float, written: float) -> None:
        """Take one accepted step, not past `until`, before which the forcing has no stop. No state is needed before `written`."""
        past, now, reason = self.history, self.history.times[-1], ""
        allowance = WATER_ALLOWANCE * self._tolerance * (_WATCHED if written - now < _SOON else 1)
        if now - past.last_rain > STORM_GAP and self.supplies(min(until, now + STORM_GAP))[0] > _DRIZZLE * self._metre:
            past.contrast = past.unevenness / past.peak if past.peak else past.contrast
            past.storm, past.storm_start, past.peak, past.unevenness = past.storm + 1, now, 0.0, 0.0
            past.standing = float(self._surface.space.integral(past.levels[-1][DEPTH])) / self._surface.space.area
            past.forget()
            past.levels[-1][INFILTRATED] = 0.0
        if len(past.times) == 1:
            self._start(until)
        for failures in range(_MOST_FAILURES):
            length = min(
                past.step, self._max_step, MOST_GROWTH * (now - past.times[-2]) if len(past.totals) > 1 else math.inf
            )
            time = step_end(now, length, until)
            if time - now < max(_SHORTEST, 8 * math.ulp(now)) and time < until:
                break
            try:
                after, error, order = self._attempt(time, allowance, is_written=time == written)
            except StepFailed as failure:
                reason, past.step = str(failure), (time - now) / 4
            else:
                factor = 0.85 * (error + 1e-12) ** (-1 / (order + 1))
                past.step = (time - now) * min(max(factor, 0.1), 1 if failures else 4)
                if error <= 1:
                    return self._accept(after)
                reason = "its depth changes too fast"
            past.rejected += 1
        raise shared(
            SolveError(
                f"the overland flow cannot be followed past t = {now:.9g}, even with a step of {past.step * YEAR:.2g} s: {reason}; "
                "check the rain, the roughness and the ground, or raise solver.tolerance"
            )
        )

    def _accept(self, after: dict[str, Any]) -> None:
        past, space = self.history, self._surface.space
        if after["is_wet"] and not past.is_wet:
            past.first_step = min(past.step, 2 * (after["times"][-1] - past.times[-1]))
        self.outflow, self.rain, past.maps[NET_INFLOW] = (after.pop(key) for key in ("outflow", "rain", "net_inflow"))
        vars(past).update(after)
        past.steps, level = past.steps + 1, past.levels[-1]
        past.last_rain = past.times[-1] if self.rain > _DRIZZLE * self._metre else past.last_rain
        np.maximum(past.maps[GREATEST], level[DEPTH], out=past.maps[GREATEST])
        if not past.is_wet:  # what is still owed is written off
            past.corrections = (
                past.corrections + space.integral(np.maximum([-level[DEBT], level[DEBT]], 0)) / space.area
            )
            level[LOCAL] -= level[DEBT]
            level[DEBT] = past.maps[NET_INFLOW] = 0.0
        if not past.is_wet or self._surface.schedule.jumps_at(past.times[-1]):
            past.forget()

    def _pattern_share(self, unevenness: float, peak: float) -> float:
        """Errors also count against this share of the depth, so that the faint pattern of young bands is followed."""
        contrast = max(unevenness / (peak + 1e-300), self.history.contrast)
        return _FAINT + contrast * (0.5 + contrast / _PLAIN)

    def _look_ahead(self, values: Scope, time: float, order: int, step: float, lead: float) -> tuple[Floats, Scope]:
        """BDF2's history, and the values with which a step's coefficients are found."""
        past, terms, ahead = self.history, self._surface.terms, self._ahead
        level, weights = np.empty_like(ahead), np.array(lagrange(past.times[-order - 1 :], time))
        ratio = (time - past.times[-1]) / (past.times[-1] - past.times[-2])
        look_ahead(past.levels[0], *past.levels[-2:], weights, lead, ratio, level, ahead, self._guesses)
        scope = self._scope(values, time, ahead) | {STEP: step}
        scope |= {
            before: np.maximum(scope[symbol] + level[self._rows[symbol]] - ahead[self._rows[symbol]], 0)
            for symbol, before in terms.before.items()
        }
        terms.solve_implicit(scope)
        return level, scope

    def _attempt(
        self, time: float, allowance: float, *, is_written: bool, by_euler: bool = False
    ) -> tuple[dict[str, Any], float, int]:
        """What changes if the step to `time` is taken, its error over the tolerance, and its order."""
        past, surface, now = self.history, self._surface, self.history.times[-1]
        space, terms, length, present = surface.space, surface.terms, time - now, past.levels[-1]
        values = surface.values_for(past.times[-2], now, time) if len(past.totals) > 1 and not by_euler else None
        order, ratio = (1, 0.0) if values is None else (2, length / (now - past.times[-2]))
        values = values or surface.values_for(None, now, time)
        assert values is not None
        step, lead = length * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)

        def remembered(levels: list[Any]) -> Any:
            """BDF2 is  new = remembered + step * rate."""
            return levels[-1] + lead * (levels[-1] - levels[0])

        level, scope = self._look_ahead(values, time, order, step, lead)
        source, capacity, decay, speed = terms.coefficients(scope)
        upslope = 0.0
        if surface.has_hillslope:
            gain, loss = space.integral(np.array([source - capacity, decay])) / space.area
            upslope = max(remembered(past.upslope) + step * gain, 0.0) / (1 + step * loss)
        scope |= {UPSLOPE: upslope, SPEED: speed}
        stored, (diagonal, sink) = level[DEPTH] + level[DEBT], np.empty((2, space.size))
        counts = linear_terms(
            stored,
            present[DEBT],
            source + surface.inflow(scope),
            capacity,
            decay,
            speed,
            space.mass,
            step,
            diagonal,
            sink,
        )
        water, wet, invalid, overdrawn = reduce(space.comm, counts).tolist()
        if order == 2 and overdrawn > _OVERDRAWN * self._tolerance * past.peak * space.area:
            return self._attempt(time, allowance, is_written=is_written, by_euler=True)
        if invalid:
            raise shared(
                SolveError(
                    f"at t = {now:.9g} the speed of overland flow is negative or infinite; the roughness must be above 0"
                )
            )
        floor, outflow = _THIN * self._metre + past.peak / 2, None
        depth, residual = np.zeros(space.size), sink
        if wet:
            surface.network.configure(speed, self._ahead[DEPTH], present[DEPTH])
            faint = WATER_ALLOWANCE * self._tolerance * self._pattern_share(past.unevenness, past.peak)
            water = min(water, _MOST_PASSING * floor * space.area / step)
            outlet, goal = speed * surface.network.outlet, _RESIDUAL * min(allowance, faint) * water
            goals = goal, min(_UNACCOUNTED * water, goal) if is_written else goal
            depth, residual = self.solver.solve(diagonal, outlet, sink, self._guesses[0], floor, goals)
            outlets = surface.network.outlets
            outflow = outlet[outlets] * depth[outlets] ** surface.network.exponent
        piled = _PILED * (past.unevenness - past.peak / 2) * past.peak / (past.peak + past.standing + 1e-300)
        scale = floor if allowance < WATER_ALLOWANCE * self._tolerance else max(floor, piled)
        scope |= {NEW_DEPTH: depth, WETNESS: (wetness := np.empty(space.size))}
        moments = np.array(
            finish(depth, residual, capacity, present[DEBT], self._guesses, space.mass, step, scale, level, wetness)
        )
        rates = terms.rates(scope)
        net_inflow = accumulate(level, rates, stored, step)
        moments[-2:] += drying_miss(present[DEPTH], depth, past.maps[NET_INFLOW], net_inflow, space.mass, step, scale)
        terms_of_budget = surface.totals(scope, np.zeros(1) if outflow is None else outflow)
        sums = reduce(space.comm, [*moments / space.area, *terms_of_budget])
        if not math.isfinite(sums.sum()):
            raise StepFailed("its depth is no longer finite")
        wetted, mean, square, bias, missed, relative = sums[:6].tolist()
        unevenness, peak = (
            max(past.unevenness, math.sqrt(max(square - mean**2, 0))),
            max(past.peak, mean - past.standing),
        )
        totals = remembered(past.totals) + step * sums[6:]
        after = {
            "times": [*past.times[-2:], time],
            "levels": [*past.levels[-2:], level],
            "totals": [past.totals[-1], totals],
            "upslope": [past.upslope[-1], upslope],
            "is_wet": wetted > 0,
            "peak": peak,
            "unevenness": unevenness,
            "outflow": outflow,
            "rain": (totals - past.totals[-1])[surface.names.index("rain")] / length
            if "rain" in surface.names
            else 0.0,
            "net_inflow": net_inflow,
        }
        if not (wet or past.is_wet):
            return after, 0.0, order
        share = 1 / (1 + (time - past.times[-order - 1]) / step)  # of the predictor's miss, that is the step's error
        faint = math.sqrt(max(missed - bias**2, 0)) / (
            self._pattern_share(unevenness, peak) * (peak + _THIN * self._metre)
        )
        return after, share * max(math.sqrt(relative) / allowance, faint / (WATER_ALLOWANCE * self._tolerance)), order
