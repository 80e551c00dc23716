"""A Poisson process that can be read at any time, in any order, so that a run does not depend on where it pauses."""

from __future__ import annotations

import numpy as np

from fevege.support.arrays import Integers

_FIRST_SPAN = 2.0**20


class Clock:
    """Spans that double in length get Poisson counts, which are halved binomially. Each draw is keyed by its span."""

    def __init__(self) -> None:
        self._source = np.random.Philox(0)
        self._state, self._generator = self._source.state, np.random.Generator(self._source)

    def _for_span(self, key: Integers, start: float, stop: float, purpose: int) -> np.random.Generator:
        counter = np.array([0, purpose, start, stop], float).view(np.uint64)
        self._state["state"] = {"counter": counter, "key": key}  # type: ignore[typeddict-item]
        self._source.state = self._state
        return self._generator

    def count(self, key: Integers, time: float) -> int:
        """How many ticks have come by `time`, at a rate of 1. `key` is two 64-bit numbers."""
        before, start, stop = 0, 0.0, _FIRST_SPAN
        inside = self._for_span(key, start, stop, 0).poisson(stop - start)
        while time >= stop:
            before, start, stop = before + inside, stop, 2 * stop
            inside = self._for_span(key, start, stop, 0).poisson(stop - start)
        while inside and time > start:
            early, middle = self._for_span(key, start, stop, 1).binomial(inside, 0.5), (start + stop) / 2
            if time < middle:
                inside, stop = early, middle
            else:
                before, inside, start = before + early, inside - early, middle
        return int(before)
