"""Finding where a formula in t jumps, turns or bursts, so that no time step can stride over a storm."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fevege.support.arrays import Floats, Integers

type OfTime = Callable[[Floats], Floats]

_HALVINGS = 45
_MOST_FEATURES = 100_000  # of one part of a formula


def turns(values: Floats) -> Integers:
    """The samples at which a profile stops rising or falling."""
    change = np.diff(values)
    direction = np.sign(change) * (abs(change) > 1e-9 * np.ptp(values) + 1e-14 * abs(values).max())
    return np.flatnonzero(np.diff(direction)) + 1


def jumps(profile: OfTime, times: Floats, values: Floats) -> Floats:
    """Where a change stands out from those beside it, halve the span until the change fades or the span does."""
    change = abs(np.diff(values))
    beside = np.minimum(np.append(change[1:], 0), np.append(0, change[:-1]))
    found = np.flatnonzero(change > 3 * beside + 1e-9 * np.ptp(values))
    low, high, before, after = times[found], times[found + 1], values[found], values[found + 1]
    for _ in range(_HALVINGS):
        value = profile(middle := (low + high) / 2)
        early = abs(value - before) > abs(after - value)
        low, before = np.where(early, (low, before), (middle, value))
        high, after = np.where(early, (middle, value), (high, after))
    return high[(abs(after - before) > 0.1 * change[found]) & (high > 1e-15 * times[-1])]


def _least(profile: OfTime, low: Floats, high: Floats) -> Floats:
    """Where a profile is least in each span, by zooming in on the least of nine samples."""
    for _ in range(_HALVINGS // 2):
        samples = np.linspace(low, high, 9)
        best, spans = profile(samples).argmin(axis=0), np.arange(len(low))
        low, high = samples[np.maximum(best - 1, 0), spans], samples[np.minimum(best + 1, 8), spans]
    return np.concatenate([low * (1 - 1e-14), high * (1 + 1e-14)])


def landmarks(part: OfTime, times: Floats) -> Floats:
    """Times on both sides of the zeros and extremes of a part of a formula, such as the argument of step or exp.

    A burst between two samples is invisible in the formula's value, but it lies at one of these.
    """
    values = np.nan_to_num(part(times), posinf=1e100, neginf=-1e100)
    zeros = np.flatnonzero(np.diff(np.sign(values)))[:_MOST_FEATURES]
    found = [_least(lambda t: abs(part(t)), times[zeros], times[zeros + 1])]
    bends = np.concatenate([[0], turns(values)[:_MOST_FEATURES], [len(times) - 1]])
    before, after = np.maximum(bends - 1, 0), np.minimum(bends + 1, len(times) - 1)
    sign = np.where(2 * values[bends] > values[before] + values[after], -1, 1)
    found.append(_least(lambda t: sign * part(t), times[before], times[after]))
    return np.clip(np.concatenate(found), 0, times[-1])


def bursts(profile: OfTime, times: Floats, values: Floats, marks: Floats) -> Floats:
    """Times that resolve what happens at `marks` and is missed by the even `times`: spaced ever wider from each."""
    nearby = values[np.clip(np.searchsorted(times, marks) + np.arange(-2, 2)[:, None], 0, len(times) - 1)]
    low, high, peak = nearby.min(axis=0), nearby.max(axis=0), profile(marks)
    height = np.maximum(peak - high, low - peak)
    hidden = height > 0.1 * (high - low) + 1e-9 * abs(peak)
    marks, peak, height = marks[hidden], peak[hidden], height[hidden]
    found = [marks]
    for side in -1, 1:
        around = np.clip(marks + side * times[1] * 2.0 ** np.arange(-_HALVINGS // 2 - 10, 3)[:, None], 0, times[-1])
        change = abs(np.diff(profile(around), axis=0, prepend=peak[None])) / height
        found.append(around[change > 1e-4])
    return np.unique(np.concatenate(found))
