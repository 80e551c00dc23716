"""From the last three levels: BDF2's history term, the extrapolations, and the new state's distance from them.

Fields that are neither water nor signed are stepped with an integrating factor. With a rate r fitted to each vertex's last step,
BDF2 is applied to u exp(-r t). So growth and decay at a constant rate are exact, in the sparse tail that pulls a
front and through a long drought, where no norm of the whole field would notice an error.
"""

from __future__ import annotations

import math

import numpy as np

from fevege.operators.space import Space
from fevege.solvers.history import History
from fevege.support.arrays import Flags, Floats
from fevege.support.jit import jit
from fevege.support.parallel import reduce

_STEEPEST_FIT = 3
"""In local rates. A front's tail grows at twice that; dispersal alone gets plain BDF2, which conserves."""
_MOST_GAIN, _MOST_LOSS = 6.0, 30.0  # of the fitted exponent, over the three levels
_LEVELS = "b1[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1]"


def lagrange(times: list[float], time: float) -> list[float]:
    """Weights on three levels that extrapolate through the last len(times) of them."""
    weights = [math.prod([(time - other) / (own - other) for other in times if other != own]) for own in times]
    return [0.0] * (3 - len(times)) + weights


@jit("f8(f8)", inline=True)
def _exp(x: float) -> float:
    """To 1e-8 for exponents down to -30, and to rounding near 0. Unlike math.exp it is vectorised."""
    x, value = x / 64, 1.0
    for term in range(9, 0, -1):
        value = 1 + value * x * (1 / term)
    for _ in range(6):
        value *= value
    return value


@jit(f"void({_LEVELS}, UniTuple(f8, 3), f8[::1], f8[:, ::1])")
def _fit(
    plain: Flags,
    oldest: Floats,
    old: Floats,
    now: Floats,
    carried: Floats,
    ages: tuple[float, float, float],
    fastest: Floats,
    fitted: Floats,
) -> None:
    """The exponential rate of each vertex's biomass. Any rate gives second order, so a series for the logarithm serves."""
    per_time = 8 / (ages[1] - ages[2])
    for field in np.flatnonzero(~plain):
        limit, before, present, rates = _STEEPEST_FIT * fastest[field], old[field], now[field], fitted[field]
        low, high = -min(limit, _MOST_LOSS / ages[0]), min(limit, _MOST_GAIN / ages[0])
        for i in range(rates.size):
            root = math.sqrt(math.sqrt(present[i] / before[i]))
            z = (root - 1) / (root + 1)
            rate = per_time * z * (1 + z * z * (1 / 3 + z * z / 5)) if min(present[i], before[i]) > 0 else 0.0
            rates[i] = min(max(rate, low), high)
        for level, values in enumerate((oldest[field], before, present)):
            age, out = ages[level], carried[field, level]
            for i in range(rates.size):
                out[i] = values[i] * _exp(rates[i] * age)


@jit(f"UniTuple(f8[::1], 3)({_LEVELS}, i8)", inline=True)
def _levels(plain: Flags, oldest: Floats, old: Floats, now: Floats, carried: Floats, field: int) -> tuple[Floats, ...]:
    if plain[field]:
        return oldest[field], old[field], now[field]
    return carried[field, 0], carried[field, 1], carried[field, 2]


@jit(f"f8[:, ::1]({_LEVELS}, f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _look_ahead(
    plain: Flags,
    oldest: Floats,
    old: Floats,
    now: Floats,
    carried: Floats,
    floors: Floats,
    weights: Floats,
    mass: Floats,
    histories: Floats,
    extrapolations: Floats,
    guesses: Floats,
) -> Floats:
    (e0, e1, e2), (g0, g1, g2), sums = weights[1], weights[2], np.empty((2, plain.size))
    for field in range(plain.size):
        h0, h1, h2 = weights[0 if plain[field] else 3]
        (a, b, c), kept, cut = _levels(plain, oldest, old, now, carried, field), 0.0, 0.0
        history, extrapolated, guess = histories[field], extrapolations[field], guesses[field]
        floor = floors[field]
        for i in range(mass.size):
            past = h0 * a[i] + h1 * b[i] + h2 * c[i]
            history[i] = max(past, floor)
            kept += mass[i] * max(past, 0.0)
            cut -= mass[i] * min(past - floor, 0.0)
            extrapolated[i] = max(e0 * a[i] + e1 * b[i] + e2 * c[i], 0.25 * c[i] + floor)
            guess[i] = max(g0 * a[i] + g1 * b[i] + g2 * c[i], 0.25 * c[i] + floor)
        sums[0, field], sums[1, field] = kept, cut
    return sums


@jit(f"f8[:, ::1]({_LEVELS}, f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _moments(
    plain: Flags,
    oldest: Floats,
    old: Floats,
    now: Floats,
    carried: Floats,
    floors: Floats,
    w: Floats,
    mass: Floats,
    state: Floats,
) -> Floats:
    found = np.empty((6, plain.size))
    for field in range(plain.size):
        (a, b, c), new, floor = _levels(plain, oldest, old, now, carried, field), state[field], floors[field]
        missed, missed_square, total, square, worst, peak = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(mass.size):
            miss = new[i] - max(w[0] * a[i] + w[1] * b[i] + w[2] * c[i], floor)
            missed += mass[i] * miss
            missed_square += mass[i] * miss**2
            total += mass[i] * new[i]
            square += mass[i] * new[i] ** 2
        for i in range(0 if plain[field] else mass.size):
            worst = max(worst, abs(new[i] - max(w[0] * a[i] + w[1] * b[i] + w[2] * c[i], 0.0)))
            peak = max(peak, new[i])
        for row, value in enumerate((missed, missed_square, total, square, worst, peak)):
            found[row, field] = value
    return found


@jit("f8[:, ::1](b1[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _changes(chosen: Flags, oldest: Floats, old: Floats, now: Floats, w: Floats) -> Floats:
    sums = np.zeros((2, chosen.size))
    for field in np.flatnonzero(chosen):
        a, b, c, curve, line = oldest[field], old[field], now[field], 0.0, 0.0
        for i in range(c.size):
            ahead = w[1, 1] * (b[i] - c[i])
            curve += (w[2, 0] * (a[i] - c[i]) + w[2, 1] * (b[i] - c[i]) - ahead) ** 2
            line += ahead**2
        sums[0, field], sums[1, field] = curve, line
    return sums


class Predictor:
    """Call `fit_rates` first. `weights` have a column for each level, and rows for water's history,
    the extrapolation, the guess, and the other fields' history.
    """

    def __init__(self, space: Space, is_water: Flags, is_signed: Flags) -> None:
        self._space, self.is_plain, self.floors = space, is_water | is_signed, np.where(is_signed, -1e300, 0.0)
        self._lagging = is_water if is_water.all() else ~is_water
        self.history, self.extrapolated, self.fitted = np.zeros((3, len(is_water), space.size))
        self._carried = np.empty(
            (len(is_water), 3, space.size)
        )  # water's part is never touched, and so takes no memory

    def fit_rates(self, past: History, time: float) -> None:
        """Fit the rates, and carry the levels on to `time` with them. The oldest is repeated if there are only two."""
        self._levels = self.is_plain, *[past.states[0], *past.states][-3:], self._carried
        ages = tuple(time - each for each in [past.times[0], *past.times][-3:])
        _fit(*self._levels, ages, past.fastest, self.fitted)

    def curvature(self, weights: Floats) -> float:
        """|quadratic - linear extrapolation| / |linear extrapolation - present state|, for the fields that lag in a step."""
        curve, line = reduce(self._space.comm, _changes(self._lagging, *self._levels[1:4], weights)).tolist()
        return math.sqrt(max(top / (bottom + 1e-300) for top, bottom in zip(curve, line, strict=True)))

    def look_ahead(self, weights: Floats, guess: Floats) -> tuple[list[float], list[float]]:
        """Fill `history`, `extrapolated` and `guess`. Returns by field the history's integral, and what was negative in it.

        That part is cut off and the rest scaled down to make up for it, so that the step stays positive and conservative.
        """
        sums = _look_ahead(
            *self._levels, self.floors, weights, self._space.mass, self.history, self.extrapolated, guess
        )
        kept, cut = reduce(self._space.comm, sums).tolist()
        for history, whole, part in zip(self.history, kept, cut, strict=True):
            if 1e-16 * whole < part < whole:
                history *= 1 - part / whole
        return kept, cut

    def moments(self, weights: Floats, state: Floats) -> Floats:
        """[quantity, field] on this rank: the integrals of the guess's miss and of its square, those of the new state,
        and except for water the largest miss and the largest value."""
        return np.asarray(_moments(*self._levels, self.floors, weights[2], self._space.mass, state))
