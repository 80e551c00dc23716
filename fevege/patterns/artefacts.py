"""Parts of a picture that are neither plants nor bare soil: collars, open water, and the shadows of clouds and hills."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from fevege.patterns.layer import Layer
from fevege.patterns.patches import split_level
from fevege.patterns.vegetation import Pixels, has_two_levels
from fevege.support.arrays import Flags, Floats

_TWO_CLASSES = 0.78
"""Of the variance, explained by Otsu's split: a normal distribution has 0.64, and a uniform one 0.75."""
_LEAST = 0.002  # of the picture: anything smaller changes no measure
_WIDE = 1.5  # wavelengths, across a dark area that is no band


def _largest_share(flags: Flags) -> float:
    return float(np.bincount(ndimage.label(flags)[0][flags]).max() / flags.sum()) if flags.any() else 0.0


def _has_two_classes(values: Floats) -> bool:
    if not len(values) or values.min() == values.max():
        return False
    upper = values > split_level(values)
    return bool(
        upper.any() and upper.var() * (values[upper].mean() - values[~upper].mean()) ** 2 > _TWO_CLASSES * values.var()
    )


def collar(pixels: Pixels) -> Flags:
    """One flat value, black or white, that reaches in from the edge and leaves the rest in one piece."""
    grey = pixels.grey
    known, found = np.isfinite(grey), np.zeros(grey.shape, bool)
    if min(grey.shape) < 8 or has_two_levels(grey):
        return found
    is_photograph, slack = pixels.is_photograph, 12 * pixels.is_lossy
    edge = ndimage.binary_dilation(~known, border_value=1)
    for level in {0.0, np.nanmin(grey), np.nanmax(grey)} & {0.0, 255.0, 65535.0}:
        flat = abs(pixels.values - level) <= slack
        flat = flat.all(axis=2) if pixels.is_colour else flat
        labels = ndimage.label(ndimage.binary_opening(flat, np.ones((3, 3))) | (flat & edge))[0]
        outer = np.isin(labels, labels[edge & (labels > 0)])
        outer = ndimage.binary_dilation(outer, iterations=3, mask=flat)
        rest = known & ~ndimage.binary_dilation(outer, iterations=3 if pixels.is_lossy else 1)
        if outer.mean() < _LEAST or outer.sum() < 0.8 * flat.sum() or _largest_share(rest) < 0.9:
            continue
        others = grey[rest]
        is_apart = (abs(others - level) <= slack + 0.05 * np.ptp(others)).mean() < 0.02
        if is_apart and (_has_two_classes(others) or (is_photograph and others.std() > 0.05 * np.ptp(grey[known]))):
            found |= known & ~rest if pixels.is_lossy else outer
    return found


def open_water(values: Floats) -> Flags:
    """In an index such as NDVI: sheets that lie below 0, well apart from all the land."""
    water, land, nothing = values < 0, values >= 0, np.zeros(values.shape, bool)
    if min(values.shape) < 8 or water.mean() < _LEAST or land.mean() < 0.2 or has_two_levels(values):
        return nothing
    wet, dry = np.median(values[water]), np.quantile(values[land], 0.1)
    between = (abs(values - (wet + dry) / 2) < (dry - wet) / 6).sum()
    is_sheet = ndimage.binary_erosion(water).sum() > 0.4 * water.sum()
    is_a_class = _has_two_classes(values[land]) or (_largest_share(land) > 0.6 and _largest_share(water) > 0.25)
    return (
        ndimage.binary_closing(water) & np.isfinite(values) | water
        if between < 0.15 * water.sum() and is_sheet and is_a_class
        else nothing
    )


def wide_dark_areas(layer: Layer, wavelength: float) -> Flags:
    """In a photograph: where no soil shows within a wavelength or so, and it is not of the plants' own shade."""
    values, known = layer.values, np.isfinite(layer.values)
    size = np.maximum(np.round(_WIDE * wavelength / layer.spacing), 3).astype(int) | 1
    level, smooth = split_level(values), layer.smoothed(wavelength / 25)
    soil = np.median(values[values > level]) if (values > level).any() else level
    closed = ndimage.grey_closing(np.where(np.isfinite(smooth), smooth, -np.inf), tuple(size), mode="nearest")
    limit = level + 0.3 * (soil - level)
    dark = known & (closed < limit)
    cores = ndimage.minimum_filter(dark, tuple(size // 2 | 1), mode="constant")  # a band that ends in a corner has none
    plants = values[known & ~dark & (values <= level)]
    if not cores.any() or len(plants) < 0.02 * known.sum():
        return np.zeros_like(known)
    labels = ndimage.label(dark)[0]
    numbers = np.unique(labels[cores])
    means, spreads = (
        np.asarray(each(values, labels * cores, numbers)) for each in (ndimage.mean, ndimage.standard_deviation)
    )
    contrast = soil - plants.mean()
    differs = (abs(means - plants.mean()) > 0.1 * contrast + plants.std() / 2) | (
        spreads > 0.05 * contrast + 1.5 * plants.std()
    )
    # A closing by a square cuts round areas short, so a rim of plants and soil alike goes with them.
    return np.asarray(ndimage.maximum_filter(np.isin(labels, numbers[differs]), tuple(size // 2 | 1)) & known)
