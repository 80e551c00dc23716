"""An endless plane under regular storms: its uniform cycles, and how waves on them grow, by Floquet multipliers.

A cycle is known by its state just before a storm. If a wave is multiplied by mu in one period T, its rate is log(mu) / T.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy import integrate, linalg

from fevege.bifurcation.dispersion import Plane, Values
from fevege.case.sources import Storms
from fevege.errors import InputError
from fevege.forcing.pulses import DAYS_IN_YEAR
from fevege.models.base import Definition
from fevege.models.transport import LEVEL_SLOPE, SheetFlow
from fevege.support.arrays import Flags, Floats

_ERROR = 1e-9  # relative, in a step along the cycle
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
_STIFFEST = 1e8  # e-foldings in a cell; the exponential's rounding grows with this, and the error of capping it falls
_VANISHING = 1e-9  # a smaller multiplier is rounding
_LONGEST = 100.0  # years between storms


class _Cycle(NamedTuple):
    """One period from a state, in cells over which it changes little."""

    end: Floats
    lengths: Floats
    states: Floats
    """[field, cell, Gauss point]"""
    rain: Floats
    """By cell."""


def _monodromy(matrices: Any, lengths: Floats) -> Any:
    """The solution of Y' = A Y over all cells, from A at [cell, Gauss point, wave, row, column].

    In a cell A = A0 + A1 (s - 1/2). A0 is taken exactly, however stiff or oscillatory, and A1 to first order: this is the
    modified Magnus method, with its integrals from the exponential of a block matrix.

    A field that decays at once, as water does that soaks into dry ground, would drown the slow rates in rounding. Its
    column is scaled down, which keeps the share of it that goes each way and only delays it by a sliver of the cell.
    """
    matrices = matrices * lengths[:, None, None, None, None]
    decay = -np.diagonal(matrices.real, axis1=-2, axis2=-1).max(axis=1, keepdims=True)
    first, second = np.moveaxis(matrices / np.maximum(decay / _STIFFEST, 1)[..., None, :], 1, 0)
    n, mean, zero = first.shape[-1], (first + second) / 2, np.zeros_like(first)
    blocks = [[mean, 3**0.5 * (second - first), zero], [zero, mean, zero + np.eye(n)], [zero, zero, mean]]
    plain, moment, weighted = np.split(linalg.expm(np.block(blocks))[..., :n, :], 3, axis=-1)
    return functools.reduce(lambda earlier, later: later @ earlier, plain + weighted - moment / 2)


class PulsedPlane(Plane):
    """`rain` is the parameter that falls in `storms`. Its value is the mean."""

    precision, stride, samples = 1e-5, 4.0, 3

    def __init__(
        self, definition: Definition, dimension: int, slope: float, rain: sympy.Symbol, storms: Storms
    ) -> None:
        super().__init__(definition, dimension, slope)
        self._steady, self._rain, self._storms = Plane(definition, dimension, slope), rain, storms
        self._averaged = Plane(definition, dimension, slope, film=1e-3)
        self._is_surface = np.array([field.kind_of_field == "surface_water" for field in definition.fields])
        self._floors = np.where(self.signed, -np.inf, 0.0)
        self.signed = self.signed | self._is_surface  # it may be 0 before a storm, and is never absent
        self._cycle_of = functools.lru_cache(4)(self._follow)

    def period(self, values: Values) -> float:
        frequency = self._storms.model_copy(update={"mean": values[self._rain]}).frequency
        key, duration = f"model.{self._rain.name}", float(np.max(self._storms.duration)) / DAYS_IN_YEAR
        if frequency * _LONGEST < 1:
            raise InputError(f"{key}: at a mean of {values[self._rain]:g}, storms are over {_LONGEST:g} years apart")
        if frequency * duration >= 1:
            raise InputError(f"{key}.duration: at a mean of {values[self._rain]:g}, the storms overlap")
        return 1 / frequency

    def _cycle(self, state: Floats, values: Values) -> _Cycle:
        return self._cycle_of(tuple(state.tolist()), tuple(values.items()))

    def _path(self, start: Floats, values: Values, span: float, negligible: Floats) -> Any:
        constants, n = self._constants(values), len(start)
        with np.errstate(all="ignore"):
            return integrate.solve_ivp(
                lambda _, state: self._level(*state, *constants)[:n],
                (0, span),
                start,
                "LSODA",
                jac=lambda _, state: np.reshape(self._level(*state, *constants)[n : n + n * n], (n, n)),
                rtol=_ERROR,
                atol=negligible,
                dense_output=True,
            )

    def _follow(self, start: tuple[float, ...], pairs: tuple[tuple[sympy.Symbol, float], ...]) -> _Cycle:
        values, state, parts = dict(pairs), np.maximum(start, self._floors), []
        period, duration = self.period(values), float(np.max(self._storms.duration)) / DAYS_IN_YEAR
        faint = np.where(self.signed, 1e-7 * (values[self._rain] * period + abs(state)), 1e-4 * state) + 1e-100
        for span, rain in (duration, values[self._rain] * period / duration), (period - duration, 0.0):
            path = self._path(state, values | {self._rain: rain}, span, faint * np.where(self.signed, 1e-3, 1e-6))
            if not (path.success and np.isfinite(path.y).all()):
                return _Cycle(np.nan * state, np.ones(1), np.full((len(state), 1, 2), np.nan), np.zeros(1))
            sizes = abs(path.y) + faint[:, None]
            change = abs(np.diff(np.log(sizes))) + 6 * abs(np.diff(sizes)) / sizes.max(axis=1, keepdims=True)
            progress = np.append(0, np.cumsum(change.max(axis=0) + 2 * np.diff(path.t) / span))
            edges = np.interp(np.linspace(0, progress[-1], 2 + int(progress[-1])), progress, path.t)
            lengths, state = np.diff(edges), np.maximum(path.y[:, -1], self._floors)
            inside = path.sol((edges[:-1, None] + lengths[:, None] * _GAUSS).ravel())
            parts.append((lengths, np.maximum(inside.T, self._floors).T, np.full(len(lengths), rain)))
        lengths, inside, rains = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        return _Cycle(state, lengths, inside.reshape(len(state), -1, 2), rains)

    def level(self, state: Floats, values: Values) -> tuple[Floats, Floats, Flags]:
        """The mean rates over one period from this state, their Jacobian, and whether the constraints hold throughout."""
        cycle, period = self._cycle(state, values), self.period(values)
        by_cell: dict[sympy.Symbol, Any] = {**values, self._rain: cycle.rain[:, None]}
        _, jacobians, allowed = self._steady.level(cycle.states, by_cell)
        jacobians = np.nan_to_num(jacobians.transpose(2, 3, 0, 1)[:, :, None])
        jacobian = (_monodromy(jacobians, cycle.lengths)[0] - np.eye(len(state))) / period
        return (cycle.end - state) / period, jacobian, np.asarray(allowed.all() & np.isfinite(cycle.end).all())

    def means(self, state: Floats, values: Values) -> Floats:
        cycle = self._cycle(state, values)
        return np.asarray(cycle.states.mean(axis=2) @ cycle.lengths / cycle.lengths.sum() * (self.signed | (state > 0)))

    def _rates(self, multipliers: Any, values: Values) -> Any:
        return np.log(np.where(abs(multipliers) > _VANISHING, multipliers, _VANISHING) + 0j) / self.period(values)

    def uniform_rates(self, state: Floats, values: Values, among: Flags) -> Any:
        return self._rates(1 + self.period(values) * super().uniform_rates(state, values, among), values)

    def states(self, values: Values) -> list[Floats]:
        """By shooting, from the steady states of the mean rain and of somewhat more."""
        self.period(values)
        found: list[Floats] = []
        for factor in 1, 1.5:
            for guess in self._averaged.states({**values, self._rain: factor * values[self._rain]}):
                state = self._shoot(guess * ~self._is_surface, values)
                if state is not None and not any(np.allclose(state, other, 1e-3, 1e-6) for other in found):
                    found.append(state)
        return sorted(found, key=lambda state: (int((state > 0)[~self.signed].sum()), tuple(state)))

    def _shoot(self, guess: Floats, values: Values) -> Floats | None:
        present = (guess > 0) | self.signed
        logs = self.logs(guess, present)
        for _ in range(25):
            state, rates, jacobian = self.relative(logs, present, values)
            if not (np.isfinite(rates).all() and np.isfinite(jacobian).all() and (abs(logs) < 25).all()):
                return None
            if (size := abs(step := np.linalg.lstsq(jacobian, rates)[0]).max(initial=0)) < self.precision:
                is_cycle = abs(rates).max(initial=0) * self.period(values) < 10 * self.precision
                return np.maximum(state, self._floors) if is_cycle and self.level(state, values)[2] else None
            logs = logs - step / max(size / 1.5, 1)
        return None

    def _at_instant(self, state: Floats, values: Values, wavenumber: Floats, angle: Floats | float) -> Any:
        """Sheet flow goes with the root of the gradient, so along the slope it diffuses half as fast as across it."""
        matrices = self._steady.matrices(state, values, wavenumber, angle)
        relief = (self.slope * np.cos(np.radians(angle))) ** 2 / (2 * (self.slope**2 + LEVEL_SLOPE**2))
        for index, equation in enumerate(self.definition.equations):
            if isinstance(flow := equation.transport, SheetFlow) and not flow.kinematic:
                matrices[:, index, index] += (
                    self._linearised(state, values)[0][1, index, index] * wavenumber**2 * relief
                )
        return matrices

    def growth(
        self, state: Floats, values: Values, among: Flags, wavenumber: Floats, angle: Floats | float = 0.0
    ) -> Any:
        cycle = self._cycle(state, values)
        matrices = np.array(
            [
                [self._at_instant(each, {**values, self._rain: rain}, wavenumber, angle) for each in pair]
                for pair, rain in zip(cycle.states.transpose(1, 2, 0), cycle.rain, strict=True)
            ]
        )[..., among, :][..., among]
        whole = _monodromy(matrices if matrices.imag.any() else matrices.real, cycle.lengths)
        rates = self._rates(np.linalg.eigvals(whole), values)
        return rates[np.arange(len(rates)), rates.real.argmax(axis=1)]

    def wavenumbers(self, state: Floats, values: Values) -> Floats:
        """Those of the cycle's wettest moment, over the five decades that can matter."""
        states = self._cycle(state, values).states
        found = self._steady.wavenumbers(np.where(self._is_surface, states.max(axis=(1, 2)), states[:, -1, -1]), values)
        return found[(found == 0) | ((found > 1e-5 * found[-1]) & (found < found[-1] / 3))]
