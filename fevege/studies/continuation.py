"""Following a case's steady or travelling states along a parameter, into an output folder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fevege.base_simulation import examine
from fevege.bifurcation.arclength import ArclengthStepper, BranchSegment
from fevege.bifurcation.stability import rows_of, varied_symbol
from fevege.bifurcation.turing_onset import first_wave, onsets
from fevege.bifurcation.uniform_branches import distance_to_curve, distinct, uniform_branches
from fevege.case.case import Case, require_mesh
from fevege.checks.mesh_case import examined
from fevege.errors import InputError, SolveError
from fevege.models.base import Definition
from fevege.models.place import HEIGHT
from fevege.results.checkpoint import Checkpoint
from fevege.results.guard import CONTINUATION, claim
from fevege.simulation import Simulation
from fevege.solvers.steady import Point, Steady
from fevege.solvers.step import StepFailed
from fevege.studies.branch_log import BranchLog
from fevege.studies.stability import plane_of, without_plane
from fevege.studies.time_loop import time_loop
from fevege.support.parallel import Comm, on_first_rank, shared, together, warn
from fevege.support.progress import say
from fevege.support.reprs import listing, point_lines
from fevege.support.stopping import Stop, stoppable
from fevege.terrain.site import Site

_SETTLING_TRIES = 4
_NEARBY = 0.3  # a steady state further off than this may not be the one that the case is heading for
_OWN_DOMAIN = (
    "a pattern's stability holds only for the case's own domain: on a longer or wider one it can break up far sooner; "
    "`fevege balloon` finds where endless bands are stable"
)


@dataclass(frozen=True)
class Branches:
    """What a continuation found. `fevege.Results(folder)` reads the states, with a row's `frame` as the time."""

    folder: Path
    summary: dict[str, Any]
    table: list[dict[str, Any]]
    """The rows of branch.csv, in order along each branch."""

    @property
    def points(self) -> list[dict[str, Any]]:
        """Each has a `kind` and a `value`."""
        return self.summary["points"]

    def __repr__(self) -> str:
        size = f"{len(self.table):,} on {len({row['branch'] for row in self.table})} branch(es)"
        head = listing(f"Branches in {self.folder}", status=self.summary["status"], states=size)
        return "\n".join([head, "Points:", *point_lines(self.points, self.summary["vary"])])


def continuation(
    case: Case,
    vary: str,
    range: Sequence[float],
    output: str | Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    progress: bool = True,
    comm: Comm = MPI.COMM_WORLD,
) -> Branches:
    """Let the case settle until `time.end`, then follow that state both ways along a parameter such as "model.p"."""
    with together(comm):
        require_mesh(case, "a continuation")
        definition = Definition(case.model)
        varied, span = varied_symbol(definition, vary, range)
        if not isinstance(value := definition.values[varied], float):
            raise InputError(f"--vary: {vary} must be a plain number in the case")
        if not span[0] <= value <= span[1] and not case.continuation.from_turing:
            span = (min(span[0], value), max(span[1], value))
            warn(comm, f"the range is widened to hold the case's own {vary}, {value:g}")
    study = {"vary": f"model.{varied.name}", "range": list(span)}
    study |= case.continuation.model_dump(include={"from_turing", "waves"})
    with stoppable(wall_time) as stop:
        inputs, _ = examine(examined, case, comm)
        with claim(Path(output), CONTINUATION, [case], comm, resume=resume, overwrite=overwrite) as folder:
            path = folder / "checkpoint.h5"
            checkpoint = Checkpoint.open(path, comm, "continuation", case, study) if folder.resuming else None
            simulation = Simulation(case, comm, inputs=inputs, checkpoint=checkpoint)
            steady = simulation.steady_problem(varied, span[1] - span[0])
            log = BranchLog(simulation, steady.system, folder, study, checkpoint)
            tracer = _BranchTracer(
                simulation, inputs.site, steady, log, varied, span, stop, progress and comm.rank == 0
            )
            if not checkpoint:
                tracer.plan(value)
            tracer.walk()
            stop.warn_unfinished(comm, f"the continuation in {output}")
            if comm.bcast(any(row["stable"] for row in log.rows)):
                warn(comm, _OWN_DOMAIN)
            return Branches(folder.path, log.close("interrupted" if stop.reason else "finished"), log.table)


class _BranchTracer:
    """The segments to walk are plain data in the log: {"sign": 1 or -1} from the settled state, or a Turing onset."""

    def __init__(
        self,
        simulation: Simulation,
        site: Site,
        steady: Steady,
        log: BranchLog,
        varied: Any,
        span: tuple[float, float],
        stop: Stop,
        shown: bool,
    ) -> None:
        self._simulation, self.log, self._varied, self._span, self._stop = simulation, log, varied, span, stop
        self._site, self._steady = site, steady
        self._stepper = ArclengthStepper(self._steady, span, simulation.case.continuation)
        self._say = say if shown else lambda _: None

    def _point(self, value: float = 0.0) -> Point:
        return Point(self._simulation.state.copy(), self._simulation.velocity, value)

    def _settle(self) -> None:
        simulation = self._simulation
        for attempt in range(_SETTLING_TRIES):
            until = simulation.case.time.end if attempt == 0 else 2 * simulation.time + 20 / self._steady.system.pace
            self._say(f"settling until t = {until:g}")
            time_loop(simulation, [until], [], self._stop)
            if self._stop.reason:
                return
            last, before = attempt + 1 == _SETTLING_TRIES, self._point()
            try:
                simulation.find_steady_state()
            except SolveError as error:
                if last:
                    raise shared(SolveError(f"the case does not settle: {error}; start it nearer to one")) from None
                continue
            self._steady.set_reference(before)
            if last or self._steady.length(self._point() - before) < _NEARBY:
                return
            simulation.set_fields(dict(zip(simulation.fields, before.fields, strict=True)))

    def plan(self, value: float) -> None:
        simulation, case = self._simulation, self._simulation.case
        if not case.continuation.from_turing:
            self._settle()
            if self._stop.reason:
                return
            self._steady.set_reference(point := self._point(value))
            self.log.settled = point
        is_plane = (
            case.domain.size and not case.domain.ground and (self._site.period.all() or not case.domain.has_terrain)
        )
        system = self._steady.system
        is_plane = is_plane and not (case.boundaries or without_plane(system.definition))
        is_plane = is_plane and all(isinstance(each, float) for each in system.definition.values.values())
        is_plane = is_plane and HEIGHT not in system.definition.symbols
        if not case.continuation.from_turing and not (is_plane and self._steady.unevenness(point) < 0.01):
            return self.log.open([{"branch": 0, "sign": sign} for sign in (-1, 1)], [], [])
        if not is_plane:
            raise shared(
                InputError(
                    "continuation.from_turing: needs a flat or periodic rectangle or interval with no boundary conditions, "
                    "plain numbers as parameters, and a model that `fevege stability` can take"
                )
            )
        means = None if case.continuation.from_turing else self._steady.system.space.mean(point.fields)
        self.log.open(*on_first_rank(simulation.comm, lambda: self._uniform(means, value)))

    def _uniform(self, means: Any, value: float) -> tuple[list[Any], list[Any], list[Any]]:
        """Segments, rows and points from the uniform branches: all of them, or the one that holds `means`."""
        simulation = self._simulation
        plane, values = plane_of(simulation.case)
        branches = uniform_branches(plane, values, self._varied, self._span)
        if means is not None:
            present = (means > 1e-6 * self._steady.scales) | plane.signed
            alike = [branch for branch in branches if (branch.present == present).all()]
            branches = sorted(
                alike, key=lambda branch: distance_to_curve(np.array(branch.places), branch.place(means, value))
            )[:1]
        segments, rows, points = [], [], []
        for index, branch in enumerate(branches):
            points += (own := distinct(list(branch.bifurcations())))
            rows += [{"branch": index, **row} for row in rows_of(branch)]
            segments += onsets(branch, own, self._site, simulation.case.continuation.waves)
        segments = [{"branch": len(branches) + index, "sign": 1, **segment} for index, segment in enumerate(segments)]
        return segments, rows, [point.to_dict() for point in distinct(points)]

    def _begin(self, plan: dict[str, Any]) -> BranchSegment:
        steady, log = self._steady, self.log
        if "mode" in plan:
            uniform, wave = first_wave(plan, self._simulation.points)
            steady.set_reference(uniform)
            wave = wave * (1 / steady.length(wave))
            steady.set_reference(guess := uniform + wave * 0.03)
            segment = self._stepper.start(steady.newton(guess, wave, patient=True)[0], wave)
        else:
            assert log.settled is not None
            along = Point(
                0 * log.settled.fields, 0 * log.settled.velocity, plan["sign"] * (self._span[1] - self._span[0])
            )
            segment = self._stepper.start(log.settled, along)
        if "mode" in plan or plan["sign"] < 0:
            log.add(segment.last)
        return segment

    def walk(self) -> None:
        log, comm = self.log, self._simulation.comm
        while log.plans and not self._stop.is_due(comm):
            if log.segment is None and log.already_reached(log.plans[0]):
                log.end("it was reached from its other end")
                continue
            try:
                log.segment = log.segment or self._begin(log.plans[0])
                branch_points = self._stepper.advance(log.segment)
            except (StepFailed, SolveError) as failure:
                where = f" beyond {log.segment.last.point.value:.6g}" if log.segment else ""
                warn(comm, f"the branch cannot be followed{where}: {failure}; what was found is kept")
                log.end(f"a step failed: {failure}")
                continue
            for branch_point in branch_points:
                log.add(branch_point)
                self._say(_line(log.rows[-1], self._varied.name))
            if branch_points[-1].end:
                log.end(branch_points[-1].end)
            elif log.retraces():
                log.end("it closes, or meets a branch of higher symmetry")
            log.save(soon=True)
            self._steady.system.space.free_unused()
        if doubtful := self._stepper.incomplete:
            where = f"{len(doubtful)} points, from {self._varied.name} = {min(doubtful):.6g} to {max(doubtful):.6g}"
            warn(comm, f"fewer eigenvalues converged than were asked for at {where}, so an unstable mode may be missed")


def _line(row: dict[str, Any], name: str) -> str:
    means = ", ".join(f"{key[5:]} {value:.5g}" for key, value in row.items() if key.startswith("mean_"))
    return f"{name} = {row['value']:.7g}: {means}  {row['kind'] or {True: 'stable', False: 'unstable', None: ''}[row['stable']]}"
