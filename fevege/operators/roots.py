"""The root integrals: a Gaussian whose width differs from plant to plant, as a product of sparse factors."""

from __future__ import annotations

import numpy as np

from fevege.errors import SolveError
from fevege.models.terms import NARROWEST_IN_EDGES
from fevege.operators.helper_grid import HelperGrid
from fevege.operators.space import Space
from fevege.operators.widths import Widths
from fevege.support.arrays import Floats
from fevege.support.parallel import reduce, shared, span

_SLACK = 1.02  # the fixed widths still serve this far outside their range


class RootOperator:
    """Within `tolerance` of direct summation over the vertices, relative to the largest value summed.

    Roots narrower than the mesh can sample are widened to NARROWEST_IN_EDGES edges, keeping their mass.
    """

    def __init__(self, space: Space, narrowest: Floats | float, widest: Floats | float, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self._floor = NARROWEST_IN_EDGES * space.spacing
        self._width: Floats | None = None
        self.cover(
            span(space.comm, np.maximum(narrowest, self._floor))[0],
            span(space.comm, np.maximum(widest, self._floor))[1],
        )

    @property
    def range(self) -> tuple[float, float]:
        return self.widths.narrowest, self.widths.widest

    def cover(self, narrowest: float, widest: float) -> None:
        """Precompute the factors for this range of widths."""
        self.widths, self._width = Widths(narrowest, widest, 0.7 * self._tolerance), None
        spacing = min(0.75, 3.0 * self._tolerance**0.25) * narrowest  # the splines' error is of fourth order
        self._grid = HelperGrid(self._space, self.widths.fixed, spacing, self._tolerance / 20)

    def set_width(self, width: Floats) -> None:
        """Give each plant its width, for the calls that follow."""
        width = np.maximum(width, self._floor)
        if reduce(self._space.comm, self._width is None or not np.array_equal(width, self._width)) == 0:
            return  # uptake and growth see the same plants
        low, high = span(self._space.comm, width)
        narrowest, widest = self.range
        if not high < 100 * widest:
            raise shared(SolveError("the roots' width has grown without bound"))
        if low < narrowest / _SLACK or high > widest * _SLACK:
            self.cover(min(narrowest, low), widest if high <= widest else 1.2 * high)
        self._width, self._weights, self._slopes = width, self.widths.weights(width), None

    def apply(self, values: Floats, *, transposed: bool) -> Floats:
        return (self._grid.blur_transposed if transposed else self._grid.blur)(self._weights, values)

    def by_width(self, values: Floats, change: Floats, *, transposed: bool) -> Floats:
        """The first-order effect on `apply` of a `change` in the widths."""
        assert self._width is not None
        if self._slopes is None:
            self._slopes = self.widths.slopes(self._width) * (self._width > self._floor)  # type: ignore[assignment]
        assert self._slopes is not None
        if transposed:
            return self._grid.blur_transposed(self._slopes, values * change)
        return self._grid.blur(self._slopes, values) * change
