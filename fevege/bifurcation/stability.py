"""Uniform states with their stability, and their thresholds along a parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from fevege.bifurcation.dispersion import Plane, Values
from fevege.bifurcation.uniform_branches import Bifurcation, UniformBranch
from fevege.errors import InputError, suggest
from fevege.models.base import Definition
from fevege.support.arrays import Floats
from fevege.support.reprs import point_lines


class UniformState:
    """A state of the endless plane, with the wave that grows fastest on it. Absent species may take part in that."""

    def __init__(self, plane: Plane, values: Values, state: Floats) -> None:
        self._plane, self._values, self._state, self._all = plane, values, state, np.ones(len(state), bool)
        self.fields: dict[str, float] = dict(
            zip(plane.definition.names, plane.means(state, values).tolist(), strict=True)
        )
        """Under regular storms, their means over a period."""
        wave = plane.fastest(state, values, self._all)
        self.growth_rate = wave.rate.real
        self.wavenumber = wave.wavenumber
        self.wavelength = 2 * math.pi / wave.wavenumber if wave.wavenumber else None
        self.angle = wave.angle
        """Between the wave vector and uphill, in degrees: 0 for bands along the contours."""
        self.speed = wave.speed
        """Of the crests; positive is uphill."""
        self.stable = self.growth_rate < 0
        self.stable_if_uniform = bool(self.dispersion(0.0).real < 0)
        """Against perturbations that are the same everywhere."""

    def dispersion(self, wavenumber: ArrayLike, angle: float = 0.0) -> Any:
        """The complex growth rate of exp(i k . x), with k at `angle` degrees from uphill."""
        given = np.asarray(wavenumber, dtype=float)
        return (
            self._plane.growth(self._state, self._values, self._all, given.ravel(), angle)
            .astype(complex)
            .reshape(given.shape)[()]
        )

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name} {value:.6g}" for name, value in self.fields.items())
        if self.stable or not self.wavelength:
            return f"{fields}: {'stable' if self.stable else f'unstable, at the rate {self.growth_rate:.5g}'}"
        wave = f"wavelength {self.wavelength:.5g} grows at the rate {self.growth_rate:.5g}"
        return f"{fields}: {wave}" + (
            f", {self.angle:.0f} degrees from uphill, climbing at {self.speed:.4g}" if self._plane.slope else ""
        )


@dataclass(frozen=True)
class Stability:
    """`states` are those at the case's own parameters; `points` and `table` are along the varied one."""

    states: list[UniformState]
    points: list[Bifurcation]
    _branches: list[UniformBranch]
    _vary: str | None = None

    def __repr__(self) -> str:
        lines = ["Uniform states:", *([f"  {state!r}" for state in self.states] or ["  none"])]
        lines += ["Thresholds:", *point_lines(self.to_dict()["points"], self._vary)] if self._vary else []
        return "\n".join(lines)

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each computed state: its `branch`, `value`, `mean_<field>` and whether it is `stable`."""
        return [{"branch": index, **row} for index, branch in enumerate(self._branches) for row in rows_of(branch)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "states": [state.to_dict() for state in self.states],
            "points": [point.to_dict() for point in self.points],
        }


def rows_of(branch: UniformBranch) -> list[dict[str, Any]]:
    rows = []
    for place in branch.places:
        state, values = branch.at(place)
        found = UniformState(branch.plane, values, state)
        means = {f"mean_{name}": value for name, value in found.fields.items()}
        rows.append({"value": branch.value(place), **means, "stable": found.stable, "growth_rate": found.growth_rate})
    return rows


def varied_symbol(definition: Definition, key: str, span: Sequence[float]) -> tuple[sympy.Symbol, tuple[float, float]]:
    """Check a key such as "model.p" and its range, and put the range in order."""
    symbols = {f"model.{symbol.name}": symbol for symbol in definition.values}
    if (symbol := symbols.get(key, symbols.get(f"model.{key}"))) is None:
        raise InputError(f"--vary: {key!r} is not a parameter of the model; {suggest(key, symbols)}")
    if symbol not in definition.symbols and not definition.has_own_forms:
        raise InputError(f"--vary: {key} has no effect on the model as it is set")
    if len(span) != 2 or span[0] == span[1]:
        raise InputError("--range: give two different numbers")
    if complaint := definition.quantities[symbol].complaint(float(np.min(span)), float(np.max(span))):
        raise InputError(f"--range: {key} {complaint}")
    return symbol, (float(min(span)), float(max(span)))
