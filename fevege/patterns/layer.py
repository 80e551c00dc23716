"""An image with its place on the ground. It keeps its own pixels, however they are turned or stretched."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from affine import Affine
from scipy import ndimage

from fevege.support.arrays import Floats
from fevege.terrain.crs import MetricCRS
from fevege.terrain.raster import apply

MAX_CELLS = 25_000_000


@dataclass(frozen=True)
class Layer:
    """Values [row, column], NaN where there are none. An interval is a single row."""

    values: Floats
    transform: Affine
    metric_crs: MetricCRS = field(default_factory=MetricCRS)
    periodic: tuple[bool, bool] = (False, False)
    """Down the rows, and along the columns."""

    @cached_property
    def steps(self) -> Floats:
        """[axis, (east, north)]: the metres from one row to the next and from one column to the next."""
        middle = np.array(self.values.shape[::-1]) / 2
        corner = self.metric_crs.to_metres(apply(self.transform, middle + np.array([[0, 0], [0, 1], [1, 0]])))
        return np.asarray(corner[1:] - corner[0])

    @property
    def spacing(self) -> Floats:
        return np.asarray(np.linalg.norm(self.steps, axis=1))

    @property
    def is_line(self) -> bool:
        return len(self.values) == 1

    @property
    def cell_area(self) -> float:
        (a, b), (c, d) = self.steps
        return float(self.spacing[1] if self.is_line else abs(a * d - b * c))

    def holding(self, values: Floats) -> Layer:
        return Layer(values, self.transform, self.metric_crs, self.periodic)

    def part(self, rows: slice, columns: slice) -> Layer:
        values = self.values[rows, columns]
        periodic = [
            joined and new == old
            for joined, new, old in zip(self.periodic, values.shape, self.values.shape, strict=True)
        ]
        moved = regridded(self.transform, (columns.start, rows.start))
        return Layer(values, moved, self.metric_crs, (periodic[0], periodic[1]))

    def smoothed(self, width: float, values: Floats | None = None) -> Floats:
        """A Gaussian mean of the valid cells. `width` is its standard deviation, in metres."""
        values = self.values if values is None else values
        valid, sigma = np.isfinite(values), np.minimum(width / self.spacing, np.array(values.shape) - 1)
        modes = ["wrap" if joined else "constant" for joined in self.periodic]
        total, weight = (
            ndimage.gaussian_filter(image, sigma, mode=modes, truncate=3)
            for image in (np.where(valid, values, 0.0), valid.astype(float))
        )
        return np.where(valid, total / np.maximum(weight, 1e-12), np.nan)

    def gradient(self, values: Floats) -> Floats:
        """[(east, north), row, column]"""
        along = [np.gradient(values, axis=axis) if values.shape[axis] > 1 else 0 * values for axis in (0, 1)]
        return np.asarray(np.tensordot(np.linalg.inv(self.steps), along, 1))

    def coarsened(self, size: float) -> Layer:
        """Means over blocks of at most `size` metres. A block that is mostly missing is missing."""
        shape = np.array(self.values.shape)
        factors = np.clip(size // self.spacing, 1, np.maximum(shape // 8, 1)).astype(int)
        for axis in np.flatnonzero(self.periodic):
            factors[axis] = max(each for each in range(1, factors[axis] + 1) if shape[axis] % each == 0)
        (rows, columns), (tall, wide) = shape // factors, factors
        blocks = self.values[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide)
        counts = np.isfinite(blocks).sum(axis=(1, 3))
        means = np.where(2 * counts >= tall * wide, np.nansum(blocks, axis=(1, 3)) / np.maximum(counts, 1), np.nan)
        return Layer(means, regridded(self.transform, factors=(wide, tall)), self.metric_crs, self.periodic)

    def detrended(self) -> Floats:
        """The values minus their least-squares quadratic along the axes that are not periodic."""
        y, x = np.meshgrid(*(np.linspace(-1, 1, count) for count in self.values.shape), indexing="ij", sparse=True)
        most = [0 if joined or count < 4 else 2 for joined, count in zip(self.periodic, self.values.shape, strict=True)]
        powers = [(i, j) for i in range(most[0] + 1) for j in range(most[1] + 1) if i + j <= 2]
        cells = np.flatnonzero(np.isfinite(self.values))
        if len(cells) > 100_000:
            cells = np.random.default_rng(0).choice(cells, 100_000)
        rows, columns = np.unravel_index(cells, self.values.shape)
        basis = np.column_stack([y[rows, 0] ** i * x[0, columns] ** j for i, j in powers])
        fit = np.linalg.lstsq(basis, self.values[rows, columns], rcond=1e-8)[0]
        return np.asarray(self.values - sum(c * y**i * x**j for c, (i, j) in zip(fit, powers, strict=True)))


def regridded(transform: Affine, start: tuple[int, int] = (0, 0), factors: tuple[int, int] = (1, 1)) -> Affine:
    """The transform of pixels that begin at another (column, row), and are so many times as wide and as tall."""
    (a, b, _, d, e, _), (wide, tall) = tuple(transform)[:6], factors
    x, y = apply(transform, np.array(start, float))
    return Affine(a * wide, b * tall, x, d * wide, e * tall, y)


def azimuth(vector: Floats) -> float:
    """Of (east, north), in degrees clockwise from north."""
    return float(np.degrees(np.arctan2(vector[0], vector[1])).round(9) % 360)


def heading(degrees: float) -> Floats:
    return np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
