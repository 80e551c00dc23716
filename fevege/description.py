"""Everything that can be checked and said about a case without meshing it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import shapely
import sympy

from fevege.arrays import Floats
from fevege.case import Case
from fevege.errors import InputError
from fevege.memory import available_bytes, needed_bytes
from fevege.models import terms
from fevege.models.base import Definition
from fevege.models.terms import evaluate, integrals_in
from fevege.site.site import Site, read_site
from fevege.site.survey import survey

_MOST_VERTICES = 300_000_000  # PETSc's usual 32-bit indices; the helper grid has several nodes a vertex
FRONT_IN_EDGES = 0.5  # fronts narrower than this are pinned; see docs/performance.md


@dataclass(frozen=True)
class Description:
    """What fevege understood. For a scaled model, lengths and rain are in its own units."""

    model: str
    units: str
    fields: list[str]
    crs: str
    area: float
    """m2; the length of an interval"""
    relief: float
    """m, from the lowest ground to the highest"""
    median_slope: float
    """m/m"""
    downhill: float | None
    """Azimuth of the mean fall, in degrees clockwise from the map's north; None on level ground."""
    rain: float | None
    """Mean, in mm/yr"""
    resolution: float
    vertices: int
    """An estimate, as is the memory."""
    memory_bytes: int
    notices: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        metre, rain = (" m", " mm/yr") if self.units == "physical" else ("", "")
        fall = "level" if self.downhill is None else f"falling towards {self.downhill:.0f} degrees"
        lines = [
            f"model   {self.model} in {self.units} units: {', '.join(self.fields)}",
            f"site    area {self.area:,.6g}{metre and ' m2'}; CRS: {self.crs}",
            f"ground  relief {self.relief:.4g}{metre}, median slope {self.median_slope:.2%}, {fall}",
            *([] if self.rain is None else [f"rain    {self.rain:.4g}{rain}"]),
            f"mesh    about {self.vertices:,} vertices at resolution {self.resolution:.4g}{metre}, "
            f"needing about {self.memory_bytes / 1e9:.2f} GB",
        ]
        return "\n".join(lines)


def describe(case: Case, site: Site | None = None, *, ranks: int = 1, machines: int = 1) -> Description:
    """Check a case as far as is possible without meshing it, and say what was understood."""
    site, definition = site or read_site(case.domain), Definition(case.model)
    memory = needed_bytes(site.vertices, len(definition.fields), coupled=case.solver.method == "coupled", ranks=ranks)
    if not memory <= machines * available_bytes() or site.vertices > _MOST_VERTICES:
        raise InputError(
            f"domain.resolution: {site.resolution:g} gives a mesh of about {site.vertices:.3g} vertices, which needs "
            f"{memory / 1e9:.3g} GB of memory, and there are {machines * available_bytes() / 1e9:.3g} GB (at most "
            f"{_MOST_VERTICES:.0e} vertices in any case); coarsen it, or choose a smaller site or more machines"
        )
    ground = survey(site)
    places = ground.points
    if not site.drawn:
        places = np.concatenate([places, shapely.get_coordinates(site.simulated)[:, : site.dimension]])
    for name in case.initial.fields:
        case.initial.at(name, places)
    values = {**definition.values, terms.X: ground.points[:, 0], terms.Y: ground.points[:, -1], terms.T: 0.0}
    values |= dict.fromkeys([*definition.fields, *integrals_in(*(each.rate for each in definition.equations))], 0.0)
    supplies = [each.gains["rain"] for each in definition.equations if "rain" in each.gains]
    rain = float(np.sum(ground.weights * evaluate(sum(supplies), values))) if supplies else None
    notices = [*site.notices, *_resolution_notices(definition, values, site.resolution)]
    if case.model.units == "scaled" and site.dem:
        notices.append("the model is scaled, so the DEM's metres are taken as its units of length and of height")
    return Description(
        case.model.name,
        case.model.units,
        definition.names,
        site.frame.description,
        site.area,
        float(np.ptp(ground.heights)),
        ground.median_slope,
        ground.downhill,
        rain,
        site.resolution,
        round(site.vertices),
        round(memory),
        notices,
    )


def _resolution_notices(
    definition: Definition, values: dict[sympy.Symbol, Floats | float], resolution: float
) -> list[str]:
    notices = []
    for equation in definition.equations:
        name = equation.field.name
        if not equation.field.is_water and isinstance(equation.transport, terms.Diffusion):
            loss = evaluate(sympy.Add(*equation.losses.values()).diff(equation.field), values)
            with np.errstate(all="ignore"):
                widths = np.atleast_1d(np.sqrt(np.divide(evaluate(equation.transport.coefficient, values), loss)))
            front = widths.min(where=widths > 0, initial=np.inf)
            if front < FRONT_IN_EDGES * resolution * (1 - 1e-9):
                notices.append(
                    f"resolution {resolution:g} is too coarse for the fronts of {name}, which are about {front:.3g} wide: "
                    f"the mesh can pin them and give plausible but wrong patterns; use {front / FRONT_IN_EDGES:.2g} or less"
                )
        for integral in integrals_in(equation.rate) if not equation.field.is_water else []:
            narrowest, least = (
                np.min(evaluate(integral.kernel.narrowest, values)),
                terms.NARROWEST_IN_EDGES * resolution,
            )
            if narrowest < least:
                notices.append(
                    f"resolution {resolution:g} is too coarse for the roots of {name}: "
                    f"those from {narrowest:.3g} to {least:.3g} wide are widened to {least:.3g}"
                )
    return notices
