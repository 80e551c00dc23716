"""The coarse mesh of a site, small enough for one rank to make and for all to hold during set-up."""

from __future__ import annotations

import math
import pickle
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fevege.errors import InputError
from fevege.support.arrays import Flags, Floats, Integers
from fevege.support.cache import cached_arrays
from fevege.terrain.gmsh_session import cells_of, gmsh_identity, used_nodes, with_gmsh
from fevege.terrain.outline import polygons, tidied
from fevege.terrain.site import Site

_USUAL_VERTICES = 8_000
_MOST_VERTICES = 250_000  # for outlines with fine detail


@dataclass(frozen=True)
class CoarseMesh:
    """Coordinates count from `origin`. Periodic images of a vertex are one vertex."""

    origin: Floats
    period: Floats
    points: Floats
    """[vertex, (x, y, height)]"""
    cells: Integers
    in_results: Flags
    """By cell: False in the margin."""
    splits: int
    """Into how many each edge is to be cut."""

    @property
    def dimension(self) -> int:
        return len(self.period)

    def unwrapped(self, corners: Floats) -> Floats:
        """The images of corners [cell, corner, axis] that lie together, with their centre inside the domain."""
        corners = corners.copy()
        for axis in np.flatnonzero(self.period):
            place, period = corners[:, :, axis], self.period[axis]
            place -= period * np.round((place - place[:, :1]) / period)
            place -= period * np.floor(place.mean(axis=1, keepdims=True) / period + 1e-12)
        return corners


def coarse_mesh(site: Site) -> CoarseMesh:
    origin = site.origin
    if site.drawn:
        points, cells = site.drawn
        points = points - (*origin, 0)
        return CoarseMesh(origin[: site.dimension], site.period, points, cells, np.ones(len(cells), bool), site.splits)
    return _interval(site) if site.dimension == 1 else _triangles(site, origin)


def _interval(site: Site) -> CoarseMesh:
    start, _, stop, _ = site.simulated.bounds
    ends = sorted({start, 0.0, site.area, stop})
    pieces = [np.linspace(a, b, max(1, round((b - a) / site.resolution)) + 1)[1:] for a, b in pairwise(ends)]
    x = np.concatenate([[start], *pieces])
    middle, cells = (x[1:] + x[:-1]) / 2, np.arange(len(x) - 1)[:, None] + (0, 1)
    if site.period.any():
        x, cells = x[:-1], cells % (len(x) - 1)
    return CoarseMesh(np.zeros(1), site.period, np.outer(x, (1, 0, 0)), cells, (middle > 0) & (middle < site.area), 1)


def _shapes(site: Site, origin: Floats, size: float) -> list[shapely.MultiPolygon]:
    """The results' region and the margin, if any, with no detail below `size`."""
    inner, outer = (shapely.transform(shape, lambda points: points - origin) for shape in (site.region, site.simulated))
    if site.domain.size is None:
        exact, inner = inner, tidied(inner, size)
        for shape, fine in sorted(site.finer, key=lambda pair: -pair[1]):  # detail only where the mesh can follow it
            zone = shapely.transform(shape, lambda points: points - origin).buffer(size, quad_segs=2)
            inner = tidied(inner.difference(zone).union(exact.intersection(zone)), fine * size / site.resolution)
        if inner.is_empty:
            raise InputError(f"domain.resolution: at {site.resolution:g} the site is too narrow to mesh; make it finer")
        outer = tidied(inner.buffer(site.domain.margin, quad_segs=2), size / 2).union(inner)
    return [polygons(inner), *([polygons(outer.difference(inner))] if site.domain.margin else [])]


def _triangles(site: Site, origin: Floats) -> CoarseMesh:
    """Choose the splits so that the coarse mesh is quick to make, yet follows the outline."""
    detail = min(shapely.minimum_clearance(shape) for shape in _shapes(site, origin, site.resolution))
    detail = min([detail, *site.period[site.period > 0] / 4, *(shape.area / shape.length for shape, _ in site.finer)])
    splits = min(math.ceil((site.vertices / _USUAL_VERTICES) ** 0.5), int(detail / site.resolution))
    splits = max(splits, math.ceil((site.vertices / _MOST_VERTICES) ** 0.5))
    finer = [(shapely.transform(shape, lambda points: points - origin), fine) for shape, fine in site.finer]
    plan = _Plan(_shapes(site, origin, splits * site.resolution), finer, site.period, site.resolution, splits)
    key = pickle.dumps(plan) + Path(__file__).read_bytes() + gmsh_identity()
    found = cached_arrays("meshes", key, ("points", "cells", "in_results"), lambda: with_gmsh("domain", _meshed, plan))
    return _joined(CoarseMesh(origin, site.period, splits=splits, **found))


@dataclass(frozen=True)
class _Plan:
    """All that gmsh is told, in coordinates that count from the site's origin."""

    shapes: list[shapely.MultiPolygon]
    finer: list[tuple[shapely.Geometry, float]]
    period: Floats
    resolution: float
    splits: int


def _meshed(gmsh: Any, plan: _Plan) -> dict[str, Any]:
    size, surfaces = plan.splits * plan.resolution, _draw(gmsh, plan.shapes, plan.period)
    for option, value in ("MeshSizeMax", size), ("MeshSizeExtendFromBoundary", 0), ("MeshSizeFromPoints", 0):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.option.setNumber("Mesh.Algorithm", 6)  # frontal Delaunay: nearly equilateral
    gmsh.option.setNumber("Mesh.Smoothing", 3)
    if plan.finer:
        _grade(gmsh, plan)
    gmsh.model.mesh.generate(2)
    groups = [np.concatenate([cells_of(gmsh, 2, surface) for surface in group]) for group in surfaces]
    points, cells = used_nodes(gmsh, np.concatenate(groups))
    if len(cells) == 0:
        raise InputError("domain: gmsh could not mesh the site's outline")
    return {"points": points, "cells": cells, "in_results": np.arange(len(cells)) < len(groups[0])}


def _draw(gmsh: Any, shapes: list[shapely.MultiPolygon], period: Floats) -> list[list[int]]:
    """Give gmsh the polygons, sharing the lines that they share. Returns the surfaces of each shape."""
    draw = gmsh.model.geo
    points: dict[tuple[float, ...], int] = {}
    lines: dict[tuple[tuple[float, ...], ...], int] = {}

    def line(*ends: tuple[float, ...]) -> int:
        low, high = sorted(ends)
        for end in ends:
            points[end] = points.get(end) or draw.addPoint(*end, 0)
        lines[low, high] = lines.get((low, high)) or draw.addLine(points[low], points[high])
        return lines[low, high] if ends[0] == low else -lines[low, high]

    def surface(polygon: shapely.Polygon) -> int:
        rings = [list(ring.coords) for ring in (polygon.exterior, *polygon.interiors)]
        return int(draw.addPlaneSurface([draw.addCurveLoop(list(map(line, ring[:-1], ring[1:]))) for ring in rings]))

    surfaces = [[surface(polygon) for polygon in shape.geoms] for shape in shapes]
    draw.synchronize()
    for axis in np.flatnonzero(period):
        shift = np.eye(4)
        shift[axis, 3] = period[axis]
        for ends, tag in lines.items():
            if image := lines.get(tuple(tuple(np.add(end, shift[:2, 3]).tolist()) for end in ends)):
                gmsh.model.mesh.setPeriodic(1, [image], [tag], shift.ravel().tolist())
    return surfaces


def _grade(gmsh: Any, plan: _Plan) -> None:
    """Let edges grow from each finer area outwards, by a fifth of the distance."""
    fields, thresholds = gmsh.model.mesh.field, []
    for shape, fine in plan.finer:
        size = fine * plan.splits
        reach = (plan.resolution - fine) * plan.splits / 0.2 + size
        low, high = np.reshape(shape.buffer(reach).bounds, (2, 2))
        counts = np.minimum(np.ceil((high - low) / size), 300).astype(int) + 1
        grid = np.stack(np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij"), axis=-1)
        distance = shapely.distance(shapely.simplify(shape, size), shapely.points(grid))
        sizes = size + 0.2 * np.maximum(distance - ((high - low) / (counts - 1)).max(), 0)
        quads = [
            part[i : i + counts[0] - 1, j : j + counts[1] - 1]
            for part in (grid[..., 0], grid[..., 1], 0 * sizes, sizes)
            for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))
        ]
        view = gmsh.view.add("size")
        gmsh.view.addListData(view, "SQ", quads[0].size, np.stack(quads, axis=-1).ravel())
        thresholds.append(fields.add("PostView"))
        fields.setNumber(thresholds[-1], "ViewTag", view)
    finest = fields.add("Min")
    fields.setNumbers(finest, "FieldsList", thresholds)
    fields.setAsBackgroundMesh(finest)


def _joined(coarse: CoarseMesh) -> CoarseMesh:
    """Replace each vertex on a far periodic edge by its image on the near one."""
    image = np.arange(len(coarse.points))
    for axis in np.flatnonzero(coarse.period):
        along, across = coarse.points[:, axis] / coarse.period[axis], coarse.points[:, 1 - axis]
        near, far = (np.flatnonzero(abs(along - end) < 1e-10) for end in (0, 1))
        step = np.arange(len(image))
        step[far[np.argsort(across[far])]] = near[np.argsort(across[near])]
        image = step[image]
    kept, cells = np.unique(image[coarse.cells], return_inverse=True)
    return replace(coarse, points=coarse.points[kept], cells=cells.reshape(-1, 3))
