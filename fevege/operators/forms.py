"""The variational forms, for P1 elements with lumped mass. None holds a parameter, so each is compiled once."""

from __future__ import annotations

import fcntl
from contextlib import suppress
from typing import Any

import numpy as np

from fevege.arrays import Floats
from fevege.cache import cache_folder
from fevege.compiled import compiling
from fevege.mesh.distributed import Mesh
from fevege.parallel import Comm, together

# isort: split
import ufl
from dolfinx import fem, jit, la
from mpi4py import MPI


def _prepare(form: ufl.Form, comm: Comm, options: dict[str, Any]) -> None:
    """Have the form in the cache. FFCx would wait for ever on what a killed compiler left, so clear that first."""
    folder = options["cache_dir"]
    with together(comm), (folder / "lock").open("w") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        for source in folder.glob("*.c"):
            library = next(folder.glob(f"{source.stem}*.so"), None)
            marker = source.with_suffix(".c.cached")
            if library is None or not marker.exists() or library.stat().st_mtime > marker.stat().st_mtime:
                for leftover in folder.glob(f"{source.stem}*"):
                    leftover.unlink()
        jit.ffcx_jit(MPI.COMM_SELF, form, form_compiler_options={"scalar_type": np.float64}, jit_options=options)


def compiled_form(form: ufl.Form, comm: Comm) -> Any:
    options = {"cache_dir": cache_folder("forms")}
    with compiling():
        _prepare(form, comm, options)
        return fem.form(form, jit_options=options)


def _by_vertex(mesh: Mesh, form: ufl.Form) -> Floats:
    vector = fem.assemble_vector(compiled_form(form, mesh.comm))
    vector.scatter_reverse(la.InsertMode.add)
    return np.asarray(vector.array[mesh.dofs[: mesh.owned]])


def stiffness(mesh: Mesh) -> la.MatrixCSR:
    """integral of grad(u) . grad(v)"""
    u, v = ufl.TrialFunction(mesh.space), ufl.TestFunction(mesh.space)
    matrix = fem.assemble_matrix(compiled_form(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, mesh.comm))
    matrix.scatter_reverse()
    return matrix


def mass(mesh: Mesh, weight: Floats | float = 1.0) -> Floats:
    """integral of weight * v, with a weight for each cell: the area for which each vertex stands"""
    by_cell = fem.Function(fem.functionspace(mesh.space.mesh, ("DG", 0)))
    by_cell.x.array[by_cell.function_space.dofmap.list.ravel()] = weight
    return _by_vertex(mesh, by_cell * ufl.TestFunction(mesh.space) * ufl.dx)


def edge_fall(mesh: Mesh, relief: Floats, slope: Floats) -> Floats:
    """integral over the boundary of max(-grad(z) . n, 0) * v: how the ground falls outwards at each vertex"""
    ground, domain = fem.Function(mesh.space), mesh.space.mesh
    ground.x.array[mesh.dofs] = relief
    fall = -ufl.dot(ufl.grad(ground) + fem.Constant(domain, slope), ufl.FacetNormal(domain))
    return _by_vertex(mesh, ufl.max_value(fall, 0) * ufl.TestFunction(mesh.space) * ufl.ds(degree=1))
