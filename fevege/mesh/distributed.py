"""This rank's share of the fine mesh, as a DOLFINx mesh and as plain arrays."""

from __future__ import annotations

import gc
import itertools
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI  # loads the MPI library that DOLFINx links to

import fevege.support.hdf5_library  # noqa: F401  # before DOLFINx, whose own HDF5 would otherwise be bound to h5py

# isort: split
import basix.ufl
import dolfinx
import numpy as np
import ufl

from fevege.mesh.coarse import CoarseMesh, coarse_mesh
from fevege.mesh.subdivision import Subdivision
from fevege.support.arrays import Flags, Floats, Integers
from fevege.support.bisection import bisect
from fevege.support.parallel import Comm, block, on_first_rank, together
from fevege.terrain.site import Site

_BUILT = itertools.count(1)
_BETWEEN_COLLECTIONS = 40
"""Meshes between garbage collections. DOLFINx's forms hold MPI communicators in cycles, and a process has only about 2,000."""


@dataclass(frozen=True)
class Mesh:
    """Arrays by vertex hold the `owned` ones first, then the other corners of this rank's cells.

    For Lagrange elements of a `degree` above 1, the vertices are their nodes, and each element is so many cells across.
    """

    comm: Comm
    coarse: CoarseMesh | None
    """On the first rank only, for checkpoints."""
    space: dolfinx.fem.FunctionSpace
    """P1, whose degrees of freedom are the vertices."""
    dofs: Integers
    """The degree of freedom of each vertex."""
    owned: int
    vertex_count: int
    numbers: Integers
    """A number for each vertex that does not depend on the ranks."""
    points: Floats
    relief: Floats
    """The ground without its uniform slope."""
    slope: Floats
    origin: Floats
    """Where the uniform slope has the height 0."""
    period: Floats
    cells: Integers
    in_results: Flags
    """By cell: False in the margin."""
    shifts: Integers
    """[cell, corner]: bit `axis` is set where the corner is a vertex's image, one period further on."""
    sources: tuple[Integers, Floats] | None
    """In a refinement of the case's own mesh: [owned vertex, corner], that mesh's vertex numbers and their weights."""

    degree: int
    elements: dolfinx.fem.FunctionSpace
    """Of that degree, on the mesh of the elements. For degree 1 it is `space`."""
    element_nodes: Integers
    """[element, node]: the vertices, in the order of the degrees of freedom."""
    elements_in_results: Flags

    @property
    def dimension(self) -> int:
        return len(self.period)

    def plane(self, points: Floats) -> Floats:
        """The height of the uniform slope. With the `relief`, that is the ground."""
        return (points - self.origin) @ self.slope

    def on_all_corners(self, values: Floats) -> Floats:
        """From values at the owned vertices, those at all of this rank's."""
        if self.comm.size == 1:
            return values
        vector = dolfinx.la.vector(self.space.dofmap.index_map)
        vector.array[self.dofs[: self.owned]] = values
        vector.scatter_forward()
        return np.asarray(vector.array[self.dofs])

    def summed(self, values: Floats) -> Floats:
        """From values at all of this rank's vertices, their sums over the ranks at the owned ones."""
        vector = dolfinx.la.vector(self.space.dofmap.index_map)
        vector.array[self.dofs] = values
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.asarray(vector.array[self.dofs[: self.owned]])

    def cut_open(self) -> tuple[Floats, Integers, Integers]:
        """Points and cells of this rank's part of the results, with a periodic seam cut open; and each point's vertex."""
        cells, shifts = self.cells[self.in_results], self.shifts[self.in_results]
        source = np.concatenate([np.arange(len(self.points)), cells[shifts > 0]])
        points = self.points[source]
        points[len(self.points) :] += self.period * (shifts[shifts > 0, None] >> np.arange(self.dimension) & 1)
        cells[shifts > 0] = np.arange(len(self.points), len(source))
        return points, cells, source


def _share_of_cells(coarse: CoarseMesh, comm: Comm) -> Integers:
    """Recursive bisection along the longest axis. Compact boxes keep the root operator's halo small."""
    centres = coarse.unwrapped(coarse.points[coarse.cells]).mean(axis=1)[:, :2]
    share: Integers = np.arange(len(centres))
    first, count = 0, comm.size
    while count > 1 and len(share):
        lower, upper = bisect(centres, share, count, (1, 1.1))  # on a square, cut between the helper grid's rows
        if comm.rank < first + count // 2:
            share, count = lower, count // 2
        else:
            share, first, count = upper, first + count // 2, count - count // 2
    return np.sort(share)


def _dolfinx_mesh(comm: Comm, cells: Integers, points: Floats) -> dolfinx.mesh.Mesh:
    def stay_here(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, np.int32))._cpp_object

    dimension = points.shape[1]
    element = basix.ufl.element("Lagrange", ("interval", "triangle")[dimension - 1], 1, shape=(dimension,))
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, stay_here if comm.size > 1 else None)


def serial_mesh(points: Floats, cells: Integers) -> dolfinx.mesh.Mesh:
    return _dolfinx_mesh(MPI.COMM_SELF, cells.astype(np.int64), np.array(points, float, order="C"))


def _with_own_corners(mesh: dolfinx.mesh.Mesh, corners: Floats) -> dolfinx.mesh.Mesh:
    """The same topology, with coordinates cell by cell. Forms then need no special case at a periodic seam."""
    nodes = dolfinx.common.IndexMap(mesh.comm, corners.shape[0] * corners.shape[1])
    geometry = dolfinx.mesh.create_geometry(
        nodes,
        np.arange(nodes.size_local, dtype=np.int32).reshape(corners.shape[:2]),
        mesh.geometry.cmaps[0],
        corners.reshape(-1, corners.shape[2]),
        np.arange(*nodes.local_range, dtype=np.int64),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))


def _fast_order(points: Floats, spacing: float) -> Integers:
    """A vertex ordering: row by row, so that loops stream through memory, but interleaved in threes along each row.

    Multigrid's Gauss-Seidel sweep then seldom waits for the vertex just before, and is three times as fast.
    """
    place = np.arange(len(points))
    return np.lexsort((points[:, 0], np.floor(points[:, 1] / spacing)))[np.lexsort((place % 3, place // 192))]


def _share_of(
    fine: Subdivision, parents: Integers, comm: Comm
) -> tuple[dolfinx.mesh.Mesh, Integers, Integers, Integers]:
    """The DOLFINx mesh; and by cell its place among the children of `parents`, its corners' numbers, and their shifts."""
    coarse, given = fine.coarse, block(comm, fine.vertex_count)
    dimension = coarse.dimension
    points = fine.points(np.arange(given.start, given.stop))[:, :dimension] + coarse.origin
    mesh = _dolfinx_mesh(comm, fine.cells(parents), points)
    corner_numbers = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
    position = np.asarray(mesh.topology.original_cell_index) - (comm.exscan(len(corner_numbers)) or 0)
    shifts = np.zeros(corner_numbers.shape, np.int8)
    if coarse.period.any():
        wrapped = mesh.geometry.x[mesh.geometry.dofmaps[0]][:, :, :dimension]
        corners = coarse.unwrapped(wrapped)
        shifts[:] = (corners - wrapped > coarse.period / 2) @ (1 << np.arange(dimension))
        mesh = _with_own_corners(mesh, corners)
    return mesh, position, corner_numbers, shifts


def _elements(
    coarse: CoarseMesh, fine: Subdivision, parents: Integers, comm: Comm, numbers: Integers
) -> tuple[dolfinx.fem.FunctionSpace, Integers, Flags]:
    """The space whose nodes are the vertices of `fine`; and by element, their places in `numbers`, and `in_results`."""
    own, degree = Subdivision(coarse), fine.coarse.splits // coarse.splits
    mesh, position, *_ = _share_of(own, parents, comm)
    space = dolfinx.fem.functionspace(mesh, lagrange(mesh, degree))
    places = np.rint(degree * space.element.basix_element.points).astype(int)
    nodes = own.nodes(fine, parents, np.column_stack([degree - places.sum(axis=1), places]))[position]
    order = np.argsort(numbers).astype(np.int32)
    return space, order[np.searchsorted(numbers[order], nodes)], coarse.in_results[parents[position // own.children]]


def lagrange(mesh: dolfinx.mesh.Mesh, degree: int, count: int | None = None) -> Any:
    """The element, with evenly spaced nodes; with a `count`, for so many fields."""
    variant, shape = basix.LagrangeVariant.equispaced, (count,) if count else None
    return basix.ufl.element("Lagrange", mesh.basix_cell(), degree, variant, shape=shape)


def build_mesh(
    site: Site, comm: Comm = MPI.COMM_WORLD, coarse: CoarseMesh | None = None, refinement: int = 1, degree: int = 1
) -> Mesh:
    """Each rank makes only its own cells, and reads only the DEM under them. `refinement` cuts each edge into so many."""
    if next(_BUILT) % _BETWEEN_COLLECTIONS == 0:
        gc.collect()
    plain = coarse or on_first_rank(comm, lambda: coarse_mesh(site))
    coarse, cuts, dimension = replace(plain, splits=plain.splits * refinement), refinement * degree, plain.dimension
    fine, parents = Subdivision(replace(plain, splits=plain.splits * cuts)), _share_of_cells(coarse, comm)
    mesh, position, corner_numbers, shifts = _share_of(fine, parents, comm)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    vertices, cells = space.dofmap.index_map, np.array(space.dofmap.list).reshape(shifts.shape)
    numbers = np.empty(vertices.size_local + vertices.num_ghosts, np.int64)
    numbers[cells] = corner_numbers
    local, owned = fine.points(numbers), vertices.size_local
    order = _fast_order(local[:owned], site.finest / cuts)
    dofs = np.append(order, np.arange(owned, len(numbers))).astype(np.int32)
    local, numbers, cells = local[dofs], numbers[dofs], np.argsort(dofs).astype(np.int32)[cells]
    points = local[:, :dimension] + coarse.origin
    with together(comm):
        relief = site.relief(points) + local[:, 2]
    in_results = coarse.in_results[parents[position // fine.children]]
    elements = (space, cells, in_results) if degree == 1 else _elements(coarse, fine, parents, comm, numbers)
    return Mesh(
        comm=comm,
        coarse=coarse if comm.rank == 0 else None,
        space=space,
        dofs=dofs,
        owned=owned,
        vertex_count=fine.vertex_count,
        numbers=numbers,
        points=points,
        relief=relief,
        slope=site.slope,
        origin=coarse.origin,
        period=coarse.period,
        cells=cells,
        in_results=in_results,
        shifts=shifts,
        sources=fine.within(Subdivision(plain), parents, numbers[:owned]) if cuts > 1 else None,
        degree=degree,
        elements=elements[0],
        element_nodes=elements[1],
        elements_in_results=elements[2],
    )
