"""How a field moves between vertices, as fluxes along the mesh's edges. What one end loses, the other gains."""

from __future__ import annotations

import numpy as np

from fevege.operators import forms
from fevege.operators.space import Matrix, Space
from fevege.support.arrays import Floats, Integers
from fevege.support.compiled import kernel
from fevege.support.parallel import reduce

_EDGES = "u4[::1], u4[::1], f8[::1], f8[::1], Array(f8, 1, 'C', readonly=True)"
_PLACES = "u4[::1], u4[::1], u4[::1], f8[::1]"


class Terrain:
    """The ground as water meets it: the rise of each edge, and the fall across the site's boundary."""

    def __init__(self, space: Space, edges: str) -> None:
        mesh = space.mesh
        self.rise = space.rise(mesh.relief, mesh.slope)
        self.fall = np.zeros(space.size) if edges == "closed" else forms.edge_fall(mesh, mesh.relief, mesh.slope)
        self.climb = forms.edge_fall(mesh, -mesh.relief, -mesh.slope) if edges == "run-on" else None
        if mesh.dimension == 1:  # DOLFINx takes an interval's cuts between ranks for boundary too
            inner = np.bincount(np.append(space.tail, space.head))[: space.size] > 1
            for values in (self.fall, self.climb) if self.climb is not None else (self.fall,):
                values[inner] = 0


class Flow:
    """Transport, integrated over each vertex's area. `matrix` is the caller's to fill and to solve with."""

    is_linear = True
    is_symmetric = False

    def __init__(self, space: Space) -> None:
        self.space, self.matrix = space, Matrix(space)
        self.drain: Floats | None = None
        """What leaves the site at each vertex, for each unit of the field there."""
        self.feed: Floats | None = None
        """What enters, for each unit of the field's mean: the hillslope above is taken to be like the site."""

    def outflow(self, field: Floats, extra: Floats, out: Floats) -> None:
        """Write extra * field + what leaves each vertex, to its neighbours and off the site."""
        raise NotImplementedError

    def linearise(self, field: Floats, extra: Floats) -> None:
        """Fill `matrix` with the derivative of `outflow`."""
        raise NotImplementedError

    def run_on(self, field: Floats) -> Floats | float:
        """What enters each vertex from outside the site."""
        return 0.0 if self.feed is None else self.feed * float(self.space.integral(field) / self.space.area)

    def _open_edges(self, terrain: Terrain, speed: Floats | float) -> None:
        if reduce(self.space.comm, terrain.fall.any()):
            self.drain = speed * terrain.fall
        if terrain.climb is not None:
            self.feed = speed * terrain.climb


@kernel(f"void({_EDGES}, f8[::1])")
def _add_linear(tail: Integers, head: Integers, down: Floats, up: Floats, field: Floats, out: Floats) -> None:
    for edge in range(tail.size):
        i, j = tail[edge], head[edge]
        flux = down[edge] * field[i] - up[edge] * field[j]
        out[i] += flux
        if j < out.size:
            out[j] -= flux


@kernel("void(u4[::1], f8[::1], f8[::1], f8[::1])")
def _set_diagonal(diagonal: Integers, own: Floats, extra: Floats, values: Floats) -> None:
    for i in range(diagonal.size):
        values[diagonal[i]] = own[i] + extra[i]


class LinearFlow(Flow):
    """The flux along an edge is down * field[tail] - up * field[head]."""

    def _set_fluxes(self, down: Floats, up: Floats) -> None:
        space, self._down, self._up = self.space, down, up
        self.matrix.values[space.forward], self.matrix.values[space.backward] = -up, -down
        self._own = (
            np.bincount(space.tail, down, space.size) + np.bincount(space.head, up, space.size)[: space.size]
        ).astype(float)
        if self.drain is not None:
            self._own += self.drain

    def outflow(self, field: Floats, extra: Floats, out: Floats) -> None:
        np.multiply(extra if self.drain is None else extra + self.drain, field, out=out)
        _add_linear(self.space.tail, self.space.head, self._down, self._up, self.space.with_ghosts(field), out)

    def linearise(self, field: Floats, extra: Floats) -> None:
        _set_diagonal(self.space.diagonal, self._own, extra, self.matrix.values)
        self.matrix.changed()


class DiffusiveFlow(LinearFlow):
    """-div(D grad(u)), with no flux across the boundary: D times the stiffness matrix."""

    is_symmetric = True

    def configure(self, coefficient: Floats | float) -> None:
        conductance = self.space.weight * self.space.on_edges(coefficient)
        self._set_fluxes(conductance, conductance)


class Gradient(LinearFlow):
    """The derivative along one periodic axis, by central fluxes."""

    def __init__(self, space: Space, axis: int) -> None:
        super().__init__(space)
        half = space.weight * space.along_edges(space.points[:, axis], space.mesh.period[axis]) / 2
        self._set_fluxes(half, -half)
        self.linearise(space.mass, np.zeros(space.size))

    def of(self, fields: Floats) -> Floats:
        return np.array([self.matrix.times(field) for field in fields]) / self.space.mass


class DriftFlow(LinearFlow):
    """-div(v u grad(z) + D grad(u)). Edges carry the mean of their ends until that could turn a field negative.

    Beyond that, where drift outweighs diffusion along an edge, they are upwinded, which is of first order.
    """

    def configure(self, terrain: Terrain, speed: Floats | float, diffusion: Floats | float) -> None:
        weight = np.maximum(self.space.weight, 0)
        drift = -weight * self.space.on_edges(speed) * terrain.rise
        down = np.maximum(weight * self.space.on_edges(diffusion) + drift / 2, np.maximum(drift, 0))
        self._open_edges(terrain, speed)
        self._set_fluxes(down, down - drift)


@kernel(f"void({_EDGES}, f8[::1])")
def _add_runoff(tail: Integers, head: Integers, weight: Floats, rise: Floats, depth: Floats, out: Floats) -> None:
    for edge in range(tail.size):
        i, j, step = tail[edge], head[edge], rise[edge]
        total, change = depth[i] + depth[j], depth[j] - depth[i]
        drop = change + step
        upwind = step * step / (max(total * total, step * step) + 1e-300)
        gain = weight[edge] * (total * drop + upwind * change * abs(drop))
        out[i] -= gain
        if j < out.size:
            out[j] += gain


@kernel(f"void({_EDGES}, f8[::1], {_PLACES})")
def _runoff_jacobian(
    tail: Integers,
    head: Integers,
    weight: Floats,
    rise: Floats,
    depth: Floats,
    own: Floats,
    forward: Integers,
    backward: Integers,
    diagonal: Integers,
    values: Floats,
) -> None:
    for edge in range(tail.size):
        i, j, step = tail[edge], head[edge], rise[edge]
        total, change = depth[i] + depth[j], depth[j] - depth[i]
        drop = change + step
        inverse = 1 / (max(total * total, step * step) + 1e-150)
        upwind = step * step * inverse
        by_total = drop - 2 * upwind * total * inverse * change * abs(drop) * (total > abs(step))
        by_change = total + upwind * (abs(drop) + change * np.copysign(1.0, drop))
        by_head, by_tail = weight[edge] * (by_total + by_change), weight[edge] * (by_total - by_change)
        values[forward[edge]], values[backward[edge]] = -by_head, by_tail
        own[i] -= by_tail
        if j < own.size:
            own[j] += by_head
    for i in range(own.size):
        values[diagonal[i]] = own[i]


class RunoffFlow(Flow):
    """-div(2 D h grad(h + z)), and free outflow where the ground falls outwards.

    This is the P1 form with each edge's depth shifted from the mean towards the upstream end as the
    ground's drop along the edge approaches the depth. So a dry vertex loses nothing, a level lake
    rests, and flat ground gives the stiffness matrix times h^2. An edge that is not Delaunay has a
    negative weight and could drain a dry vertex; it carries nothing.
    """

    is_linear = False

    def configure(self, terrain: Terrain, conductance: Floats | float, height_scale: float) -> None:
        self._weight = np.maximum(self.space.weight, 0) * self.space.on_edges(conductance)
        self._rise = height_scale * terrain.rise
        self._open_edges(terrain, 2 * conductance * height_scale)

    def outflow(self, field: Floats, extra: Floats, out: Floats) -> None:
        space = self.space
        np.multiply(extra if self.drain is None else extra + self.drain, field, out=out)
        _add_runoff(space.tail, space.head, self._weight, self._rise, space.with_ghosts(field), out)

    def linearise(self, field: Floats, extra: Floats) -> None:
        space, own = self.space, extra + (0 if self.drain is None else self.drain)
        edges = space.tail, space.head, self._weight, self._rise, space.with_ghosts(field)
        _runoff_jacobian(*edges, own, space.forward, space.backward, space.diagonal, self.matrix.values)
        self.matrix.changed()
