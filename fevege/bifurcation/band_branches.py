"""The branches of periodic bands of one wavelength, by pseudo-arclength continuation in a co-moving frame."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, optimize

from fevege.bifurcation.band_equations import BandEquations, Bands
from fevege.bifurcation.turing_onset import onsets_of
from fevege.bifurcation.uniform_branches import UniformBranch, distance_to_curve
from fevege.support.arrays import Flags, Floats

_POINTS = (33, 45, 63, 81, 105, 135, 175, 225, 297, 385, 495, 637, 825, 1029)  # odd, and quick to transform
_TAIL = 1e-4  # the amplitude allowed in the last fifth of the harmonics
_STEP, _STEP_OUTSIDE, _SHORTEST = 0.1, 0.3, 1e-4  # relative changes of the fields and of the parameter
_FAINT = 0.004  # the amplitude at which a branch leaves or meets a state of a shorter period, or a uniform one
_NEGATIVE = 0.01  # of a field's greatest value
_MOST_STEPS = 600
_SOWN_AT = (0.5, 0.02, 0.98, 0.25, 0.75, 0.12, 0.37)  # shares of the range


@dataclass
class BandBranch:
    """`folds` are among the `states`. `ends` say why it stops, before the first state and after the last."""

    states: list[Bands]
    ends: tuple[str, str]
    folds: list[Bands] = field(default_factory=list)


def _present(bands: Bands) -> Flags:
    return np.asarray(bands.fields.any(axis=1))


def _amplitude(bands: Bands) -> float:
    """Of what keeps the bands from having a shorter period."""
    harmonics = bands.harmonics()
    orders = np.arange(harmonics.shape[1])
    return min(float(np.linalg.norm(harmonics[:, orders % prime > 0])) for prime in (2, 3, 5, 7, 11, 13))


def _finer(bands: Bands, tail: float = _TAIL) -> int | None:
    """How many points the bands need: their own number if that is enough, and None if none is."""
    if bands.harmonics()[:, 2 * bands.points // 5 :].max() < tail:
        return bands.points
    return next((points for points in _POINTS if points > bands.points), None)


def _coarser(bands: Bands) -> Bands:
    """On fewer points, if those are more than enough."""
    points = max((each for each in _POINTS if each < bands.points), default=bands.points)
    return bands.on(points) if bands.harmonics()[:, 2 * points // 5 :].max() < _TAIL / 3 else bands


def _moved(bands: Bands, change: Bands, share: float) -> Bands:
    return Bands(
        bands.fields + share * change.on(bands.points).fields,
        bands.wavelength,
        bands.speed + share * change.speed,
        bands.value + share * change.value,
    )


class BandTracer:
    """Branches are followed within `limits`, since they may leave the `span` that is asked for and come back."""

    def __init__(self, equations: BandEquations, span: tuple[float, float], limits: tuple[float, float]) -> None:
        self._equations, self._span, self._limits = equations, span, limits

    def _unit(self, value: float) -> float:
        """The change of the parameter that counts as much as doubling a field."""
        low, high = self._span
        return abs(value) + (0.1 * (high - low) if low <= 0 else 0)

    def _weights(self, bands: Bands) -> tuple[Floats, float]:
        scales = abs(bands.fields).max(axis=1, keepdims=True)
        return np.divide(1, scales**2 * bands.points, 0 * scales, where=scales > 0), self._unit(bands.value) ** -2

    def _length(self, change: Bands, at: Bands) -> float:
        by_field, by_value = self._weights(at)
        return float(np.sqrt((by_field * change.on(at.points).fields ** 2).sum() + by_value * change.value**2))

    def _without_sliding(self, change: Bands, at: Bands) -> Bands:
        fields, slope = change.on(at.points).fields, at.derivative(at.fields)
        weighted = self._weights(at)[0] * slope
        return replace(change, fields=fields - slope * (weighted * fields).sum() / (weighted * slope).sum())

    def _newton_step(self, bands: Bands, normal: Bands | None, shift: float = 0.0) -> Bands:
        """The change that neither slides the bands nor goes along `normal`; with none, it keeps the parameter.

        With a `shift` of 1 / dt, this is a linearly implicit time step.
        """
        equations, present, (by_field, by_value) = self._equations, _present(bands), self._weights(bands)
        residual, slope, size = equations.residual(bands), bands.derivative(bands.fields), present.sum() * bands.points
        matrix = np.zeros((size + 2, size + 2))
        matrix[:size, :size] = equations.linearised(bands).matrix(present) - shift * np.eye(size)
        matrix[:size, -2], matrix[-2, :size], matrix[-1, -1] = (
            slope[present].ravel(),
            (by_field * slope)[present].ravel(),
            1,
        )
        if normal is not None:
            nudge = 1e-7 * self._unit(bands.value)
            beside = equations.residual(replace(bands, value=bands.value + nudge))
            matrix[:size, -1] = (beside - residual)[present].ravel() / nudge
            matrix[-1] = [*(by_field * normal.on(bands.points).fields)[present].ravel(), 0, by_value * normal.value]
        with np.errstate(all="ignore"):
            rows = abs(matrix).max(axis=1)
            matrix, right = matrix / rows[:, None], -np.append(residual[present], [0, 0]) / rows
        if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
            raise linalg.LinAlgError
        solution, fields = np.linalg.solve(matrix, right), 0 * bands.fields
        fields[present] = solution[:size].reshape(-1, bands.points)
        return Bands(fields, bands.wavelength, *solution[size:].tolist())

    def _solved(self, guess: Bands, normal: Bands | None = None) -> Bands | None:
        bands, last = guess, 1.0
        for _ in range(10):
            try:
                change = self._newton_step(bands, normal)
            except linalg.LinAlgError:
                return None
            if not (size := self._length(change, bands)) < 2 * last:
                return None
            bands, last = _moved(bands, change, 1), size
            if not self._limits[0] <= bands.value <= self._limits[1]:
                return None
            if size < 1e-6:
                return bands
        return None

    def _resolved(self, guess: Bands, normal: Bands | None = None) -> Bands | None:
        """Solved on as many points as it needs, if there are so many."""
        while (bands := self._solved(guess, normal)) and (points := _finer(bands)) and points > bands.points:
            guess = bands.on(points)
        return bands

    def between(self, one: Bands, other: Bands, share: float) -> Bands:
        """The state on a branch between two neighbours."""
        points = max(one.points, other.points)
        one, chord = one.on(points), _moved(other.on(points), one, -1)
        return self._solved(_moved(one, chord, share), chord) or (one if share < 0.5 else other)

    def _is_negative(self, bands: Bands) -> bool:
        fields = bands.fields[~self._equations.plane.signed]
        return bool((fields.min(axis=1) < -_NEGATIVE * fields.max(axis=1)).any())

    def _walk(self, start: Bands, direction: Bands) -> tuple[list[Bands], str]:
        states, step, peaks, (low, high) = [start], _STEP / 4, abs(start.fields).max(axis=1), self._span
        origin = self._place(start)
        while len(states) < _MOST_STEPS:
            last = states[-1]
            is_near = low - _STEP_OUTSIDE * self._unit(low) < last.value < high + _STEP_OUTSIDE * self._unit(high)
            step = min(step, _STEP if is_near else _STEP_OUTSIDE, _amplitude(last))
            guess = _moved(_coarser(last), direction, step / self._length(direction, last))
            new = self._resolved(guess, direction)
            miss = self._length(_moved(new, guess, -1), new) / step if new else np.inf
            if new is None or miss > 0.4 or self._is_negative(new):
                if (step := step / 3) > _SHORTEST:
                    continue
                at_limit = min(abs(last.value - each) for each in self._limits) < 0.01 * self._unit(last.value)
                return states[1:], "range" if at_limit else "failure" if miss > 0.4 else "negative"
            if _finer(new) is None:
                return states[1:], "resolution"
            states.append(new)
            direction, step = self._without_sliding(_moved(new, last, -1), new), step * (1.6 if miss < 0.15 else 1)
            peaks = np.maximum(peaks, scales := abs(new.fields).max(axis=1))
            if (scales < _FAINT * peaks)[_present(new) & self._equations.plants].any():
                return states[1:], "extinction"
            if _amplitude(new) < min(_FAINT, _amplitude(last)):
                return states[1:], "turing" if new.harmonics()[:, 1:].max() < 5 * _FAINT else "splitting"
            if len(states) > 10 and distance_to_curve(np.array([*map(self._place, states[-2:])]), origin) < step / 20:
                return states[1:], "closed"
        return states[1:], "failure"

    def _place(self, bands: Bands) -> Floats:
        """Coordinates that do not depend on where the bands lie."""
        sizes = np.log(np.sqrt((bands.fields**2).mean(axis=1)) + 1e-300)
        value = np.arcsinh(bands.value / self._unit(max(self._span[0], 0)))
        return np.array([value, *sizes, *bands.harmonics()[:, 1:3].ravel()])

    def _branch(self, start: Bands, onward: Bands | None = None) -> BandBranch:
        """From an onset there is only one way."""
        along = Bands(0 * start.fields, start.wavelength, 0.0, 1.0)
        if onward is None and (beside := self._solved(_moved(start, along, 1e-4 * self._unit(start.value)))):
            along = _moved(beside, start, -1)
        ahead, last = self._walk(start, onward or along)
        behind, first = (list[Bands](), "turing" if onward else last)
        if onward is None and last != "closed":
            behind, first = self._walk(start, _moved(along, along, -2))
        branch = BandBranch([*behind[::-1], start, *ahead], (first, last))
        for before, middle, after in list(zip(branch.states, branch.states[1:], branch.states[2:], strict=False)):
            if (middle.value - before.value) * (after.value - middle.value) < 0:
                self._add_fold(branch, middle, before, after)
        return branch

    def _add_fold(self, branch: BandBranch, middle: Bands, before: Bands, after: Bands) -> None:
        def at(share: float) -> Bands:
            return self.between(middle, before if share < 0 else after, abs(share))

        sign = np.sign(before.value - middle.value)
        share = optimize.minimize_scalar(lambda each: sign * at(each).value, bounds=(-1, 1), options={"xatol": 0.01}).x
        branch.folds.append(fold := at(share))
        branch.states.insert([each is middle for each in branch.states].index(True) + int(share > 0), fold)

    def _settled(self, bands: Bands) -> Bands | None:
        """By time steps that grow as the bands settle. Species that die out are removed."""
        plants, peaks = self._equations.plants, abs(bands.fields).max(axis=1)
        pace = self._equations.linearised(bands).pace
        step = 0.02 / pace
        for _ in range(300):
            try:
                size = self._length(change := self._newton_step(bands, None, 1 / step), bands)
            except linalg.LinAlgError:
                return None
            step *= np.clip(0.12 / (size + 1e-12), 0.2, 2.0)
            if size > 0.25:
                continue
            bands = _moved(bands, change, 1)
            peaks = np.maximum(peaks, scales := abs(bands.fields).max(axis=1))
            bands.fields[plants & ((scales < _FAINT * peaks) | (bands.fields.sum(axis=1) < 0))] = 0
            if (
                not bands.fields[plants].any()
                or _amplitude(bands) < _FAINT
                or not (points := _finer(bands, 10 * _TAIL))
            ):
                return None
            bands = bands.on(points)
            if step * pace > 1e4:
                break
        found = self._resolved(bands)
        return found if found and _amplitude(found) > _FAINT and not self._is_negative(found) else None

    def _from_onsets(self, uniform: Sequence[UniformBranch], wavelength: float) -> Iterator[tuple[Bands, Bands]]:
        points = _POINTS[0]
        phases = np.exp(2j * np.pi * np.arange(points) / points)
        vegetated = [each for each in uniform if each.present[self._equations.plants].any()]
        for onset in (each for branch in vegetated for each in onsets_of(branch, 2 * np.pi / wavelength)):
            level = Bands(np.outer(onset["state"], np.ones(points)), wavelength, onset["speed"], onset["value"])
            wave = Bands(np.outer(np.dot([1, 1j], onset["mode"]), phases).real, wavelength, 0.0, 0.0)
            if level.fields[self._equations.plants].any():
                guess = _moved(level, wave, 2 * _FAINT / self._length(wave, level))
                yield from ((start, wave) for start in [self._resolved(guess, wave)] if start)

    def _sown(self, uniform: Sequence[UniformBranch], wavelength: float, value: float) -> Iterator[Bands]:
        """A hump of each species, twice as dense as its nearest uniform stand, in the water of bare ground."""
        plants, points = self._equations.plants, _POINTS[2]
        states = [(abs(each.value(place) - value), each.at(place)[0]) for each in uniform for place in each.places]
        ordered = [state for _, state in sorted(states, key=lambda pair: pair[0])]
        level = next(
            (state for state in ordered if not state[plants].any()), ordered[0] if ordered else 1.0 + 0 * plants
        )
        stand = next((state for state in ordered if state[plants].any()), level)
        fields = np.outer(np.where(level == 0, stand, level), np.ones(points))  # such as seeds, which bare ground lacks
        for index in np.flatnonzero(plants):
            stands = [state[index] for state in ordered if state[index] > 0]
            fields[index] = 2 * max(stands[: 5 + len(stands) // 5], default=0.25)
        for narrowness in 2, 12:
            hump = np.exp(narrowness * (np.cos(2 * np.pi * np.arange(points) / points) - 1))
            yield Bands(np.where(plants[:, None], fields * hump, fields), wavelength, 0.0, value)

    def _invaded(self, bands: Bands) -> Bands | None:
        """With a little of the absent species, where they would grow."""
        absent = self._equations.plants & ~_present(bands)
        if not (absent.any() and self._span[0] <= bands.value <= self._span[1]):
            return None
        rates, modes = np.linalg.eig(self._equations.linearised(bands).matrix(absent))
        fields, mode = bands.fields.copy(), abs(modes[:, rates.real.argmax()]).reshape(-1, bands.points)
        fields[absent] = (
            1e-3 * bands.fields[self._equations.plants].max() * mode / mode.max() * (mode.max(axis=1) > 1e-9)[:, None]
        )
        return replace(bands, fields=fields) if rates.real.max() > 0 else None

    def branches(self, uniform: Sequence[UniformBranch], wavelength: float) -> list[BandBranch]:
        """Those that leave a uniform state, that a sown band settles on, or that another species' invasion leads to."""
        found: list[BandBranch] = []

        def follow(start: Bands | None, onward: Bands | None = None) -> bool:
            places = (np.array([*map(self._place, each.states)]) for each in found)
            if start and not any(distance_to_curve(curve, self._place(start)) < 0.02 for curve in places):
                found.append(self._branch(start, onward))
            return start is not None

        def crossing(value: float) -> Iterator[Bands]:
            pairs = (pair for branch in found for pair in itertools.pairwise(branch.states))
            return (one for one, other in pairs if (one.value - value) * (other.value - value) <= 0)

        for start, wave in self._from_onsets(uniform, wavelength):
            follow(start, wave)
        for value in self._span[0] + np.ptp(self._span) * np.array(_SOWN_AT):
            if all(_amplitude(each) < 10 * _FAINT for each in crossing(value)):
                any(follow(self._settled(each)) for each in self._sown(uniform, wavelength, value))
        for bands in [each for branch in found for each in branch.states[::3]]:
            is_known = any((_present(each) > _present(bands)).any() for each in crossing(bands.value))
            if not is_known and (invaded := self._invaded(bands)):
                follow(self._settled(invaded))
        return found
