"""The discharge of sheet flow across lines."""

from __future__ import annotations

import itertools

import numpy as np

from fevege.errors import InputError
from fevege.operators.sheet_flow import SheetNetwork
from fevege.support.arrays import Floats
from fevege.support.parallel import reduce, shared


def _crossings(line: Floats, starts: Floats, vectors: Floats) -> Floats:
    """For each segment from `starts` along `vectors`: how often it crosses the line to its right, less to its left."""

    def is_left(along: Floats, of: Floats) -> Floats:
        return np.heaviside(along[..., 0] * of[..., 1] - along[..., 1] * of[..., 0], 0.0)

    found, low, high = np.zeros(len(starts)), np.minimum(starts, starts + vectors), np.maximum(starts, starts + vectors)
    for one, other in itertools.pairwise(line):
        near = np.flatnonzero(((low <= np.maximum(one, other)) & (high >= np.minimum(one, other))).all(axis=1))
        start, vector = starts[near], vectors[near]
        sides = is_left(other - one, start - one) - is_left(other - one, start + vector - one)
        found[near] += sides * abs(is_left(vector, one - start) - is_left(vector, other - start))
    return found


class CrossSection:
    """A line of points in metres; on an interval, one point. Flow counts as positive in the direction in which the ground falls.

    What leaves the site counts as an edge too, half a spacing long. The line is moved a hair downhill and lengthened a little,
    so that a line along the boundary measures the outflow there, and one that ends on it leaves no gap.
    """

    def __init__(self, network: SheetNetwork, line: Floats, key: str) -> None:
        space, dimension = network.space, network.space.mesh.dimension
        points, ground = np.pad(space.points, ((0, 0), (0, 2 - dimension))), network.ground_gradient[: space.size]
        line = line if dimension == 2 else np.array([[line[0, 0], -1.0], [line[0, 0], 1.0]])
        outlets, is_own = network.outlets, space.head < space.size
        downhill = -ground[outlets] / np.linalg.norm(ground[outlets], axis=1)[:, None]
        starts = np.vstack([points[space.tail], points[outlets]])
        vectors = np.vstack([space.vectors, downhill * space.spacing[outlets, None] / 2])
        shares = np.append(np.where(is_own, 1, 0.5), np.ones(len(outlets)))
        falls = np.append(
            -space.weight * space.rise(space.mesh.relief, space.mesh.slope),
            network.outlet[outlets] * network.root_slope[outlets],
        )
        hair = 1e-4 * (space.area / space.mesh.vertex_count) ** (1 / dimension)
        along = np.gradient(line, axis=0)
        along /= np.linalg.norm(along, axis=1)[:, None] + 1e-300
        line = line + hair * along * np.r_[-100, np.zeros(len(line) - 2), 100][:, None]
        images = np.unique(
            [np.pad(space.mesh.period, (0, 2 - dimension)) * (i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)], axis=0
        )

        def crossings(side: float) -> Floats:
            moved = line + side * hair * along[:, ::-1] * (1, -1)
            return np.asarray(shares * sum(_crossings(moved + image, starts, vectors) for image in images))

        right, left = crossings(1), crossings(-1)
        both = right + left
        fall, size, count = reduce(space.comm, np.array([both @ falls, abs(both) @ abs(falls), abs(both).sum()]))
        if not count:
            raise shared(
                InputError(f"{key}: the line crosses no edge of the mesh; give it in the DEM's own coordinates")
            )
        signs = -left if fall < -1e-9 * size else right
        by_edge = signs[: len(space.tail)][network.edges] * network.sense
        self._edges = np.flatnonzero(by_edge)
        self._edge_signs, self._outlet_signs = by_edge[self._edges], signs[len(space.tail) :]

    def discharge(self, fluxes: Floats, outflow: Floats) -> float:
        """This rank's part, from the fluxes along the network's edges and what leaves at its outlets."""
        return float(fluxes[self._edges] @ self._edge_signs + outflow @ self._outlet_signs)
