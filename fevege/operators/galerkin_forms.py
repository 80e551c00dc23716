"""The residual of a model's whole system with its boundary terms, and its derivatives, compiled by DOLFINx."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from fevege.models.base import Definition
from fevege.models.place import T, X
from fevege.models.terms import INFLOW
from fevege.models.transport import Expression
from fevege.operators.boundaries import Boundaries
from fevege.operators.elements import Elements
from fevege.operators.form_cache import compiled_form
from fevege.operators.operands import Operands
from fevege.operators.space import Space
from fevege.operators.weak_form import WeakForm
from fevege.support.arrays import Floats

# isort: split
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_type


class GalerkinForms:
    """F = (speed - velocity . grad(u), v) - the right side, where `speed` stands for du/dt in a frame that moves at `velocity`.

    Only the choice of parameters that are `arrays` is compiled in.
    """

    def __init__(
        self,
        definition: Definition,
        space: Space,
        boundaries: Boundaries,
        parameters: Sequence[sympy.Symbol],
        arrays: Collection[sympy.Symbol],
        *,
        is_closed: bool,
        upslope: Mapping[int, sympy.Symbol],
        run_on: Mapping[int, Expression],
    ) -> None:
        """By field, `upslope` is its amount on the hillslope above the site, and `run_on` what arrives along a contour."""
        self._comm, names, rim = space.comm, definition.names, space.rim
        self.operands = operands = Operands(
            space.mesh, definition.fields, [*definition.integrals, *upslope.values()], parameters, arrays
        )
        open_parts = [boundaries.open_part(index) for index in range(len(names))]
        parts = [rim.everywhere, *boundaries.parts, *(rim.everywhere if each is None else each for each in open_parts)]
        self.weak = weak = WeakForm(definition, operands, rim.measure(parts), len(boundaries.parts))
        for index, equation in enumerate([] if is_closed or space.mesh.period.all() else definition.equations):
            name, ds = names[index], weak.ds(1 + len(boundaries.parts) + index)
            weak._add(name, "runoff", -weak._across(equation, equation.field, 1) * weak.tests[name] * ds)
            if index in upslope:
                weak._add(name, "run_on", weak._across(equation, upslope[index], -1) * weak.tests[name] * ds)
            elif index in run_on:
                rise = operands.rise
                contour = ufl.max_value(ufl.dot(rise, ufl.FacetNormal(weak.mesh)), 0) / ufl.sqrt(rise**2 + 1e-20)
                weak._add(name, "run_on", operands(run_on[index]) * contour * weak.tests[name] * ds)
        for each in boundaries.conditions:
            if not each.is_fixed:
                name = names[each.field]
                weak._add(name, INFLOW, operands(each.symbol) * weak.tests[name] * weak.boundary(each.boundary))
        own = list(weak._take_the_models_own())
        self.place_and_time = {X for term in own if extract_type(term, ufl.SpatialCoordinate)} | (
            {T} if weak._uses_time else set()
        )
        """What of those the model's own terms use."""
        self.speed, self.change = operands.elements.function(), operands.elements.function()
        self.derived_change = fem.Function(operands.derived.function_space)
        self._terms = [term for each in weak.terms.values() for term in each.values() if term.integrals()]
        moving = self.speed - ufl.grad(operands.state) * operands.velocity
        self._residual = ufl.dot(moving, weak._test) * weak.dx - sum(self._terms)

    @cached_property
    def residual(self) -> Any:
        return compiled_form(self._residual, self._comm)

    @cached_property
    def action(self) -> Any:
        """The derivative of F along `change` in the fields, `derived_change` in the integrals, and `speed` in du/dt."""
        operands = self.operands
        pairs = (operands.state, self.change), (operands.derived, self.derived_change), (self.speed, self.speed)
        return compiled_form(sum(ufl.derivative(self._residual, *pair) for pair in pairs), self._comm)

    @cached_property
    def matrix(self) -> Any:
        """The derivative of F by the fields with the integrals held, where `speed` is d(du/dt)/du."""
        trial, weak = ufl.TrialFunction(self.operands.state.function_space), self.weak
        mass_term = ufl.dot(ufl.elem_mult(self.speed, trial), weak._test) * weak.dx
        return compiled_form(mass_term + ufl.derivative(self._residual, self.operands.state, trial), self._comm)


class TermTotals:
    """This rank's integral of sums of terms, by testing each with a piecewise constant function of its own."""

    def __init__(self, weak: WeakForm, sums: Sequence[Sequence[ufl.Form]]) -> None:
        self._count, fields = len(sums), len(weak.fields)
        tests = ufl.TestFunction(fem.functionspace(weak.mesh, ("DG", 0, (self._count,))))
        parts = [
            ufl.replace(term, {weak._test: ufl.as_vector([tests[place]] * fields)})
            for place, terms in enumerate(sums)
            for term in terms
        ]
        form = expand_derivatives(sum(parts, ufl.Form([])))
        self._form = compiled_form(form, weak.mesh.comm) if form.integrals() else None

    def __call__(self) -> Floats:
        if self._form is None:
            return np.zeros(self._count)
        return np.asarray(fem.assemble_vector(self._form).array.reshape(-1, self._count).sum(axis=0))


def scalar_matrix(elements: Elements, axis: int | None = None) -> Any:
    """The mass matrix as a compiled form; for an `axis`, that of the derivative along it."""
    u, v = ufl.TrialFunction(elements.space), ufl.TestFunction(elements.space)
    return compiled_form((u if axis is None else u.dx(axis)) * v * ufl.dx, elements.space.mesh.comm)
