"""The implicit equation of one field: diagonal * u + outflow(u) = supply."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from fevege.operators.transport import Flow
from fevege.solvers.options import Options, prefix_of
from fevege.support.arrays import Floats
from fevege.support.compiled import kernel
from fevege.support.parallel import reduce

# isort: split
from mpi4py import MPI
from petsc4py import PETSc

_STIFF = 15.0  # multigrid pays where transport outweighs the rest of the diagonal by this factor
_SETUP_IN_ITERATIONS = 10  # what renewing the coarse levels costs
_MANY = 10  # Jacobi iterations for runoff, beyond which the ground is steep enough for ILU to pay
_MOST_ACTIVE_SETS = 8
_REDUCTION = 0.1  # even a good guess is improved this much, or its errors would add up from step to step


def multigrid_options(flow: Flow) -> dict[str, Any]:
    """Algebraic multigrid. Smoothed aggregation diverges on fast runoff over rough ground, so that gets plain."""
    return {
        "pc_type": "gamg",
        "pc_gamg_agg_nsmooths": int(flow.is_symmetric),
        "pc_gamg_reuse_interpolation": True,
        "pc_gamg_coarse_eq_limit": 1000,
        "pc_mg_type": "multiplicative" if flow.is_symmetric else "kaskade",  # only CG needs smoothing on the way down
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    }


class StepFailed(Exception):
    """Raised on all ranks when a step should be tried again, smaller."""


@kernel("void(f8[::1])")
def drop_negatives(values: Floats) -> None:
    """Also drops values so small that their squares would be subnormal, and slow."""
    for i in range(values.size):
        if values[i] < 1e-100:
            values[i] = 0.0


@kernel("UniTuple(f8, 3)(f8[::1], f8[::1], f8[::1], u4[::1])")
def _measure(diagonal: Floats, supply: Floats, values: Floats, places: Floats) -> tuple[float, float, float]:
    supplied, solution, stiffness = 0.0, 0.0, 0.0
    for i in range(diagonal.size):
        inverse = 1 / diagonal[i]
        supplied += supply[i] ** 2
        solution += (supply[i] * inverse) ** 2
        stiffness += values[places[i]] * inverse
    return supplied, solution, stiffness


class FieldSolver:
    """KSP for a linear flow and SNES for runoff, with a preconditioner that suits the stiffness."""

    def __init__(self, flow: Flow, name: str, options: Options) -> None:
        self.flow, self.name, self._options, self._prefix = flow, name, options, prefix_of(name)
        self.iterations = 0
        self._solution, self._residual = flow.matrix.petsc.createVecs()
        self._multigrid: bool | None = None
        self._steep = False
        self._best, self._wasted = np.inf, 0.0

    def _defaults(self) -> dict[str, Any]:
        symmetric = self.flow.is_symmetric
        options: dict[str, Any] = {"ksp_type": "cg"} if symmetric else {"ksp_type": "gmres", "ksp_gmres_restart": 12}
        options |= {
            "ksp_max_it": 500,
            "snes_max_it": 12,
            "snes_linesearch_type": "basic",
            "snes_lag_preconditioner": -2,
        }
        if self._multigrid:
            return options | multigrid_options(self.flow)
        # Jacobi gives the same result on any number of ranks.
        return options | {"pc_type": "bjacobi" if self._steep else "jacobi", "ksp_norm_type": "unpreconditioned"}

    def _build(self) -> None:
        comm, matrix = self.flow.space.comm, self.flow.matrix.petsc
        if self.flow.is_linear:
            self._outer = self._ksp = PETSc.KSP().create(comm)
            self._ksp.setOperators(matrix)
        else:
            self._outer = snes = PETSc.SNES().create(comm)
            self._ksp = snes.getKSP()
            snes.setFunction(self._function, self._residual)
            snes.setJacobian(self._jacobian, matrix)
        self._outer.setOptionsPrefix(self._prefix)
        self._outer.setFromOptions()
        given = PETSc.Options(self._prefix).hasName  # a user's own tolerances get PETSc's own tests
        if not (given("ksp_rtol") or given("ksp_atol")):
            self._ksp.setConvergenceTest(self._linear_test)
        if not self.flow.is_linear:
            self._outer.setLineSearchPreCheck(self._stay_positive)
            if not (given("snes_rtol") or given("snes_atol")):
                self._outer.setConvergenceTest(self._newton_test)
        self._best, self._wasted = np.inf, 0.0

    def _linear_test(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        if iteration == 0:  # a preconditioned residual estimates the error, and a plain one bounds it
            size = self._sizes[int(ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED)]
            self._goal = max(min(self._accuracy * size, _REDUCTION * norm), 1e-14 * size, 1e-10 * norm)
        if not np.isfinite(norm):
            return PETSc.KSP.ConvergedReason.DIVERGED_NANORINF
        return PETSc.KSP.ConvergedReason.CONVERGED_ATOL if norm <= self._goal else 0

    def _function(self, _: PETSc.SNES, field: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._evaluate(field.array_r, residual.array)

    def _evaluate(self, field: Floats, residual: Floats) -> None:
        self.flow.outflow(field, self._diagonal, residual)
        residual -= self._supply

    def _jacobian(self, snes: PETSc.SNES, field: PETSc.Vec, *_: PETSc.Mat) -> None:
        if snes.getIterationNumber() > 0:  # `solve` has filled in the first
            self._count()
            self.flow.linearise(field.array_r, self._diagonal)
            self._renew_if_due()

    def _stay_positive(self, field: PETSc.Vec, step: PETSc.Vec) -> bool:
        np.minimum(step.array, field.array_r, out=step.array)
        return True

    def _newton_test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """After a step of relative size s at most, Newton's error is about s times that step."""
        reason, (size, step, residual) = PETSc.SNES.ConvergedReason, norms
        if not np.isfinite(residual):
            return reason.DIVERGED_FUNCTION_NANORINF
        if iteration == 0:
            return reason.CONVERGED_FNORM_ABS if residual <= 1e-14 * self._sizes[0] else 0
        typical = size / self._solution.getSize() ** 0.5
        share = abs(snes.getSolutionUpdate().array_r) / (self._solution.array_r + typical + 1e-300)
        largest = reduce(self.flow.space.comm, share.max(initial=0), MPI.MAX)
        if residual <= self._accuracy * self._sizes[0] or (largest < 0.2 and largest * step <= self._accuracy * size):
            return reason.CONVERGED_SNORM_RELATIVE
        return reason.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else 0

    def _count(self) -> None:
        count = self._ksp.getIterationNumber()
        self.iterations += count
        self._best = min(self._best, count)
        self._wasted += count - self._best + 0.1

    def _renew_if_due(self) -> None:
        """Keep multigrid's coarse levels until the iterations lost to their age would have paid for new ones."""
        preconditioner = self._ksp.getPC()
        if not self._multigrid or self._wasted > _SETUP_IN_ITERATIONS:
            preconditioner.setReusePreconditioner(False)
            preconditioner.setUp()
            preconditioner.setUpOnBlocks()
            self._best, self._wasted = np.inf, 0.0
        preconditioner.setReusePreconditioner(True)

    def solve(self, diagonal: Floats, supply: Floats, field: Floats, accuracy: float, *, conserve: bool) -> None:
        """Improve the guess in `field` to a relative `accuracy`. With `conserve`, the total is exact regardless."""
        flow, space = self.flow, self.flow.space
        flow.linearise(field, diagonal)
        *squares, stiffness = reduce(space.comm, _measure(diagonal, supply, flow.matrix.values, space.diagonal))
        if not np.isfinite([*squares, stiffness]).all():
            raise StepFailed(f"the rate of {self.name} is not finite")
        self._diagonal, self._supply, self._accuracy, self._sizes = diagonal, supply, accuracy, np.sqrt(squares)
        stiffness /= space.mesh.vertex_count
        if stiffness < 1 + 1e-12 and flow.is_linear and flow.drain is None:  # nothing moves
            np.divide(supply, diagonal, out=field)
            return drop_negatives(field)
        setting_up: AbstractContextManager[None] = nullcontext()
        multigrid = bool(stiffness > _STIFF / (3 if self._multigrid else 1))
        if build := multigrid != self._multigrid:
            self._multigrid = multigrid
            setting_up = self._options.applied(self._prefix, self._defaults())
        with setting_up:
            if build:
                self._build()
            else:
                self._renew_if_due()
            self._run(field)
        if self._outer.getConvergedReason() <= 0:
            self._multigrid = None
            raise StepFailed(
                f"the solver for {self.name} did not converge (PETSc's reason {self._outer.getConvergedReason()})"
            )
        self._count()
        if not (self._steep or self._multigrid or flow.is_symmetric) and self._ksp.getIterationNumber() > _MANY:
            self._steep, self._multigrid = True, None  # the next solve builds its solver anew
        drop_negatives(field)
        if conserve:
            self._balance(field)

    def solve_above_zero(
        self, diagonal: Floats, supply: Floats, field: Floats, accuracy: float, *, conserve: bool
    ) -> None:
        """For a supply that can be negative: vertices that it would overdraw are held at 0 during the solve.

        Cut off only afterwards, they would drain their neighbours, the more so the longer the step.
        """
        held, excess = None, np.empty_like(field)
        for _ in range(_MOST_ACTIVE_SETS):
            self.flow.outflow(field, diagonal, excess)
            before, held = held, excess - supply > 1e3 * diagonal * field
            if before is not None and not reduce(self.flow.space.comm, (held != before).any()):
                return
            field[held] = 0
            self.solve(np.where(held, 1e8, 1) * diagonal, np.where(held, 0, supply), field, accuracy, conserve=conserve)
            field[held] = 0

    def _run(self, field: Floats) -> None:
        if self.flow.is_linear:
            self._evaluate(field, self._residual.array)
            self._ksp.solve(self._residual, self._solution)
            field -= self._solution.array_r
        else:
            self._solution.array[:] = field
            self._outer.solve(None, self._solution)
            field[:] = self._solution.array_r

    def _balance(self, field: Floats) -> None:
        """One Newton step along the field itself, on the sum of all equations. It keeps zeros and signs."""
        flow, residual = self.flow, self._residual.array
        if flow.is_linear:
            self._evaluate(field, residual)
        slope = self._diagonal @ field + (0 if flow.drain is None else flow.drain @ field)
        excess, slope = reduce(flow.space.comm, [residual.sum(), slope])
        if slope > 0:
            field *= max(1 - excess / slope, 0)
