"""How right a case's numbers are: the same first state on nested meshes, with tighter tolerances, and slightly disturbed."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from fevege.base_simulation import examine
from fevege.case.case import Case, require_mesh
from fevege.checks.mesh_case import examined
from fevege.checks.resolution import rounded_down
from fevege.errors import InputError, Notice
from fevege.forcing.random_fields import gaussian_field
from fevege.models.base import Definition
from fevege.simulation import Simulation
from fevege.studies.run_sample import Sample, sample, variance
from fevege.support.arrays import Floats
from fevege.support.parallel import Comm, shared, together, warn
from fevege.support.progress import progress_bar, say
from fevege.support.richardson import Limit, limit_of, refinement_for

_REFINEMENTS = 1, 2, 3, 5, 8, 12  # the first three always run
_TIGHTER = 27  # for a second-order method that is three times the steps, and a ninth of the error
_NUDGE, _DIVERGED = 1e-3, 0.2  # of the pattern's standard deviation, at the start and at the end
_FAR_OFF = 0.1  # an error this large is outside the range where it falls as a power of the resolution


@dataclass(frozen=True)
class Estimate:
    """A quantity with its error bar."""

    value: float
    """At the case's own settings."""
    best: float
    """Extrapolated to no error in space or time."""
    error: float
    """A bound on the distance from `value` to the truth."""
    converged: bool
    """If not, the finest meshes do not agree, and `error` may be too small."""


@dataclass(frozen=True)
class Verification:
    """What `verify` found, at the case's end time."""

    quantities: dict[str, Estimate]
    """`mean_<field>` and `cover`; and where they apply, `wavelength` and `speed`."""
    converged: bool
    """Whether the case's own run is in the range of convergence."""
    chaotic: bool
    """Whether a small change of the first state gives another pattern, so that only statistics can be trusted."""
    target: float
    resolution: float
    """The one to use for a relative error of `target`, together with `tolerance`. It is never coarser than the case's."""
    tolerance: float
    runs: list[dict[str, Any]]
    """The settings, size and results of each."""
    notices: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        width = max(map(len, self.quantities))
        lines = [f"{'':<{width}} {'value':>11} {'error':>9} {'':>7} {'best':>11}"]
        for name, each in self.quantities.items():
            share = f"{each.error / abs(each.best):.2%}" if each.error < 10 * abs(each.best) else ""
            flag = "" if each.converged else "  not converged"
            lines.append(f"{name:<{width}} {each.value:>11.5g} {each.error:>9.2g} {share:>7} {each.best:>11.5g}{flag}")
        advice = f"domain.resolution = {self.resolution:g} and solver.tolerance = {self.tolerance:g}"
        return "\n".join([*lines, f"For errors below {100 * self.target:g}%, use {advice}."])


class _Runs:
    """Runs a case in variations, and keeps a record of them."""

    def __init__(self, case: Case, comm: Comm, *, progress: bool) -> None:
        self._case, self._comm, self._shown = case, comm, progress and comm.rank == 0
        tolerance, kernels = max(case.solver.tolerance / _TIGHTER, 1e-10), max(case.solver.kernel_tolerance / 10, 1e-8)
        solver = case.solver.model_copy(update={"tolerance": tolerance, "kernel_tolerance": kernels})
        self.tight = case.model_copy(update={"solver": solver})
        self.record: list[dict[str, Any]] = []
        self.chaotic, self._definition = False, Definition(case.model)
        self._undisturbed: Floats | None = None

    def vertices(self, refinement: int) -> int:
        """Raises if they are too many for the memory."""
        with warnings.catch_warnings(action="ignore", category=Notice):
            return examine(examined, self.tight, self._comm, refinement=refinement)[1].vertices

    def as_given(self) -> Sample:
        inputs, _ = examine(examined, self._case, self._comm)
        self._site, self.resolution, tight = inputs.site, inputs.site.resolution, self.tight.solver
        is_nonlocal = bool(self._definition.integrals)
        self.floor = 10 * tight.tolerance + tight.kernel_tolerance * is_nonlocal
        self.longest_edge = min(inputs.longest_edges.values(), default=np.inf)
        return self._sampled(Simulation(self._case, self._comm, inputs=inputs), 1, disturbed=False)

    def refined(self, refinement: int, *, disturbed: bool = False) -> Sample:
        """A disturbed run is compared with the run before it, which must be on the same mesh."""
        with warnings.catch_warnings(action="ignore", category=Notice):
            simulation = Simulation(self.tight, self._comm, refinement=refinement)
            if disturbed:
                self._disturb(simulation)
            found = self._sampled(simulation, refinement, disturbed=disturbed)
        total = simulation.biomass
        if disturbed and self._undisturbed is not None:
            spread = max(variance(simulation, each) for each in (total, self._undisturbed))
            faint = (0.01 * simulation.mean(total)) ** 2 + 1e-12
            self.chaotic = simulation.mean((total - self._undisturbed) ** 2) > _DIVERGED**2 * max(spread, faint)
        self._undisturbed = total
        return found

    def _disturb(self, simulation: Simulation) -> None:
        """In proportion to the plants, so that bare ground stays bare."""
        total, site = simulation.biomass, self._site
        size = _NUDGE * min((variance(simulation, total) / (simulation.mean(total) ** 2 + 1e-300)) ** 0.5 + _NUDGE, 1)
        factor = np.exp(size * gaussian_field(simulation.points, site.period, 2 * site.resolution, 1, 0))
        plants = [field.name for field in self._definition.fields if field.is_biomass]
        simulation.set_fields({name: simulation.fields[name] * factor for name in plants})

    def _sampled(self, simulation: Simulation, refinement: int, *, disturbed: bool) -> Sample:
        resolution, tolerance = self.resolution / refinement, simulation.case.solver.tolerance
        if self._shown:
            which = ", from a slightly changed first state" * disturbed
            say(f"resolution {resolution:.3g} ({simulation.vertices:,} vertices), tolerance {tolerance:.2g}{which}")
        with progress_bar(self._case.time.end, shown=self._shown and simulation.vertices > 20_000) as report:
            found = sample(simulation, report)
        settings = {"resolution": resolution, "tolerance": tolerance, "disturbed": disturbed}
        size = {"vertices": simulation.vertices, "steps": simulation.steps}
        self.record.append(settings | size | {"pattern": found.pattern} | found.values)
        return found


@dataclass
class _Study:
    """`own` is the case as given. `levels` have tighter tolerances, and `twin` is the second of them, disturbed."""

    own: Sample
    levels: dict[int, Sample]
    twin: Sample
    chaotic: bool

    @property
    def finest(self) -> Sample:
        return self.levels[max(self.levels)]

    @property
    def names(self) -> list[str]:
        return [name for name in self.finest.values if name in self.own.values]

    def size(self, name: str) -> float:
        return max(abs(self.finest.values[name]), self.finest.floors.get(name, 0.0))

    def scale(self, name: str) -> float:
        """The `size`, fit to divide by."""
        return max(self.size(name), 1e-300)

    def series(self, name: str) -> dict[int, float]:
        return {refinement: each.values[name] for refinement, each in self.levels.items() if name in each.values}

    def limit(self, name: str, meshes: slice = slice(-3, None)) -> Limit:
        refinements, values = list(self.series(name))[meshes], list(self.series(name).values())[meshes]
        if self.chaotic or len(values) < 3:  # the runs are then a small sample of what can happen
            values = [*values, self.twin.values.get(name, values[-1])]
            spread = np.ptp([*values, self.own.values[name]])
            return Limit(float(np.mean(values[-3:])), float(2 * spread), False)
        return limit_of(refinements, values, self.scale(name))

    def time_error(self, name: str) -> float:
        return self.own.values[name] - self.levels[1].values.get(name, self.own.values[name])

    def estimate(self, name: str, floor: float) -> Estimate:
        """`floor` is the relative error that the tighter tolerances may leave in any case."""
        limit, in_time = self.limit(name), self.time_error(name)
        value = self.own.reported_cover if name == "cover" else self.own.values[name]
        best = limit.value - in_time / 8 * limit.converged
        pair = [each.values[name] for each in (self.twin, self.levels[2]) if name in each.values] or [0.0]
        unknown = abs(in_time) / 4 + floor * self.size(name) + np.ptp(pair) + self.finest.slack.get(name, 0)
        return Estimate(value, best, float(abs(value - best) + limit.uncertainty + unknown), limit.converged)

    def is_settled(self, target: float) -> bool:
        """Whether a finer mesh would add little: the limits are known far better than the target, or than the error."""
        limits = {name: self.limit(name) for name in self.names}
        return all(
            each.converged
            and 2 * each.uncertainty < target * self.scale(name) + abs(self.own.values[name] - each.value)
            for name, each in limits.items()
        )

    def space_errors(self) -> list[float]:
        """By level: the largest relative error of any quantity."""
        limits = {name: self.limit(name) for name in self.names}
        return [
            max(
                (abs(level.values.get(name, 0) - each.value) + each.uncertainty) / self.scale(name)
                for name, each in limits.items()
            )
            for level in self.levels.values()
        ]


def verify(
    case: Case, *, target: float = 0.02, max_vertices: int = 250_000, progress: bool = True, comm: Comm = MPI.COMM_WORLD
) -> Verification:
    """Give a case's means, cover, wavelength and speed with error bars, and the resolution to use.

    It repeats the case with each edge cut into 2 and 3 and with tighter tolerances, which in 2-D costs about 100 runs.

    Args:
        target: The relative error for which a resolution is recommended.
        max_vertices: Still finer meshes, up to this size, are added while the results have not converged.
    """
    with together(comm):
        require_mesh(case, "verify", "; initial.replicates shows its scatter")
    if not 0 < target < 1:
        raise shared(InputError(f"target: must be a relative error between 0 and 1, such as 0.02, not {target}"))
    runs = _Runs(case, comm, progress=progress)
    runs.vertices(1)
    try:
        runs.vertices(_REFINEMENTS[2])
    except InputError as error:
        raise shared(InputError(f"verify needs a mesh three times finer than the case's; {error}")) from None
    own, levels = runs.as_given(), {1: runs.refined(1), 2: runs.refined(2)}
    study = _Study(own, levels, runs.refined(2, disturbed=True), runs.chaotic)
    levels[3] = runs.refined(3)
    for refinement in _REFINEMENTS[3:]:
        is_resolved = runs.resolution / max(levels) <= runs.longest_edge
        if (is_resolved and (study.chaotic or study.is_settled(target))) or not _fits(runs, refinement, max_vertices):
            break
        levels[refinement] = runs.refined(refinement)
    found = _concluded(study, runs, case.solver.tolerance, target)
    for notice in found.notices:
        warn(comm, notice)
    return found


def _fits(runs: _Runs, refinement: int, max_vertices: int) -> bool:
    try:
        return runs.vertices(refinement) <= max_vertices
    except InputError:
        return False


def _concluded(study: _Study, runs: _Runs, tolerance: float, target: float) -> Verification:
    quantities = {name: study.estimate(name, runs.floor) for name in study.names}
    notices = _doubts(study, quantities, pinned=runs.resolution / max(study.levels) > runs.longest_edge)
    refinement = refinement_for(0.75 * target, list(study.levels), study.space_errors())
    in_time = max(abs(study.time_error(name)) / study.scale(name) for name in study.names)
    if notices:  # the error in time was measured on a mesh that says little
        in_time = 0.0
    if study.chaotic:
        refinement = max(runs.resolution / runs.longest_edge, 1)
    elif study.names != list(study.finest.values):
        refinement = max(refinement, runs.resolution / runs.longest_edge, 2)
    tighter = min(max(in_time / (0.25 * target), 1) ** 1.5, 1000)
    return Verification(
        quantities=quantities,
        converged=not notices,
        chaotic=study.chaotic,
        target=target,
        resolution=rounded_down(runs.resolution / refinement) if refinement > 1 else runs.resolution,
        tolerance=max(rounded_down(tolerance / tighter), 1e-10) if tighter > 1 else tolerance,
        runs=runs.record,
        notices=notices,
    )


def _doubts(study: _Study, quantities: dict[str, Estimate], *, pinned: bool) -> list[str]:
    if study.chaotic:
        return [
            "the pattern is chaotic, or starts from an unstable state: a change of 0.1% in the first state gives another one. "
            "No mesh will reproduce it. The error bars are the scatter of these few runs; use `fevege sweep --seeds` for more"
        ]
    notices, own, finest = [], study.own, study.finest
    reasons = [f"it has no {name}, which finer meshes have" for name in finest.values if name not in own.values]
    if {own.pattern, finest.pattern} & {"bare", "uniform"} and own.pattern != finest.pattern:
        reasons = [f"its pattern is {own.pattern}, and that of finer meshes is {finest.pattern}"]
    for name, each in quantities.items():
        if (share := abs(own.values[name] - each.best) / study.scale(name)) > _FAR_OFF:
            reasons.append(f"{name} is {share:.0%} off")
        elif each.converged and not study.limit(name, slice(3)).converged:
            reasons.append(f"{name} converges only on far finer meshes")
    if reasons:
        notices.append(f"the case's own run is not in the range of convergence: {'; '.join(reasons)}")
    if unsettled := [name for name, each in quantities.items() if pinned or not each.converged]:
        notices.append(
            f"{', '.join(unsettled)}: not in the range of convergence even on the finest mesh, so the error bars may be "
            "too small; raise --max-vertices, or verify a smaller site at a finer resolution"
        )
    return notices
