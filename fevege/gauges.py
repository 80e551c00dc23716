"""The discharges of a simulation that resolves storms."""

from __future__ import annotations

import numpy as np

from fevege.case.case import Case
from fevege.operators.sections import CrossSection
from fevege.solvers.two_scales import TwoScales
from fevege.support.parallel import reduce
from fevege.support.times import HOUR, YEAR
from fevege.terrain.site import Site


class Gauges:
    def __init__(self, case: Case, site: Site, stepper: TwoScales) -> None:
        self._stepper, self._sections = stepper, {}
        for index, each in enumerate(case.output.sections):
            line = np.array([[each.x]]) if each.line is None else site.metric_crs.to_metres(np.array(each.line))
            self._sections[each.name] = CrossSection(stepper.surface.network, line, f"output.sections.{index}")

    def discharges(self) -> dict[str, float]:
        """In m3/s, at the end of the last step."""
        fast, surface, found = self._stepper.fast, self._stepper.surface, np.zeros(1 + len(self._sections))
        if (outflow := fast.outflow) is not None:
            own = [outflow.sum(), *(each.discharge(fast.solver.fluxes, outflow) for each in self._sections.values())]
            found = reduce(surface.space.comm, own) / surface.scales.flow.per_metre / YEAR
        return dict(zip(["outflow", *self._sections], found.tolist(), strict=True))

    def row(self) -> dict[str, float]:
        """Of hydrograph.csv."""
        stepper, surface = self._stepper, self._stepper.surface
        past, millimetres = stepper.past, 1000 / surface.scales.flow.per_metre
        totals = dict(zip(surface.names, (millimetres * past.totals[-1]).tolist(), strict=True))
        return {
            "time": stepper.time,
            "storm": past.storm,
            "minutes": (stepper.time - past.storm_start) * YEAR / 60,
            "rain": float(millimetres * stepper.fast.rain * HOUR / YEAR),
            **self.discharges(),
            "total_rain": totals.get("rain", 0.0),
            "total_runoff": totals["runoff"],
        }
