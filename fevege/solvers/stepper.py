"""Adaptive BDF2: the history of a run, the estimate of each step's error, and the choice of the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fevege.errors import SolveError
from fevege.operators.budget import Budget
from fevege.operators.system import System
from fevege.solvers.field import StepFailed
from fevege.support.arrays import Floats
from fevege.support.compiled import kernel
from fevege.support.parallel import reduce, shared

_MOST_GROWTH = 2.0  # BDF2 is stable up to 2.41
_MOST_FAILURES = 40
_FAINT = 1e-4  # a pattern below this share of its field is not followed closely
_WATER = 4  # errors in water are allowed this many times the tolerance, since they do not grow
_FLEETING = 0.1  # the least weight of a short step's error in water that drains away before the next stop


class Scheme(Protocol):
    @property
    def iterations(self) -> dict[str, int]: ...

    def solve(self, inertia: float, history: Floats, extrapolated: Floats, state: Floats) -> Floats: ...


@dataclass
class History:
    """All that the next step depends on. Lists run from the oldest level to the present."""

    times: list[float]
    states: list[Floats]
    totals: list[Floats]
    """The budget's terms, summed since the start."""
    peaks: Floats
    """The largest root-mean-square that each field has had."""
    stored_at_start: float
    step: float = 0.0
    """The length to try next."""
    failures: list[tuple[int, float]] = field(default_factory=list)
    """The number and length of the last three steps that failed, some steps apart."""
    steps: int = 0
    rejected: int = 0

    def ceiling(self) -> float:
        """Three failures at a like length mark a limit of stability. Stay under it, and probe it ever more boldly."""
        lengths = [length for _, length in self.failures]
        if len(lengths) < 3 or max(lengths) > 3 * min(lengths):
            return math.inf
        return 0.6 * min(lengths) * math.exp(0.002 * min(self.steps - self.failures[-1][0], 100) ** 2)


@kernel("UniTuple(f8, 2)(f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def _look_ahead(
    oldest: Floats,
    old: Floats,
    now: Floats,
    w: Floats,
    mass: Floats,
    history: Floats,
    extrapolated: Floats,
    guess: Floats,
) -> tuple[float, float]:
    """Apply the three rows of weights `w`. Returns the mass of the history, and that of its negative part."""
    kept, cut = 0.0, 0.0
    (_, h0, h1), (e0, e1, e2), (g0, g1, g2) = w[0], w[1], w[2]
    for i in range(now.size):
        past = h0 * old[i] + h1 * now[i]
        history[i] = max(past, 0.0)
        kept += mass[i] * max(past, 0.0)
        cut -= mass[i] * min(past, 0.0)
        extrapolated[i] = max(e0 * oldest[i] + e1 * old[i] + e2 * now[i], 0.25 * now[i])
        guess[i] = max(g0 * oldest[i] + g1 * old[i] + g2 * now[i], 0.25 * now[i])
    return kept, cut


@kernel("UniTuple(f8, 4)(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def _moments(oldest: Floats, old: Floats, now: Floats, w: Floats, mass: Floats, new: Floats) -> tuple[float, ...]:
    """The integrals of the predictor's miss and of its square, and those of the new field."""
    missed, missed_square, total, square = 0.0, 0.0, 0.0, 0.0
    for i in range(now.size):
        miss = new[i] - max(w[0] * oldest[i] + w[1] * old[i] + w[2] * now[i], 0.0)
        missed += mass[i] * miss
        missed_square += mass[i] * miss**2
        total += mass[i] * new[i]
        square += mass[i] * new[i] ** 2
    return missed, missed_square, total, square


@kernel("UniTuple(f8, 2)(f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _changes(oldest: Floats, old: Floats, now: Floats, w: Floats) -> tuple[float, float]:
    """The summed squares of what the quadratic extrapolation adds to the linear, and of what that adds to the present."""
    curve, line = 0.0, 0.0
    for i in range(now.size):
        ahead = w[1, 1] * (old[i] - now[i])
        curve += (w[2, 0] * (oldest[i] - now[i]) + w[2, 1] * (old[i] - now[i]) - ahead) ** 2
        line += ahead**2
    return curve, line


def _lagrange(times: list[float], time: float) -> list[float]:
    """Weights on three levels that extrapolate through the last len(times) of them."""
    weights = [math.prod((time - other) / (own - other) for other in times if other != own) for own in times]
    return [0.0] * (3 - len(times)) + weights


class Stepper:
    """Steps with backward Euler where the history is too short or too steep for BDF2."""

    def __init__(
        self, system: System, budget: Budget, scheme: Scheme, history: History, tolerance: float, max_step: float
    ) -> None:
        self._system, self._budget, self.scheme, self.history = system, budget, scheme, history
        self._tolerance, self._max_step = tolerance, max_step
        self._is_water = np.array([each.is_water for each in system.fields])
        self._past, self._extrapolated = np.empty((2, *history.states[-1].shape))

    def forget(self) -> None:
        """Start afresh from the present state, after it or the forcing has jumped."""
        past = self.history
        past.times, past.states, past.totals = past.times[-1:], past.states[-1:], past.totals[-1:]
        past.failures = []

    def _floors(self, size: Floats) -> Floats:
        """A field that has all but vanished is weighed against what it, or any water, once was."""
        peaks = self.history.peaks
        return np.where(
            self._is_water, 0.02 * np.maximum(peaks, size).max(where=self._is_water, initial=0), 1e-6 * peaks
        )

    def _relative(self, moments: Floats) -> Floats:
        """Each field's miss over its size.

        The miss in a biomass's pattern is also weighed against that pattern, to follow it while it is faint.
        """
        missed, missed_square, mean, square = moments
        size = np.sqrt(square)
        floor = self._floors(size)
        whole = np.sqrt(missed_square) / (np.maximum(size, floor) + 1e-30)
        missed_pattern, pattern = np.sqrt(np.maximum([missed_square - missed**2, square - mean**2], 0))
        return np.where(
            self._is_water,
            whole / _WATER,
            np.maximum(whole, missed_pattern / (pattern + _FAINT * size + floor + 1e-30)),
        )

    def _bend(self, levels: list[Any], weights: Floats, length: float) -> float:
        """How far to go from linear towards quadratic extrapolation of the fields that lag.

        Halfway cuts the splitting error severalfold, but is less stable, so it is only for a smooth history,
        and not near the length at which a step last failed.
        """
        if any(failed / 3 < length < 3 * failed for _, failed in self.history.failures[-1:]):
            return 0.0
        lagging = [level for level, is_water in zip(levels, self._is_water, strict=True) if not is_water] or levels
        curve, line = reduce(self._system.space.comm, [_changes(*level, weights) for level in lagging]).T
        return float(np.clip(0.75 - np.sqrt(np.max(curve / (line + 1e-300))), 0, 0.5))

    def _start(self, until: float) -> None:
        """Put a level just before the present, on the tangent, so that the first step has an error estimate too."""
        past, space = self.history, self._system.space
        time, state = past.times[-1], past.states[-1]
        self._system.set_time(time)
        rate = self._system.rate(state)
        square, speed = space.integral(np.array([state**2, rate**2])) / space.area
        if not np.isfinite(speed).all():
            name = self._system.names[int(np.argmin(np.isfinite(speed)))]
            raise shared(SolveError(f"at t = {time:.6g} the rate of {name} is not finite"))
        size = np.maximum(np.sqrt(square), self._floors(np.sqrt(square)))
        fastest = np.max(np.sqrt(speed) / np.where(size > 0, size, np.inf))
        span = until - time
        past.step = max(
            min(span, past.step or span, self._tolerance**0.5 / (fastest + 1e-300)), 1e-6 * min(span, past.step or span)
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
                length = min(length, _MOST_GROWTH * (now - past.times[-2]))
            pieces = math.ceil((until - now) / length * (1 - 1e-9))
            time = until if pieces <= 1 else now + ((until - now) / pieces if pieces <= 3 else length)
            if time - now < 8 * math.ulp(now) and time < until:
                break
            try:
                state, totals, size, error, order = self._attempt(time, until)
            except StepFailed as failure:
                reason, past.step = str(failure), (time - now) / 4
            else:
                factor = 0.85 * (error.max() + 1e-12) ** (-1 / (order + 1))
                past.step = (time - now) * min(max(factor, 0.2), 1 if failures else 4)
                if error.max() <= 1:
                    past.step = min(past.step, past.ceiling())
                    past.times, past.states = [*past.times[-2:], time], [*past.states[-2:], state]
                    past.totals, past.peaks = [past.totals[-1], totals], np.maximum(past.peaks, size)
                    past.steps += 1
                    return
                reason = f"{self._system.names[int(error.argmax())]} changes too fast"
            past.rejected += 1
            if not past.failures or past.steps > past.failures[-1][0] + 3:
                past.failures = [*past.failures[-2:], (past.steps, time - now)]
        raise shared(
            SolveError(f"the solver cannot get past t = {now:.6g}, even with a step of {past.step:.2g}: {reason}")
        )

    def _attempt(self, time: float, until: float) -> tuple[Floats, Floats, Floats, Floats, int]:
        """The state at `time`, the budget's totals, each field's size and its error over the tolerance, and the order."""
        past, space = self.history, self._system.space
        levels = list(zip(*[past.states[0], *past.states][-3:], strict=True))
        length, state = time - past.times[-1], np.empty_like(self._past)
        for order in (2, 1) if len(past.totals) > 1 else (1,):
            ratio = length / (past.times[-1] - past.times[-2]) if order == 2 else 0.0
            inertia = (1 + 2 * ratio) / (1 + ratio) / length
            memory = [0.0, -(ratio**2) / (1 + ratio) / length, (1 + ratio) / length]
            weights = np.array([memory, _lagrange(past.times[-2:], time), _lagrange(past.times[-order - 1 :], time)])
            weights[1] += self._bend(levels, weights, length) * (weights[2] - weights[1])
            outputs = zip(levels, self._past, self._extrapolated, state, strict=True)
            kept, cut = reduce(
                space.comm, [_look_ahead(*level, weights, space.mass, *out) for level, *out in outputs]
            ).T
            before = past.times[-2] if order == 2 else None
            if (cut <= 0.01 * kept)[self._is_water].all() and self._system.set_step(before, past.times[-1], time):
                break
        for i in np.flatnonzero(self._is_water & (cut > 0)):  # cutting off the negative part must not make water
            self._past[i] *= 1 - cut[i] / kept[i]

        rates = self.scheme.solve(inertia, self._past, self._extrapolated, state)
        moments = [_moments(*level, weights[2], space.mass, new) for level, new in zip(levels, state, strict=True)]
        sums = reduce(space.comm, np.append(moments, rates))
        if not np.isfinite(sums).all():
            raise StepFailed("the state is no longer finite")
        means, rates = sums[: 4 * len(state)].reshape(-1, 4).T / space.area, sums[4 * len(state) :]
        totals = (memory[1] * past.totals[0] + memory[2] * past.totals[-1] + rates) / inertia
        turnover = self._budget.losses(rates) / (means[2, self._is_water].sum() + 1e-300)
        lasting = max(_FLEETING, min(turnover * length / 10, 1), math.exp(-turnover * (until - time)))
        share = 1 / (1 + inertia * (time - past.times[-order - 1]))  # of the predictor's miss, that is the step's error
        error = share * np.where(self._is_water, lasting, 1) * self._relative(means) / self._tolerance
        return state, totals, np.sqrt(means[3]), error, order
