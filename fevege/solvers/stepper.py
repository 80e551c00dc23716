"""Adaptive BDF2: the estimate of each step's error, and the choice of the next."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from fevege.errors import SolveError
from fevege.operators.budget import Budget
from fevege.operators.system import System
from fevege.solvers.field import SMALLEST
from fevege.solvers.history import History
from fevege.solvers.predictor import Predictor, lagrange
from fevege.solvers.step import MOST_GROWTH, WATER_ALLOWANCE, Scheme, Step, StepFailed, step_end
from fevege.support.arrays import Floats
from fevege.support.parallel import reduce, shared

_TOWARDS_BDF3 = 0.5  # plants take the mean of BDF2 and BDF3: it has half of BDF2's error, and is still A-stable
_MOST_QUADRATIC = 0.9  # of the predictor for the fields that lag; 1 has more steps rejected
_WARY_STEPS = 50  # after a failure, for which that predictor is linear
_MOST_CUT = 0.5
"""Of the tolerance: where more of the water in BDF2's history is negative, backward Euler takes the step."""
_MOST_FAILURES = 40
_FAINT = 1e-4  # a pattern below this share of its field is not followed closely
_FLEETING = 0.1  # the least weight of a short step's error in water that drains away before the next stop
_LOCAL = 3  # a plant's error at its worst vertex is allowed this many times the tolerance, however large the site
_BRIEF = 1e-4  # of the plants' lifetime. No step is cut below this to follow a field that is vanishing outright


class Stepper:
    """Steps with backward Euler where the history is too short or too steep for BDF2."""

    def __init__(
        self, system: System, budget: Budget, scheme: Scheme, history: History, tolerance: float, max_step: float
    ) -> None:
        self._system, self._budget, self.scheme, self.history = system, budget, scheme, history
        self._tolerance, self._max_step = tolerance, max_step
        self.restart_share = 1.0
        """Of the tolerance, for the backward Euler step that restarts BDF2."""
        self.turnover = 0.0
        """The share of the water that the last step lost in a unit of time."""
        self._is_water = [each.is_water for each in system.fields]
        self._is_signed = [each.signed for each in system.fields]
        self._predictor = Predictor(system.space, np.array(self._is_water), np.array(self._is_signed))

    @property
    def time(self) -> float:
        return self.history.times[-1]

    @property
    def steps(self) -> int:
        return self.history.steps

    @property
    def state(self) -> Floats:
        return self.history.states[-1]

    @property
    def totals(self) -> Floats:
        return self.history.totals[-1]

    @property
    def corrections(self) -> Floats:
        return self.history.corrections

    def statistics(self) -> dict[str, Any]:
        """For summary.json."""
        return {"rejected_steps": self.history.rejected, "linear_iterations": self.scheme.iterations}

    def settle(self) -> None:
        """All fields are always at the same time."""

    def set_state(self, state: Floats) -> None:
        self.history.states[-1] = state
        self.history.forget()

    def _floors(self, sizes: list[float]) -> list[float]:
        """The least size that each field's error is relative to: a share of its own peak, or for water of the wettest field's."""
        peaks = self.history.peaks.tolist()
        wettest = max((max(peaks[i], sizes[i]) for i in self._budget.water), default=0.0)
        noise = 1e-9 * max(*peaks, *sizes)  # a signed field may be 0 but for rounding
        return [
            0.02 * wettest if water else 0.02 * peak + noise if signed else 1e-6 * peak
            for water, signed, peak in zip(self._is_water, self._is_signed, peaks, strict=True)
        ]

    def _misses(self, moments: list[list[float]], length: float, water_weight: float) -> list[float]:
        """Each field's distance from the predictor, over its size.

        The miss in a plant's pattern is also weighed against that pattern, to follow it while it is faint, and its
        largest miss against its peak, to follow one front in a large site. A plant is followed however little is left.
        """
        sizes, misses = [math.sqrt(square) for square in moments[3]], []
        is_brief = length * self._system.pace < _BRIEF
        kinds = self._is_water, self._is_signed
        for water, signed, size, floor, *own in zip(*kinds, sizes, self._floors(sizes), *moments, strict=True):
            missed, missed_square, mean, square, worst, peak = own
            floor = floor * (water or signed or is_brief) + 1e10 * SMALLEST
            whole = math.sqrt(missed_square) / max(size, floor)
            missed_pattern, pattern = (
                math.sqrt(max(each, 0)) for each in (missed_square - missed**2, square - mean**2)
            )
            faint, local = missed_pattern / (pattern + _FAINT * size + floor), worst / (peak + floor) / _LOCAL
            misses.append(whole * water_weight / WATER_ALLOWANCE if water else max(whole, faint, local))
        return misses

    def _blend(self, weights: Floats, length: float) -> float:
        """The blend weight, between the linear and the quadratic predictor of the fields that lag.

        The quadratic one cuts the splitting error severalfold, but is less stable. So it is only for a smooth history,
        and not near the length at which a step has lately failed.
        """
        for when, failed in self.history.failures[-1:]:
            if failed / 3 < length < 3 * failed and self.history.steps < when + _WARY_STEPS:
                return 0.0
        return min(max(1.15 - self._predictor.curvature(weights), 0.0), _MOST_QUADRATIC)

    def _start(self, until: float) -> None:
        """Start BDF2: add a level just before the present, on the tangent, so that the first step has an error estimate."""
        past, space = self.history, self._system.space
        self._system.set_time(time := past.times[-1])
        if (state := self._system.hold(past.states[-1])) is not past.states[-1]:
            past.totals[-1] = past.totals[-1] + self._budget.held(state - past.states[-1])
            past.states[-1] = state
        self._system.upslope = past.upslope[-1]
        rate = self._system.rate(state)
        square, speed = space.integral(np.array([state**2, rate**2])) / space.area
        if not np.isfinite(speed).all():
            name = self._system.names[int(np.argmin(np.isfinite(speed)))]
            raise shared(SolveError(f"at t = {time:.6g} the rate of {name} is not finite"))
        size = np.maximum(np.sqrt(square), self._floors(np.sqrt(square).tolist()))
        fastest = np.max(
            np.sqrt(speed / np.where(self._is_water, WATER_ALLOWANCE, 1)) / np.where(size > 0, size, np.inf)
        )
        span = until - time
        past.step = max(
            min(span, past.step or span, (self.restart_share * self._tolerance) ** 0.5 / (fastest + 1e-300)),
            1e-6 * min(span, past.step or span),
        )
        lead = time - (time - max(1e-3 * past.step, 16 * math.ulp(time)))
        past.times.insert(0, time - lead)
        past.states.insert(0, state - lead * rate)

    def step(self, until: float) -> None:
        """Take one accepted step, not past `until`."""
        past = self.history
        until = self._system.schedule.next_stop(past.times[-1], until)
        if len(past.times) == 1:
            self._start(until)
        reason, now = "", past.times[-1]
        for failures in range(_MOST_FAILURES):
            length = min(past.step, self._max_step)
            if len(past.totals) > 1:
                length = min(length, MOST_GROWTH * (now - past.times[-2]))
            time = step_end(now, length, until)
            if time - now < 8 * math.ulp(now) and time < until:
                break
            try:
                after, errors, order = self._attempt(time, until)
            except StepFailed as failure:
                reason, past.step = str(failure), (time - now) / 4
            else:
                factor = 0.85 * (max(errors) + 1e-12) ** (-1 / (order + 1))
                past.step = (time - now) * min(max(factor, 0.2), 1 if failures else 4)
                if max(errors) <= 1:
                    past.step = min(past.step, past.ceiling())
                    vars(past).update(after)
                    past.steps += 1
                    return
                reason = f"{self._system.names[errors.index(max(errors))]} changes too fast"
            past.rejected += 1
            if not past.failures or past.steps > past.failures[-1][0] + 3:
                past.failures = [*past.failures[-2:], (past.steps, time - now)]
        raise shared(
            SolveError(f"the solver cannot get past t = {now:.6g}, even with a step of {past.step:.2g}: {reason}")
        )

    def _attempt(self, time: float, until: float) -> tuple[dict[str, Any], list[float], int]:
        """What changes in the history if the step to `time` is taken, each field's error over the tolerance, and the order."""
        past, space, predictor, water = self.history, self._system.space, self._predictor, self._budget.water
        length, state = time - past.times[-1], np.empty_like(past.states[-1])
        predictor.fit_rates(past, time)
        for order in (2, 1) if len(past.totals) > 1 else (1,):
            ratio = length / (past.times[-1] - past.times[-2]) if order == 2 else 0.0
            bdf_coefficient = (1 + 2 * ratio) / (1 + ratio) / length
            memory = [0.0, -(ratio**2) / (1 + ratio) / length, (1 + ratio) / length]
            weights = np.array(
                [memory, lagrange(past.times[-2:], time), lagrange(past.times[-order - 1 :], time), memory]
            )
            towards_bdf3 = _TOWARDS_BDF3 / (time - past.times[0]) if order == 2 else 0.0
            weights[3] += towards_bdf3 * weights[2]
            weights[1] += self._blend(weights, length) * (weights[2] - weights[1])
            kept, cut = predictor.look_ahead(weights, state)
            before = past.times[-2] if order == 2 else None
            if all(cut[i] <= _MOST_CUT * self._tolerance * kept[i] for i in water) and self._system.set_step(
                before, past.times[-1], time
            ):
                break

        def remembered(levels: list[Floats]) -> Floats:
            return memory[1] * levels[0] + memory[2] * levels[-1]

        bdf_coefficients = np.where(predictor.is_plain, bdf_coefficient, bdf_coefficient + towards_bdf3)
        self._system.upslope = past.upslope[-1]
        upslope = [
            (bdf_coefficient, amount) for amount in np.maximum(remembered(past.upslope), predictor.floors).tolist()
        ]
        step = Step(bdf_coefficients, predictor.history, predictor.extrapolated, predictor.fitted, upslope)
        tally = self.scheme.solve(step, state)
        moments = predictor.moments(weights, state)
        sums = reduce(space.comm, np.concatenate([moments[:4].ravel() / space.area, tally.rates]))
        if not math.isfinite(sums.sum()):
            raise StepFailed("the state is no longer finite")
        largest = reduce(space.comm, [moments[4], moments[5], tally.fastest], MPI.MAX)
        means, rates = sums[: 4 * len(state)].reshape(4, -1), sums[4 * len(state) :]
        self.turnover = turnover = self._budget.losses(rates) / (sum(abs(means[2, i]) for i in water) + 1e-300)
        lasting = max(_FLEETING, min(turnover * length / 10, 1), math.exp(-turnover * (until - time)))
        # The step's error is this share of the predictor's miss (Milne's device).
        share = 1 / (1 + bdf_coefficient * (time - past.times[-order - 1]))
        misses = self._misses(means.tolist() + largest[:2].tolist(), length, lasting)
        after = {
            "times": [*past.times[-2:], time],
            "states": [*past.states[-2:], state],
            "totals": [past.totals[-1], (remembered(past.totals) + rates) / bdf_coefficient],
            "upslope": [past.upslope[-1], self._system.upslope],
            "corrections": past.corrections
            + (tally.corrections + sum(cut[i] for i in water) / bdf_coefficient) / space.area,
            "peaks": np.maximum(past.peaks, np.sqrt(means[3])),
            "fastest": np.minimum(largest[2], 1e100),
        }
        allowed = self._tolerance * (self.restart_share if len(past.totals) == 1 else 1)
        return after, [float(share * miss / allowed) for miss in misses], order
