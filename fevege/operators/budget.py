"""The terms of the water budget, derived from the names that a model gives its gains and losses."""

from __future__ import annotations

import numpy as np

from fevege.operators.pointwise import Pointwise, Values
from fevege.operators.system import System
from fevege.support.arrays import Floats


class Budget:
    """Amounts are means over all that is simulated, margin included."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.water = [i for i, field in enumerate(system.fields) if field.is_water]
        gains = [name for i in self.water for name in system.equations[i].gains]
        losses = [name for i in self.water for name in system.equations[i].losses]
        self.names = (
            list(dict.fromkeys([*sorted(gains, key="rain".__ne__), "run_on", *losses, "runoff"])) if self.water else []
        )
        self._signs = np.array(
            [(name in [*gains, "run_on"]) - (name in [*losses, "runoff"]) for name in self.names], float
        )
        self._terms, self._places = {}, {}
        for i in self.water:  # a transfer is counted where it leaves, so any that does not arrive shows as error
            equation = system.equations[i]
            counted = {name: term for name, term in equation.gains.items() if name not in losses} | dict(
                equation.losses
            )
            self._terms[i] = Pointwise(list(counted.values()), system.space.size)
            self._places[i] = [self.names.index(name) for name in counted]

    def rates(self, index: int, scope: Values, run_on: Floats | float) -> Floats:
        """This rank's part of each term, for one water field."""
        system, rates = self._system, np.zeros(len(self.names))
        rates[self._places[index]] = self._terms[index](scope) @ system.space.mass
        rates[self.names.index("run_on")] += np.sum(run_on)
        if (drain := system.flows[index].drain) is not None:
            rates[self.names.index("runoff")] += drain @ scope[system.fields[index]]
        return rates / system.space.area

    def losses(self, rates: Floats) -> float:
        """The sum of the terms by which water leaves for good."""
        return max(float(rates[self._signs < 0].sum()), 0.0)

    def stored(self, state: Floats) -> float:
        space = self._system.space
        return float(space.integral(state[self.water]).sum() / space.area)

    def error(self, totals: Floats, gained: float) -> float:
        """What is unaccounted for, as a share of all rain; without rain, of the largest term."""
        amounts = dict(zip(self.names, totals, strict=True))
        scale = amounts.get("rain") or max([abs(gained), *abs(totals)])
        return float(abs(gained - self._signs @ totals) / scale) if scale else 0.0
