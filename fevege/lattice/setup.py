"""A lattice case with its files read and checked, and what can be said of it without running it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fevege.case.case import Case
from fevege.checks.description import Description
from fevege.checks.inputs import unfinished_starts
from fevege.errors import InputError
from fevege.lattice.sites import Sites, read_sites
from fevege.models.base import ANY_NUMBER, Definition, Quantity
from fevege.models.kefi import Kefi
from fevege.support.arrays import Floats
from fevege.support.memory import OVERRIDE, available_bytes, needed_bytes

STATES = ("vegetated", "degraded", "empty")
_MOST_CELLS = 2_000_000_000  # sites are listed by 32-bit numbers
_MOST_ATTEMPTS = 2.0**53  # they are counted in floating point


@dataclass(frozen=True)
class LatticeSetup:
    """Parameters, and the chances of starting vegetated and degraded: each a number, or an array over the sites."""

    model: Kefi
    sites: Sites
    parameters: dict[str, Floats | float]
    vegetated: Floats | float
    degraded: Floats | float

    @property
    def fastest(self) -> float:
        """A rate at which no site can change more often."""
        most = {name: float(np.max(value)) for name, value in self.parameters.items()}
        return max(most["m"], most["b"] + most["d"], most["r"] + most["f"])


@dataclass(frozen=True)
class LatticeDescription(Description):
    """`vertices` counts the sites, exactly, and `resolution` is their spacing."""

    variant: str
    replicates: int

    def __repr__(self) -> str:
        runs = f"{self.replicates:,} replicate(s) of {self.vertices:,} sites" if self.variant == "lattice" else "none"
        lines = [
            f"model   {self.model}, variant {self.variant}: {', '.join(self.fields)}",
            f"site    area {self.area:,.6g}{' m2' * (self.crs != 'none')}; CRS: {self.crs}",
            f"lattice {runs}, needing about {self.memory_bytes / 1e9:.2f} GB",
        ]
        return "\n".join(lines)


def _memory(case: Case, model: Kefi, cells: int, ranks: int) -> float:
    """On the first rank's machine, which writes the frames and gathers all replicates for a checkpoint."""
    per_cell = 320 + 130 * ranks + 4 * case.initial.replicates if model.variant == "lattice" else 30
    memory = needed_bytes(0, 0, ranks=ranks) + min(cells, 10**100) * per_cell
    if memory > (available := available_bytes(ranks)) or cells > _MOST_CELLS:
        raise InputError(
            f"domain.{'mask' if case.domain.mask else 'cells'}: {cells:,} cells in {case.initial.replicates:,} replicate(s) need "
            f"{memory / 1e9:.3g} GB of memory, and there are {available / 1e9:.3g} GB (and at most "
            f"{_MOST_CELLS:.0e} cells in any case); choose a smaller lattice or fewer initial.replicates. {OVERRIDE}"
        )
    return memory


def _values(model: Kefi, sites: Sites, given: object, key: str, quantity: Quantity = ANY_NUMBER) -> Floats | float:
    values = sites.values(given, key, quantity)
    if np.ndim(values) and model.variant != "lattice":
        raise InputError(
            f'{key}: the {model.variant} equations have no space; give a number, or use variant = "lattice"'
        )
    return values


def _first_chances(case: Case, model: Kefi, sites: Sites) -> list[Floats | float]:
    if pairs := [name for name in case.initial.fields if name not in STATES]:
        raise InputError(f"initial.{pairs[0]}: sites start uncorrelated; give only vegetated and degraded")
    chances = [_values(model, sites, case.initial.source(name) or 0.0, f"initial.{name}") for name in STATES[:2]]
    for name, chance in zip(STATES, chances, strict=False):
        if np.min(chance) < -1e-9:
            raise InputError(f"initial.{name}: must not be negative, but falls to {np.min(chance):.3g}")
    if (total := np.max(chances[0] + chances[1])) > 1 + 1e-6:  # maps are often in single precision
        raise InputError(f"initial: the fractions vegetated and degraded sum to {total:.7g}, which is above 1")
    return chances


def _notices(case: Case, setup: LatticeSetup) -> list[str]:
    unused = {"initial.noise": case.initial.noise, "initial.noise_length": case.initial.noise_length}
    unused["output.cover_threshold"] = case.output.cover_threshold
    unused |= {f"solver.{key}": True for key in case.solver.model_dump(exclude_defaults=True)}
    unused["initial.replicates"] = setup.model.variant != "lattice" and case.initial.replicates > 1
    notices = [f"{key} has no effect on the model as it is set" for key, given in unused.items() if given]
    if not np.any(setup.vegetated):
        notices.append("no site starts vegetated, so none ever will be; give initial.vegetated")
    return notices


def lattice_conditions(case: Case, definition: Definition) -> tuple[int, float, dict[Any, float], list[str]]:
    """The dimension, slope, parameters and notices for the uniform states of a lattice's equations."""
    if varying := [symbol.name for symbol, value in definition.values.items() if not isinstance(value, float)]:
        raise InputError(f"model.{varying[0]}: must be a plain number here")
    notices = ["the lattice itself has no equations, so its pair approximation is analysed"]
    return 2, 0.0, definition.values, notices * (getattr(case.model, "variant", None) == "lattice")


def examined_lattice(case: Case, *, ranks: int = 1, machines: int = 1) -> tuple[LatticeSetup, Description]:
    ranks = -(-ranks // machines)  # on one of them
    if not isinstance(model := case.model, Kefi):
        raise InputError(f"model {model.name}: only the model kefi can run on a lattice")
    sites = read_sites(case.domain, lambda cells: _memory(case, model, cells, ranks))
    parameters = {}
    for name, quantity, given in model._walk():
        parameters[name] = values = _values(model, sites, given, f"model.{name}", quantity)
        if complaint := quantity.complaint(np.min(values), np.max(values)):
            raise InputError(f"model.{name}: {complaint}")
    setup = LatticeSetup(model, sites, parameters, *_first_chances(case, model, sites))
    stochastic = model.variant == "lattice"
    if not (attempts := setup.fastest * (sites.count if stochastic else 1) * case.time.end) < _MOST_ATTEMPTS:
        raise InputError(
            f"time.end: at rates up to {setup.fastest:.3g} the run spans {attempts:.3g} events, "
            f"and the limit is {_MOST_ATTEMPTS:.0e}"
        )
    return setup, LatticeDescription(
        model=model.name,
        units=model.units,
        fields=list(STATES),
        crs=sites.metric_crs.description,
        dimension=2,
        area=sites.count * sites.spacing**2,
        relief=0.0,
        median_slope=0.0,
        downhill=None,
        rain=None,
        resolution=sites.spacing,
        vertices=sites.count if stochastic else 1,
        memory_bytes=round(_memory(case, model, sites.present.size, ranks)),
        notices=[*_notices(case, setup), *unfinished_starts(case)],
        variant=model.variant,
        replicates=case.initial.replicates if stochastic else 1,
    )
