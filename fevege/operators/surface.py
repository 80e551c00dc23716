"""Surface water with sheet flow on a mesh: its network, its local terms, and what crosses the boundary."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy

from fevege.case.domain import Domain
from fevege.forcing.schedule import Schedule
from fevege.models.place import T
from fevege.models.terms import INFLOW
from fevege.models.time_scales import TimeScales
from fevege.operators import forms
from fevege.operators.boundaries import Boundaries
from fevege.operators.budget import Budget
from fevege.operators.downhill import Terrain
from fevege.operators.pointwise import Pointwise
from fevege.operators.run_on import Scope
from fevege.operators.sheet_flow import SheetNetwork
from fevege.operators.surface_terms import SurfaceTerms
from fevege.operators.system import System
from fevege.support.arrays import Floats
from fevege.support.parallel import together

SPEED, UPSLOPE = sympy.Dummy("speed", real=True), sympy.Dummy("upslope", real=True)


class SurfaceWater:
    """`schedule` and `boundaries` are those of the whole case. The `slow` system lends the values of what does not change."""

    def __init__(
        self,
        scales: TimeScales,
        slow: System,
        budget: Budget,
        schedule: Schedule,
        boundaries: Boundaries,
        domain: Domain,
    ) -> None:
        self.scales, self.space, self.schedule, self.names = scales, slow.space, schedule, budget.names
        space, self._values = self.space, dict(slow.values)
        terrain = Terrain(space, domain.edges, boundaries.open_part(scales.index))
        self.network = SheetNetwork(space, terrain, scales.flow)
        self.terms = terms = SurfaceTerms(scales, space.size, budget.names, budget.counted)
        self.has_hillslope = domain.edges == "run-on" and domain.run_on is None
        """Whether run-on comes from an endless plane, whose depth is UPSLOPE."""
        arriving = dict.fromkeys(("run_on", INFLOW), sympy.S.Zero)
        if self.has_hillslope:
            arriving["run_on"] = (
                self._per_area(terrain.climb / self.network.root_slope) * SPEED * UPSLOPE**scales.flow.exponent
            )
        elif domain.run_on is not None:
            per_length = 1 if domain.run_on.discharge is not None else terms.rain
            arriving["run_on"] = self._per_area(domain.run_on.factor * terrain.inlet) * per_length
        for each in (each for each in boundaries.conditions if each.field == scales.index):
            lengths = forms.rim_length(space.mesh, space.rim, boundaries.parts[each.boundary])
            arriving[INFLOW] += self._per_area(lengths) * each.symbol
        inflow = sum(arriving.values())
        self._inflow = Pointwise([inflow], space.size) if inflow != 0 else None
        totals = [term + arriving.get(name, 0) for name, term in zip(budget.names, terms.budget_terms, strict=True)]
        self._totals = Pointwise(totals, space.size, space.mass)
        self._supplies = Pointwise(
            [terms.rain, terms.source + sympy.sympify(inflow).xreplace({UPSLOPE: 0})], space.size, space.mass
        )

    def _per_area(self, lengths: Floats) -> sympy.Symbol:
        self._values[symbol := sympy.Dummy("inlet", real=True)] = lengths / self.space.mass
        return symbol

    def fix(self, values: Mapping[sympy.Symbol, float], time: float) -> None:
        self.schedule.fix(values, time)
        self._values |= values

    def values_after(self, time: float) -> Scope:
        with together(self.space.comm):
            return self._values | self.schedule.after(time) | {T: time}

    def values_for(self, before: float | None, start: float, stop: float) -> Scope | None:
        """Those with which a step takes in exactly what falls; None if BDF2, with its level at `before`, cannot."""
        with together(self.space.comm):
            values = self.schedule.for_step(before, start, stop)
        if self.space.comm.allreduce(values is None) or values is None:
            return None
        return self._values | self.schedule.events_after(start) | values | {T: stop}

    def supplies(self, scope: Scope) -> Floats:
        """This rank's part of the mean rain, and of all that the surface gains."""
        return np.asarray(self._supplies(scope)[:, 0] / self.space.area)

    def inflow(self, scope: Scope) -> Floats | float:
        """What enters across the boundary, as a rate of the depth."""
        return self._inflow(scope)[0] if self._inflow else 0.0

    def totals(self, scope: Scope, outflow: Floats) -> Floats:
        """This rank's part of each term of the water budget."""
        found = self._totals(scope)[:, 0]
        found[self.names.index("runoff")] += outflow.sum()
        return np.asarray(found / self.space.area)
