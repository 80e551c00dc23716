"""Telling the bands from the landform. Plants are denser in valleys, and that wave can be stronger than the bands' own."""

from __future__ import annotations

import numpy as np

from fevege.patterns.layer import Layer
from fevege.patterns.local_bands import between
from fevege.patterns.power_spectrum import Peak, PowerSpectrum
from fevege.support.arrays import Floats

_BINS = 24
_EXPLAINED = 0.1  # of the variance, by the landform
_LEFT = 0.1  # of the variance, in what remains
_TURNED = 45.0  # degrees between a landform that is only inferred and the bands
_SHORTER = 1.3  # the ratio of their wavelengths


def _mean_by(values: Floats, predictor: Floats, bins: int) -> Floats:
    """The mean of `values` as a piecewise linear function of a `predictor`; 0 where that is unknown."""
    known = np.isfinite(values + predictor)
    low, span = predictor[known].min(), np.ptp(predictor[known])
    which = np.minimum(((predictor[known] - low) / span * bins).astype(int), bins - 1)
    counts = np.bincount(which)
    centres, means = (np.bincount(which, each[known])[counts > 0] / counts[counts > 0] for each in (predictor, values))
    return np.nan_to_num(np.interp(predictor, centres, means))


def _relief(layer: Layer, ground: Floats, wavelength: float) -> Floats | None:
    """The ground without its mean slope, at the scale of `wavelength`; None on a plane."""
    rows, columns = np.indices(ground.shape)
    known = np.isfinite(ground)
    if known.sum() < 16:
        return None
    basis = np.stack([np.ones(ground.shape), rows, columns])
    rise = np.linalg.lstsq(
        basis[:, known].T[:: known.sum() // 50_000 + 1], ground[known][:: known.sum() // 50_000 + 1]
    )[0]
    relief = ground - np.tensordot(rise, basis, 1)
    relief -= layer.smoothed(wavelength, relief)
    return relief if np.nanstd(relief) > 1e-5 * wavelength else None


def landform_part(layer: Layer, ground: Floats | None, peak: Peak) -> tuple[Floats, PowerSpectrum, Peak] | None:
    """If the `peak` is the landform's: its part of the values, and the spectrum and peak of the rest.

    With the ground, that part is the mean value at each height above the surroundings. Without it, it is the mean profile
    across the peak's crests, if what remains are shorter bands that cross them.
    """
    values = layer.detrended()
    relief = None if ground is None else _relief(layer, ground, peak.wavelength)
    if relief is not None:
        part = _mean_by(values, relief, _BINS)
    elif ground is None and peak.orientation is not None:
        normal = layer.steps @ [np.sin(np.radians(peak.orientation)), np.cos(np.radians(peak.orientation))]
        across = np.tensordot(normal, np.indices(values.shape), 1)
        part = _mean_by(values, across, int(np.ptp(across) / peak.wavelength * _BINS / 2) + 2)
    else:
        return None
    left = np.nanvar(values - part) / np.nanvar(values)
    if not _LEFT < left < 1 - _EXPLAINED:
        return None
    spectrum = PowerSpectrum(layer.holding(layer.values - part))
    if (other := spectrum.peak()) is None or other.is_broad:
        return None
    turn = (
        0.0 if other.orientation is None or peak.orientation is None else between(other.orientation, peak.orientation)
    )
    is_shorter, share = other.wavelength * _SHORTER < peak.wavelength, left * spectrum.share_at(other.wavelength)
    is_other = (
        (is_shorter or turn > _TURNED) and share > _LEFT / 2
        if relief is not None
        else is_shorter and turn > _TURNED and share > _LEFT
    )
    return (part, spectrum, other) if is_other else None
