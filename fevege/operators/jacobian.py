"""The exact derivative of a system's rates, nonlocal terms included, applied without being stored."""

from __future__ import annotations

import numpy as np
import sympy

from fevege.models.terms import Roots
from fevege.operators.pointwise import Pointwise
from fevege.operators.roots import RootOperator
from fevege.operators.system import System
from fevege.support.arrays import Floats
from fevege.support.compiled import compiling


class Jacobian:
    """Call `move_to` with a state, then `apply`. That fills the flows' matrices and sets the roots' widths."""

    def __init__(self, system: System) -> None:
        self.system = system
        with compiling():
            outputs = dict(enumerate(system.rates))
            for integral in system.integrals:
                outputs["operand", integral] = integral.operand  # type: ignore[index]
                outputs["width", integral] = integral.width  # type: ignore[index]
            self._unknowns = [*system.fields, *system.integrals]
            derivatives = {(name, by): value.diff(by) for name, value in outputs.items() for by in self._unknowns}
            self._keys = [key for key, derivative in derivatives.items() if derivative != 0]
        operands = [integral.operand for integral in system.integrals]
        self._derivatives = Pointwise([*(derivatives[key] for key in self._keys), *operands], system.space.size)

    def move_to(self, state: Floats) -> None:
        system = self.system
        values = self._derivatives(system.scope(state, system.integrals))
        self.partials: dict[tuple[object, sympy.Symbol], Floats] = dict(zip(self._keys, values, strict=False))
        """By (field's index, symbol): the derivative of a local rate. Those that are zero are left out."""
        self._operands = dict(zip(system.integrals, values[len(self._keys) :], strict=True))
        ones = np.ones(system.space.size)
        self._gathered_by_width = {
            integral: system.roots[integral.kernel].by_width(operand, ones, transposed=False)
            for integral, operand in self._operands.items()
            if isinstance(integral.kernel, Roots) and not integral.transposed
        }
        self.state = state.copy()
        self.shift(np.zeros_like(state))

    def shift(self, extra: Floats) -> None:
        """Make each flow's matrix extra[field] + d(outflow)/d(field), to precondition with."""
        self._extra = extra
        for flow, field, diagonal in zip(self.system.flows, self.state, extra, strict=True):
            flow.linearise(field, diagonal)

    def chain(self, output: object, changes: dict[sympy.Symbol, Floats]) -> Floats:
        """The first-order effect of `changes` on a local rate, an operand or a width."""
        total = np.zeros(self.system.space.size)
        for symbol, change in changes.items():
            if (partial := self.partials.get((output, symbol))) is not None:
                total += partial * change
        return total

    def apply(self, direction: Floats) -> Floats:
        """The derivative of d(state)/dt along `direction`."""
        system, space = self.system, self.system.space
        changes = dict(zip(system.fields, direction, strict=True))
        for integral, operand in self._operands.items():
            operator, widening = system.operator(integral), self.chain(("width", integral), changes)
            change = operator.apply(self.chain(("operand", integral), changes), transposed=integral.transposed)
            if not isinstance(operator, RootOperator):
                changes[integral] = change
            elif integral.transposed:
                changes[integral] = change + operator.by_width(operand, widening, transposed=True)
            else:
                changes[integral] = change + self._gathered_by_width[integral] * widening
        result = np.empty_like(direction)
        for i, flow in enumerate(system.flows):
            moved = flow.run_on(direction[i]) - flow.matrix.times(direction[i]) + self._extra[i] * direction[i]
            result[i] = self.chain(i, changes) + moved / space.mass
        return result
