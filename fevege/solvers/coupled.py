"""One implicit step of all fields at once, by Newton-Krylov with the exact, matrix-free Jacobian."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import numpy as np

from fevege.operators.budget import Budget
from fevege.operators.jacobian import Jacobian
from fevege.operators.system import System
from fevege.solvers.field import StepFailed, drop_negatives, multigrid_options
from fevege.solvers.options import Options, prefix_of
from fevege.support.arrays import Floats

# isort: split
from petsc4py import PETSc

_DEFAULTS = {
    "snes_linesearch_type": "basic",
    "snes_max_it": 8,
    "snes_rtol": 0.0,
    "snes_stol": 0.0,
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 20,
    "ksp_max_it": 60,
    "ksp_rtol": 1e-2,
}


class Coupled:
    """Unknowns are scaled to be of order 1. The preconditioner is block triangular: biomass, surface, soil."""

    def __init__(self, system: System, budget: Budget, options: Options, accuracy: float) -> None:
        self._system, self._budget, self._options, self._accuracy = system, budget, options, accuracy
        self._jacobian, space = Jacobian(system), system.space
        self._shape = len(system.fields), space.size
        self._order = sorted(system.order, key=lambda i: system.fields[i].is_water)
        self._unknowns = space.vector(np.zeros(self._shape))
        self._supply, self._solved = system.flows[0].matrix.petsc.createVecs()
        self._blocks: list[PETSc.KSP] = []
        self._snes: PETSc.SNES | None = None
        self.iterations = {"coupled": 0}

    def _build(self) -> PETSc.SNES:
        comm, sizes = self._system.space.comm, self._unknowns.getSizes()
        shell = PETSc.Mat().createPython((sizes, sizes), self, comm)
        snes = PETSc.SNES().create(comm)
        snes.setOptionsPrefix("coupled_")
        snes.setFunction(self._function, self._unknowns.duplicate())
        snes.setJacobian(self._linearise, shell)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(self)
        snes.setFromOptions()
        snes.setForceIteration(True)
        return snes

    def _fields(self, vector: PETSc.Vec) -> Floats:
        return vector.array_r.reshape(self._shape) * self._scale

    def _store(self, residual: Floats, vector: PETSc.Vec) -> None:
        vector.array[:] = (residual / (self._inertia * self._scale)).ravel()

    def _function(self, _: PETSc.SNES, unknowns: PETSc.Vec, residual: PETSc.Vec) -> None:
        state = self._fields(unknowns)
        self._scope = self._system.scope(state, self._system.integrals)
        self._rate = self._system.rate(state, self._scope)
        self._store(self._inertia * state - self._history - self._rate, residual)

    def _linearise(self, snes: PETSc.SNES, unknowns: PETSc.Vec, shell: PETSc.Mat, _: PETSc.Mat) -> None:
        system, jacobian = self._system, self._jacobian
        jacobian.move_to(self._fields(unknowns))
        own = [
            np.minimum(jacobian.partials.get((i, field), 0.0), self._inertia / 2)
            for i, field in enumerate(system.fields)
        ]
        jacobian.shift(np.array([system.space.mass * (self._inertia - slope) for slope in own]))
        for block in self._blocks:
            block.getPC().setReusePreconditioner(snes.getIterationNumber() > 0)
        if not self._blocks:
            self._blocks = [self._block(i) for i in range(len(own))]
        shell.assemble()

    def _block(self, index: int) -> PETSc.KSP:
        field, flow = self._system.fields[index], self._system.flows[index]
        block, prefix = PETSc.KSP().create(self._system.space.comm), prefix_of(field.name)
        defaults: dict[str, Any] = multigrid_options(flow) if field.is_water else {"pc_type": "sor"}
        with self._options.applied(prefix, {"ksp_type": "preonly", **defaults}, general=False):
            block.setOptionsPrefix(prefix)
            block.setOperators(flow.matrix.petsc)
            block.setFromOptions()
            block.setUp()
        return block

    def mult(self, _: PETSc.Mat, direction: PETSc.Vec, result: PETSc.Vec) -> None:
        """PETSc calls this to apply the Jacobian."""
        change = self._fields(direction)
        self._store(self._inertia * change - self._jacobian.apply(change), result)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        """PETSc calls this to precondition."""
        system, given = self._system, self._fields(residual) * self._inertia
        solved, known = np.empty(self._shape), {}  # type: ignore[var-annotated]
        for i in self._order:
            self._supply.array[:] = system.space.mass * (given[i] + self._jacobian.chain(i, known))
            self._blocks[i].solve(self._supply, self._solved)
            solved[i] = self._solved.array_r
            known[system.fields[i]] = solved[i]
        result.array[:] = (solved / self._scale).ravel()

    def solve(self, inertia: float, history: Floats, extrapolated: Floats, state: Floats) -> Floats:
        """Solve inertia * u - history = du/dt from the guess in `state`. Returns this rank's budget rates."""
        system, space = self._system, self._system.space
        size = np.sqrt(space.integral(state**2) / space.area)
        self._scale = np.maximum(size, 1e-6 * size.max() + 1e-30)[:, None]
        self._inertia, self._history = inertia, history
        self._unknowns.array[:] = (state / self._scale).ravel()
        with nullcontext() if self._snes else self._options.applied("coupled_", _DEFAULTS):
            snes = self._snes = self._snes or self._build()
            snes.setTolerances(atol=self._accuracy * space.mesh.vertex_count**0.5)
            snes.solve(None, self._unknowns)
        self.iterations["coupled"] += snes.getLinearSolveIterations()
        if snes.getConvergedReason() <= 0:
            raise StepFailed(f"Newton's method did not converge (PETSc's reason {snes.getConvergedReason()})")
        state[:] = self._fields(self._unknowns)
        rates = np.zeros(len(self._budget.names))
        for i in self._budget.water:
            rates += self._budget.rates(i, self._scope, system.flows[i].run_on(state[i]))
        self._make_non_negative(state)
        return rates

    def _make_non_negative(self, state: Floats) -> None:
        """BDF2 may undershoot, and Newton stops short. Water is cut off at zero, and given the total that its rates imply."""
        space, water = self._system.space, self._budget.water
        total = space.integral(self._history[water] + self._rate[water]) / self._inertia
        drop_negatives(state.reshape(-1))
        state[water] *= (np.maximum(total, 0) / np.maximum(space.integral(state[water]), 1e-300))[:, None]
