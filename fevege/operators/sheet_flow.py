"""Sheet flow along the mesh's edges: q = -speed H^p grad(s) / sqrt|grad(s)|, where s is the water's surface or the ground.

An edge's flux is  conductance * h^p * (the fall of s along it)  +  carry * H_upstream^p,  with one of the two coefficients 0.
Here h is the upstream surface's height above the higher of the two grounds. So a dry vertex loses nothing, a lake is at rest,
and a pond spills when it tops its sill. `carry` is for flow that the ground alone drives, and for edges of negative weight.

The coefficients are fixed for a step, which makes its equations monotone. They hold sqrt|grad(s)|, and a factor that raises the
upwind value of speed * H^p to third order, with Koren's limiter against overshoots and that of `downhill.py` for thin water.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from fevege.models.transport import LEVEL_SLOPE, SheetFlow
from fevege.operators.downhill import BETA, GAMMA, Terrain
from fevege.operators.space import Space
from fevege.operators.vertex_gradient import VertexGradient
from fevege.support.arrays import Flags, Floats, Integers
from fevege.support.jit import jit


@jit("f8(f8, f8)", inline=True)
def velocity(depth: float, exponent: float) -> float:
    """depth^(exponent - 1). Manning's power is found to 1e-10 by Newton's method, from a guess at the float's bits."""
    if exponent == 1:
        return 1.0
    if exponent != 5 / 3:
        return depth ** (exponent - 1)
    root = np.int64(0x553EF0FF289DD796 - np.float64(depth).view(np.int64) // 3).view(np.float64)  # depth^(-1/3)
    for _ in range(3):
        root *= (4 - depth * root * root * root) * (1 / 3)
    return depth * root


@jit("void(i8[::1], f8[::1], f8[::1], f8[::1], f8, f8[:, ::1])")
def _gather(order: Integers, speed: Floats, predicted: Floats, present: Floats, exponent: float, at: Floats) -> None:
    for place in range(order.size):
        i = order[place]
        at[place, 0], at[place, 1] = speed[i], predicted[i]
        at[place, 2] = speed[i] * present[i] * velocity(present[i], exponent) if present[i] > 0 else 0.0


@jit("void(u4[:, ::1], f4[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8[:, ::1])")
def _fit_gradients(ends: Integers, vectors: Floats, fit: Floats, at: Floats, metres: float, out: Floats) -> None:
    """Of the surface and the conveyance, as `VertexGradient` does. `fit` has its inverse, and then the ground's gradient."""
    out[:] = 0.0
    for edge in range(ends.shape[0]):
        i, j = ends[edge, 0], ends[edge, 1]
        depth, conveyance = metres * (at[j, 1] - at[i, 1]), at[j, 2] - at[i, 2]
        for axis in range(2):
            first, second = depth * vectors[edge, axis], conveyance * vectors[edge, axis]
            out[i, axis], out[i, 2 + axis] = out[i, axis] + first, out[i, 2 + axis] + second
            out[j, axis], out[j, 2 + axis] = out[j, axis] + first, out[j, 2 + axis] + second
    for i in range(fit.shape[0]):
        xx, xy, yy, x, y, u, v = fit[i, 0], fit[i, 1], fit[i, 2], out[i, 0], out[i, 1], out[i, 2], out[i, 3]
        out[i, 0], out[i, 1] = xx * x + xy * y + fit[i, 3], xy * x + yy * y + fit[i, 4]
        out[i, 2], out[i, 3] = xx * u + xy * v, xy * u + yy * v


@jit("i8[::1](i4[::1], i4[::1], f8[::1], b1[::1])")
def _flooding_order(start: Integers, neighbours: Integers, height: Floats, outlets: Flags) -> Integers:
    """Priority-flood: upwards from the outlets, and into each hollow over its sill."""
    order, seen, lowest, tried = np.empty(height.size, np.int64), outlets.copy(), np.argsort(height), 0
    queue = [(height[i], i) for i in range(height.size) if outlets[i]]
    heapq.heapify(queue)
    for place in range(height.size):
        while not queue:
            if not seen[lowest[tried]]:
                seen[lowest[tried]] = True
                queue.append((height[lowest[tried]], lowest[tried]))
            tried += 1
        order[place] = i = heapq.heappop(queue)[1]
        for j in neighbours[start[i] : start[i + 1]].astype(np.int64):
            if not seen[j]:
                seen[j] = True
                heapq.heappush(queue, (height[j], int(j)))
    return order


@jit("void(u4[:, ::1], f4[:, ::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8, f8, f8[::1], f8[::1])")
def _coefficients(
    ends: Integers,
    vectors: Floats,
    weight: Floats,
    fall: Floats,
    at: Floats,
    gradients: Floats,
    pressure: float,
    metres: float,
    conductance: Floats,
    carry: Floats,
) -> None:
    """`at` is [vertex, (speed, predicted depth, conveyance)], and `gradients` [vertex, (surface x, y, conveyance x, y)]."""
    for edge in range(weight.size):
        i, j, x, y = ends[edge, 0], ends[edge, 1], vectors[edge, 0], vectors[edge, 1]
        drop = fall[edge] + pressure * (at[i, 1] - at[j, 1])
        across = ((gradients[i, 0] + gradients[j, 0]) * y - (gradients[i, 1] + gradients[j, 1]) * x) / 2
        square = ((metres * drop) ** 2 + across**2) * vectors[edge, 2] + LEVEL_SLOPE**2
        scale = metres * weight[edge] / math.sqrt(math.sqrt(square))
        up, down, sign = (i, j, 1.0) if drop >= 0 else (j, i, -1.0)
        amount, factor = at[up, 2], 1.0
        if scale < 0:  # uphill, with the harmonic mean of the ends, and only as far as the ground drives it
            share = 2 * (amount + 1e-100) / (amount + at[down, 2] + 2e-100)
            driving = sign * min(sign * drop, max(sign * fall[edge], 0.0))
            conductance[edge], carry[edge] = 0.0, scale * driving * at[down, 0] * share
            continue
        if amount > 0 and drop * fall[edge] >= 0:
            change, predicted = at[down, 2] - amount, sign * (gradients[up, 2] * x + gradients[up, 3] * y)
            c, d = (change + 2 * predicted) / 6, change - predicted
            behind = 2 * predicted - change
            c = min(max(c, min(max(change, behind), 0.0)), max(min(change, behind), 0.0))
            factor += c * amount / (amount * amount + BETA * c * c + GAMMA * d * d + 1e-250)
        scale *= at[up, 0] * factor
        conductance[edge], carry[edge] = pressure * scale, (1 - pressure) * scale * drop


class SheetNetwork:
    """This rank's vertices in the order of the flow, with ghosts last; and its edges, each from its `earlier` end to its `later`.

    `order` has each place's vertex. A vertex's edges to later ones run from its `start`; those from earlier ones are listed
    in `incoming`, from its `incoming_start`. `fall` is that of the ground along each edge, in the unit of the depth.
    """

    def __init__(self, space: Space, terrain: Terrain, flow: SheetFlow) -> None:
        self.space, self.exponent, self._flow = space, float(flow.exponent), flow
        gradient, mesh, size = VertexGradient(space), space.mesh, space.size
        self.ground_gradient = gradient(space.with_ghosts(np.array(mesh.relief[:size]))).copy()
        self.ground_gradient[:, : mesh.dimension] += mesh.slope
        self.root_slope = ((self.ground_gradient[:size] ** 2).sum(axis=1) + LEVEL_SLOPE**2) ** 0.25
        self.outlet = terrain.fall / self.root_slope
        """Times speed * H^p, what leaves the site at each vertex: the flow at normal depth."""
        self.outlets = np.flatnonzero(self.outlet)
        self.order = self._downhill_order(terrain)
        self.count = len(self.ground_gradient)
        self.place = np.append(np.argsort(self.order), np.arange(size, self.count)).astype(np.uint32)
        tail, head = self.place[space.tail], self.place[space.head]
        self.edges = np.lexsort((np.maximum(tail, head), np.minimum(tail, head)))
        """The number that each edge has in the `Space`."""
        self.sense = np.where(tail < head, 1, -1).astype(np.int8)[self.edges]
        self.earlier, self.later = np.minimum(tail, head)[self.edges], np.maximum(tail, head)[self.edges]
        self.start = np.searchsorted(self.earlier, np.arange(size + 1)).astype(np.uint32)
        self.incoming = np.argsort(self.later, kind="stable").astype(np.uint32)
        self.incoming_start = np.searchsorted(self.later[self.incoming], np.arange(size + 1)).astype(np.uint32)
        self.fall = -flow.per_metre * self.sense * terrain.rise[self.edges]
        vectors, self._weight = space.vectors[self.edges] * self.sense[:, None], space.weight[self.edges]
        self._vectors = np.column_stack([vectors, 1 / (vectors**2).sum(axis=1)]).astype(np.float32)
        self._ends = np.column_stack([self.earlier, self.later])
        self._fit = np.hstack([gradient.inverse, self.ground_gradient[:size]])[self.order]
        self._ghosted = {columns: space.ghosted(columns) for columns in (1, 3, 4)}
        self._shared = np.unique(space.tail[space.head >= size])
        self.conductance, self.carry = np.zeros((2, len(self.edges)))
        self._at, self._gradients = np.zeros((self.count, 3)), np.zeros((self.count, 4))

    def _downhill_order(self, terrain: Terrain) -> Integers:
        """Water also leaves this rank's part towards other ranks, and across a periodic seam."""
        space, mesh = self.space, self.space.mesh
        height = mesh.relief[: space.size] + mesh.plane(space.points)
        is_cut = 1.0 * ((space.head >= space.size) | (abs(space.along_edges(height) - terrain.rise) > 1e-9))
        outlets = space.sum_at_ends(is_cut * np.maximum(-terrain.rise, 0), is_cut * np.maximum(terrain.rise, 0)) > 0
        start, neighbours = (each.astype(np.int32) for each in space.near)
        return np.array(_flooding_order(start, neighbours, height, outlets | (terrain.fall > 0))[::-1])

    def with_ghosts(self, values: Floats) -> None:
        """Fill in the ghosts of an array that is in the order of the flow."""
        if (space := self.space).comm.size > 1:
            columns = values.reshape(self.count, math.prod(values.shape[1:]))
            ghosted = self._ghosted[columns.shape[1]]
            ghosted.array.reshape(columns.shape)[self._shared] = columns[self.place[self._shared]]
            ghosted.scatter_forward()
            columns[space.size :] = ghosted.array.reshape(columns.shape)[space.size :]

    def configure(self, speed: Floats, predicted: Floats, present: Floats) -> None:
        """Fix the coefficients for a step. The factor is taken from the `present` depth: extrapolated, it would be unstable."""
        flow, at, gradients = self._flow, self._at, self._gradients
        pressure, metres = float(not flow.kinematic), 1 / flow.per_metre
        _gather(self.order, speed, predicted, present, self.exponent, at)
        self.with_ghosts(at)
        _fit_gradients(self._ends, self._vectors, self._fit, at, pressure * metres, gradients)
        self.with_ghosts(gradients)
        geometry = self._ends, self._vectors, self._weight, self.fall
        _coefficients(*geometry, at, gradients, pressure, metres, self.conductance, self.carry)
