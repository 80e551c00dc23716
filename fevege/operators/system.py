"""A model on a mesh: one ordinary differential equation for each field at each vertex."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import sympy

from fevege.arrays import Floats
from fevege.compiled import compiling
from fevege.models import terms
from fevege.models.base import Definition
from fevege.models.terms import Integral, evaluate, integrals_in
from fevege.operators.pointwise import Pointwise, Values
from fevege.operators.roots import RootOperator
from fevege.operators.space import Space
from fevege.operators.transport import DiffusiveFlow, Flow, RunoffFlow, Terrain

_FLOWS = {terms.Diffusion: DiffusiveFlow, terms.Runoff: RunoffFlow}
_SOLVING_ORDER = ("surface_water", "soil_water", "biomass")


class System:
    """A state is an array [field, vertex]. `values` holds the parameters, x, y and t."""

    def __init__(
        self, definition: Definition, space: Space, values: Values, *, edges: str, kernel_tolerance: float
    ) -> None:
        self.space, self.equations, self.fields, self.names = (
            space,
            definition.equations,
            definition.fields,
            definition.names,
        )
        self.order = sorted(range(len(self.fields)), key=lambda i: _SOLVING_ORDER.index(self.fields[i].kind_of_field))
        """The fields in the order in which water reaches them."""
        self.values: dict[sympy.Symbol, Floats | float] = {terms.T: 0.0, terms.Y: 0.0, **values}
        self.values |= zip((terms.X, terms.Y), np.array(space.points.T, order="C"), strict=False)
        self._edges = edges
        with compiling():
            self.rates = [equation.rate for equation in self.equations]
            self.integrals = integrals_in(*self.rates)
        self.flows: list[Flow] = [_FLOWS[type(equation.transport)](space) for equation in self.equations]
        for flow, equation in zip(self.flows, self.equations, strict=True):
            self._configure(flow, equation.transport)
        self.kernels = {
            kernel: RootOperator(space, self._value(kernel.narrowest), self._value(kernel.widest), kernel_tolerance)
            for kernel in dict.fromkeys(integral.kernel for integral in self.integrals)
        }
        self._inputs = {each: Pointwise([each.operand, each.kernel.width], space.size) for each in self.integrals}
        self._local_rates = Pointwise(self.rates, space.size)

    @cached_property
    def terrain(self) -> Terrain:
        return Terrain(self.space, self._edges)

    def _value(self, expression: terms.Expression) -> Floats | float:
        with compiling():
            return evaluate(expression, self.values)

    def _configure(self, flow: Flow, transport: terms.Transport) -> None:
        match flow, transport:
            case DiffusiveFlow(), terms.Diffusion():
                flow.configure(self._value(transport.coefficient))
            case RunoffFlow(), terms.Runoff():
                flow.configure(
                    self.terrain, self._value(transport.conductance), float(self._value(transport.height_scale))
                )

    def update(self, changes: Values) -> None:
        """Give some parameters new values. Only what depends on them is set up again."""
        self.values |= changes
        for flow, equation in zip(self.flows, self.equations, strict=True):
            if sympy.Tuple(*vars(equation.transport).values()).free_symbols & changes.keys():
                self._configure(flow, equation.transport)

    def set_time(self, time: float) -> None:
        self.values[terms.T] = time

    def scope(self, state: Iterable[Floats], integrals: Iterable[Integral] = ()) -> dict[sympy.Symbol, Floats | float]:
        """The value of every symbol for this state, with those of `integrals` worked out."""
        scope = self.values | dict(zip(self.fields, state, strict=True))
        ready = set()
        for integral in integrals:
            operand, width = self._inputs[integral](scope)
            operator = self.kernels[integral.kernel]
            if integral.kernel not in ready:
                operator.set_width(width)
                ready.add(integral.kernel)
            scope[integral] = operator.apply(operand, transposed=integral.transposed)
        return scope

    def rate(self, state: Floats, scope: Mapping[sympy.Symbol, Floats | float] | None = None) -> Floats:
        """d(state)/dt"""
        rates = self._local_rates(scope or self.scope(state, self.integrals))
        nothing, outflow = np.zeros(self.space.size), np.empty(self.space.size)
        for rate, field, flow in zip(rates, state, self.flows, strict=True):
            flow.outflow(field, nothing, outflow)
            rate += (flow.run_on(field) - outflow) / self.space.mass
        return rates
