"""The stability of periodic bands to Bloch waves, and where along a branch it is lost."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from fevege.bifurcation.band_branches import BandBranch, BandTracer
from fevege.bifurcation.band_equations import BandEquations, Bands
from fevege.support.arrays import Floats

_LONG = 0.005  # the wavenumber, over that of the bands, that stands for the limit of long waves
_PHASES = np.array([_LONG, 0.05, 0.12, 0.2, 0.3, 0.4, 0.5])
_RESONANT = 3**0.5 / 2  # with half the bands' wavenumber along the slope, this one across it makes hexagons
_DENSE = 130  # unknowns, up to which all eigenvalues are quicker than a few
_NOISE = 1e-9  # of the plants' pace
_BISECTIONS = 4

type BlochWave = tuple[float, float]
"""Wavenumbers along the slope, from 0 to 0.5, and across it, over that of the bands."""


def _rightmost(matrix: Any, pace: float, *, vectors: bool = False) -> Any:
    """The eigenvalues nearest to a rate of growth as fast as the plants' own."""
    if len(matrix) > _DENSE:
        shift, start = 0.5 * pace, np.random.default_rng(0).random(len(matrix))
        factors = linalg.lu_factor(matrix - shift * np.eye(len(matrix)), overwrite_a=True, check_finite=False)
        inverse = LinearOperator(
            matrix.shape, functools.partial(linalg.lu_solve, factors, check_finite=False), dtype=matrix.dtype
        )
        for tolerance, restarts in (
            (1e-7, 1),
            (1e-3, 20),
        ):  # those of bare ground lie too close together to converge soon
            try:
                inverses, modes = eigs(inverse, 8, v0=start, ncv=40, tol=tolerance, maxiter=restarts)
            except ArpackNoConvergence as failure:
                inverses, modes = failure.eigenvalues, failure.eigenvectors
            if len(inverses) >= 2:
                return (shift + 1 / inverses, modes) if vectors else shift + 1 / inverses
    return np.linalg.eig(matrix) if vectors else np.linalg.eigvals(matrix)


class BlochSpectrum:
    """The growth rates on one state. They are counted from that of sliding, which is 0 but for the discretisation."""

    def __init__(self, equations: BandEquations, bands: Bands) -> None:
        self.bands, self._linear, self._plants = bands, equations.linearised(bands), equations.plants
        self._present = present = bands.fields.any(axis=1) | ~equations.plants
        rates, modes = _rightmost(self._linear.matrix(present), self._linear.pace, vectors=True)
        scales = np.repeat(abs(bands.fields[present]).max(axis=1) + 1e-300, bands.points)
        modes, sliding = modes / scales[:, None], bands.derivative(bands.fields[present]).ravel() / scales
        likeness = abs(sliding @ modes) / np.linalg.norm(modes, axis=0) / np.linalg.norm(sliding)
        index = int(np.argmin(abs(rates) + self._linear.pace * (likeness < 0.5)))
        self._offset = float(rates[index].real)
        others = np.delete(rates, index)
        self._rates: dict[BlochWave | None, complex] = {(0.0, 0.0): complex(others[others.real.argmax()])}

    def rate(self, wave: BlochWave | None) -> complex:
        """Of the fastest mode with these wavenumbers; for None, of the species that are absent."""
        if wave not in self._rates:
            k = 2 * np.pi / self.bands.wavelength * np.array(wave or (0, 0))
            rates = _rightmost(self._linear.matrix(self._present if wave else ~self._present, *k), self._linear.pace)
            self._rates[wave] = complex(rates[rates.real.argmax()]) - self._offset
        return self._rates[wave]

    def growth(self, wave: BlochWave | None) -> float:
        """Positive only beyond what the discretisation leaves in doubt."""
        doubt = min(4 * float(np.dot(wave, wave)), 1) if wave else 0
        return self.rate(wave).real - _NOISE * self._linear.pace - doubt * abs(self._offset)

    def _fastest_on(self, wave: Callable[[float], BlochWave], places: Floats) -> BlochWave:
        """Along a line of waves. A peak between the `places` is searched if it could reach 0."""
        growth = np.array([self.growth(wave(each)) for each in places])
        found = [wave(places[growth.argmax()])]
        for index in range(1, len(places) - 1):
            around = growth[index - 1 : index + 2]
            if around.argmax() == 1 and 2 * around[1] - around.min() > 0:
                best = optimize.minimize_scalar(
                    lambda each: -self.growth(wave(each)),
                    bounds=places[[index - 1, index + 1]],
                    options={"xatol": 0.02 * places[index], "maxiter": 8},
                )
                found.append(wave(best.x))
        return max(found, key=self.growth)

    def _candidates(self, *, across: bool) -> Iterator[BlochWave | None]:
        yield from [None] * (not self._present.all())
        yield from [(0.0, 0.0), (_LONG, 0.0), *[(0.0, _LONG)] * across]
        yield self._fastest_on(lambda along: (along, 0.0), _PHASES)
        if across:
            power = (self.bands.harmonics()[self._plants] ** 2).sum(axis=0)
            orders = np.arange(len(power))
            sharpness = np.sqrt(power @ orders**4 / (power @ orders**2))  # the fronts' typical wavenumber
            ladder = _RESONANT * 1.4 ** np.arange(-5, np.log(2.5 * sharpness) / np.log(1.4) + 1)
            lines = {0.0: np.append([_LONG, 0.06], ladder), 0.5: ladder[ladder < 3], 0.25: ladder[1:7]}
            found = [self._fastest_on(lambda each, along=along: (along, each), line) for along, line in lines.items()]  # type: ignore[misc]
            yield max(found, key=self.growth)

    def unstable(self, *suspects: BlochWave | None, across: bool) -> list[BlochWave | None]:
        """One wave that grows, or none. The `suspects` are tried first."""
        suspects = tuple(each for each in suspects if each or not self._present.all())
        waves = itertools.chain(suspects, self._candidates(across=across))
        return list(itertools.islice((each for each in waves if self.growth(each) > 0), 1))


@dataclass(frozen=True)
class Edge:
    """Where bands lose their stability, or cease to exist."""

    kind: str
    value: float
    details: dict[str, float]


def _edge(spectrum: BlochSpectrum, wave: BlochWave | None, branch: BandBranch) -> Edge:
    bands, frequency = spectrum.bands, abs(spectrum.rate(wave).imag)
    if wave is None:
        return Edge("invasion", bands.value, {})
    along, across = map(float, wave)
    oscillates = frequency > 1e-3 * spectrum._linear.pace
    details = {"bloch_wavenumber": along, "frequency": frequency}
    if across:
        kind = "zigzag" if wave == (0.0, _LONG) else "transverse"
        details |= {"transverse_wavelength": bands.wavelength / across} if kind == "transverse" else {}
    elif along == _LONG:
        kind = "eckhaus"
    elif along == 0 and not oscillates:
        kind = (
            "fold" if any(abs(each.value - bands.value) < 1e-3 * abs(bands.value) for each in branch.folds) else "drift"
        )
    elif along == 0.5 and not oscillates:
        kind = "period-doubling"
    else:
        kind = "hopf" if along in (0, 0.5) else "finite-wave"
    return Edge(kind, float(bands.value), {} if kind in ("eckhaus", "zigzag", "fold") else details)


class BranchStability:
    """The stretches of one branch that are stable, each as its two edges and the states between them."""

    def __init__(
        self, equations: BandEquations, tracer: BandTracer, branch: BandBranch, span: tuple[float, float]
    ) -> None:
        self._equations, self._tracer, self._branch, self._span = equations, tracer, branch, span
        self._spectra: dict[float, BlochSpectrum] = {}

    def _at(self, place: float) -> BlochSpectrum:
        """A place is a state's index, or lies between two."""
        if place not in self._spectra:
            states, index = self._branch.states, int(place)
            bands = (
                self._tracer.between(states[index], states[index + 1], place - index)
                if place > index
                else states[index]
            )
            self._spectra[place] = BlochSpectrum(self._equations, bands)
        return self._spectra[place]

    def _located(self, stable: float, unstable: float, wave: BlochWave | None, *, across: bool) -> tuple[float, Edge]:
        """Follow one wave to where it is neutral, and go on with any other that still grows just inside that place."""
        for _ in range(8):
            if self._at(stable).growth(wave) < 0:
                unstable = optimize.brentq(
                    lambda each, wave=wave: self._at(each).growth(wave), stable, unstable, xtol=1e-3
                )
            inside = unstable + float(np.clip(stable - unstable, -0.01, 0.01))
            if not (others := self._at(inside).unstable(across=across)):
                break
            unstable, wave = inside, others[0]
        return unstable, _edge(self._at(unstable), wave, self._branch)

    def stretches(self, *, across: bool) -> list[tuple[tuple[float, Edge], tuple[float, Edge]]]:
        """By their first and last places. Where one wave's growth gives way to another's, a stable gap is looked for."""
        states, (low, high) = self._branch.states, self._span
        found: list[tuple[float, Edge]] = []

        def walk(one: float, before: list[BlochWave | None], other: float, depth: int = 0) -> list[BlochWave | None]:
            after = self._at(other).unstable(*before, across=across)
            if before and after:
                if after != before and depth < _BISECTIONS and self._at(one).growth(after[0]) < 0:
                    middle = (one + other) / 2
                    walk(middle, walk(one, before, middle, depth + 1), other, depth + 1)
            elif before or after:
                found.append(
                    self._located(*((other, one) if before else (one, other)), (before or after)[0], across=across)
                )
            return after

        def is_asked(index: int) -> bool:
            values = [each.value for each in states[index : index + 2]]
            return min(values) <= high and max(values) >= low

        for asked, group in itertools.groupby(range(len(states) - 1), is_asked):
            if asked:
                first, last = (indices := list(group))[0], indices[-1] + 1
                ends = dict(zip((0, len(states) - 1), self._branch.ends, strict=True))
                if not (waves := self._at(first).unstable(across=across)):
                    found.append((first, Edge(ends.get(first, "range"), states[first].value, {})))
                for index in indices:
                    waves = walk(index, waves, index + 1)
                    self._spectra = {place: each for place, each in self._spectra.items() if place > index}
                if not waves:
                    found.append((last, Edge(ends.get(last, "range"), states[last].value, {})))
        return list(zip(found[::2], found[1::2], strict=False))
