"""Putting together the discrete system of a case on a mesh, and the steppers that advance it."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING

from fevege.case.boundaries import conditions_of
from fevege.case.case import Case
from fevege.case.route import Route
from fevege.checks.inputs import Inputs
from fevege.errors import SolveError
from fevege.models.base import Definition
from fevege.models.time_scales import TimeScales
from fevege.operators.boundaries import Boundaries
from fevege.operators.budget import Budget
from fevege.operators.edge_system import EdgeSystem
from fevege.operators.galerkin_system import GalerkinSystem
from fevege.operators.space import Space
from fevege.operators.system import Schedule
from fevege.results.checkpoint import Checkpoint
from fevege.results.mesh_checkpoint import stored_history, stored_surface
from fevege.solvers.coupled import Coupled
from fevege.solvers.galerkin import Galerkin
from fevege.solvers.history import History
from fevege.solvers.options import Options
from fevege.solvers.staggered import Staggered
from fevege.solvers.stepper import Stepper
from fevege.starting import first_history
from fevege.support.parallel import shared, together

if TYPE_CHECKING:  # the loops of storms are compiled only for a model that has them
    from fevege.solvers import two_scales

_ALGEBRAIC_SHARE = 0.2  # of a step's tolerance, for the error of its solves
_SHARE_IN_STORMS = 0.02  # each storm costs several steps, whose corrections to the budget add up
_HOPELESS = 10  # rejections in a row, which shorten a step a millionfold


class Assembly:
    def __init__(
        self, case: Case, inputs: Inputs, definition: Definition, scales: TimeScales | None, route: Route, space: Space
    ) -> None:
        self._case, self._inputs, self._scales = case, inputs, scales
        self._limits = case.solver.tolerance, case.solver.max_step or math.inf
        with together(space.comm):
            self.schedule = inputs.schedule(case, definition, space.points)
        self.system = (GalerkinSystem if route.is_galerkin else EdgeSystem)(
            *self._slow_part(definition, space), domain=case.domain, kernel_tolerance=case.solver.kernel_tolerance
        )
        self.budget = Budget(self.system)

    def _slow_part(self, definition: Definition, space: Space) -> tuple[Definition, Space, Schedule, Boundaries]:
        """What the long steps solve: all of a model, or all but the sheet flow of one that resolves storms."""
        scales, stretches = self._scales, self._inputs.stretches
        conditions = conditions_of(self._case.boundaries, definition)
        self._boundaries = Boundaries(space, stretches, conditions)
        if scales is None:
            return definition, space, self.schedule, self._boundaries
        from fevege.solvers.two_scales import Feed

        conditions = [each for each in conditions if each.field != scales.index]
        schedule = self.schedule.following({*scales.slow.symbols, *(each.symbol for each in conditions)})
        return scales.slow, space, Feed(schedule, scales, space.size), Boundaries(space, stretches, conditions)

    def start(
        self, options: Options, checkpoint: Checkpoint | None
    ) -> tuple[History, Stepper, two_scales.TwoScales | None]:
        """The first or the stored history, the stepper of its long steps, and that of storms if the model has them."""
        case, system, budget, scales, solver = self._case, self.system, self.budget, self._scales, self._case.solver
        parts = budget, options, (_SHARE_IN_STORMS if scales else _ALGEBRAIC_SHARE) * solver.tolerance
        first = Galerkin(system, *parts) if isinstance(system, GalerkinSystem) else Staggered(system, *parts)
        past = (
            stored_history(checkpoint, system)
            if checkpoint
            else first_history(case, self._inputs, system, budget, first, scales)
        )
        scheme = Coupled(system, *parts) if isinstance(system, EdgeSystem) and solver.method == "coupled" else first
        system.set_time(past.times[-1])
        slow = Stepper(system, budget, scheme, past, *self._limits)
        if scales is None:
            return past, slow, None
        from fevege.operators.surface import SurfaceWater
        from fevege.solvers.two_scales import TwoScales

        surface = SurfaceWater(scales, system, budget, self.schedule, self._boundaries, case.domain)
        stored = stored_surface(checkpoint, system) if checkpoint else None
        return past, slow, TwoScales(system, slow, surface, stored, *self._limits)

    def try_step(self, slow: Stepper, past: History) -> None:
        """Take a long step on a copy of the history, and fail if the solvers cannot."""
        system, trial = self.system, copy.deepcopy(past)
        Stepper(system, self.budget, slow.scheme, trial, *self._limits).step(self._case.time.end)
        if trial.rejected > past.rejected + _HOPELESS:
            raise shared(SolveError(f"the solver cannot get past t = {slow.time:.6g}: only minute steps succeed"))
        system.set_time(past.times[-1])
        system.upslope = past.upslope[-1]
