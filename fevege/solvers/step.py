"""What the time stepper asks of a method, and what it gets back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fevege.support.arrays import Floats

MOST_GROWTH = 2.0  # of a step over the last; BDF2 is stable up to 2.41
WATER_ALLOWANCE = 4  # errors in water are allowed this many times the tolerance, since they do not grow


def step_end(now: float, length: float, until: float) -> float:
    """The end of a step of at most `length`. The last three before `until` are equal, so that none is a sliver."""
    pieces = math.ceil((until - now) / length * (1 - 1e-9))
    return until if pieces <= 1 else now + ((until - now) / pieces if pieces <= 3 else length)


class StepFailed(Exception):
    """Raised on all ranks when a step should be tried again, smaller."""


@dataclass(frozen=True)
class Step:
    """The implicit equation (bdf_coefficient + fitted) * u - history = du/dt. Arrays are [field, vertex]."""

    bdf_coefficient: Floats
    """By field: the method's leading coefficient over the step's length."""
    history: Floats
    extrapolated: Floats
    """The state that stands in for the new one where a term is explicit."""
    fitted: Floats
    """The exponential rate that the step follows exactly; 0 for water."""
    upslope: Sequence[tuple[float, float]]
    """By field: the `bdf_coefficient` and the `history` of the hillslope above the site."""


@dataclass
class Tally:
    """What a solved step reports besides its state."""

    rates: Floats
    """This rank's part of each term of the water budget."""
    corrections: Floats
    """The water that clipping and rescaling added, and that they removed, integrated over the site."""
    fastest: Floats
    """By field: this rank's largest local rate for each unit of the field, in size. 0 for water."""

    @classmethod
    def empty(cls, terms: int, fields: int) -> Tally:
        return cls(np.zeros(terms), np.zeros(2), np.zeros(fields))


class Scheme(Protocol):
    @property
    def iterations(self) -> dict[str, int]: ...

    def solve(self, step: Step, state: Floats) -> Tally: ...
