"""A case set up on a mesh, to be stepped and looked at from Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from mpi4py import MPI
from numpy.typing import ArrayLike

from fevege.assembly import Assembly
from fevege.base_simulation import BaseSimulation, StateWriter, examine
from fevege.case.case import Case
from fevege.case.route import route_of
from fevege.checks.inputs import Inputs
from fevege.checks.mesh_case import examined
from fevege.checks.parameter_changes import ParameterChanges
from fevege.checks.petsc_options import screened
from fevege.doubts import Doubts
from fevege.errors import InputError
from fevege.mesh.distributed import build_mesh
from fevege.mesh.queries import Probes, area_above
from fevege.models.base import Definition, Model, symbol_of
from fevege.models.place import T
from fevege.models.time_scales import time_scales_of
from fevege.operators.functions import function_of, integrate
from fevege.operators.space import Space
from fevege.results.checkpoint import Checkpoint
from fevege.results.cover import cover_threshold
from fevege.results.mesh_checkpoint import stored_mesh, write_history
from fevege.results.mesh_output import MeshOutput
from fevege.results.results import Results
from fevege.results.scene import OVERVIEW_PIXELS
from fevege.results.snapshot import FrameCopy
from fevege.solvers.options import Options
from fevege.solvers.steady import Point, Steady
from fevege.starting import after_events, warn_of_idle_events
from fevege.steady_states import growth_rates, steady_state_near
from fevege.support.arrays import Floats
from fevege.support.parallel import Comm, shared, span, together
from fevege.terrain.site import Site


class Simulation(BaseSimulation):
    """All ranks of `comm` make the same calls. Arrays hold the vertices that this rank owns, or the nodes of higher elements.

    `refinement` cuts each edge of the case's mesh into so many, and keeps the first state. A study that has read the
    case's files or a checkpoint already passes them as `inputs` and `checkpoint`.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm = MPI.COMM_WORLD,
        *,
        refinement: int = 1,
        inputs: Inputs | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        super().__init__(case, comm, checkpoint)
        if not (isinstance(refinement, int) and refinement >= 1):
            raise shared(InputError(f"refinement: must be a whole number of at least 1, not {refinement!r}"))
        self._inputs = inputs or examine(examined, case, comm, refinement=refinement)[0]
        self._site = self._inputs.site
        definition = Definition(case.model)
        self._route = route = route_of(case, definition)
        coarse = stored_mesh(checkpoint, comm, route.degree) if checkpoint else None
        mesh = build_mesh(self._site, comm, coarse, refinement, route.degree)
        self._scales = time_scales_of(definition, [name for each in case.boundaries for name in each.inflow])
        self._output, self._probes = MeshOutput(self._site, mesh, definition, self._scales), Probes(mesh, self._site)
        self.velocity = np.zeros(mesh.dimension)
        """Of the last steady state that was found."""
        changed = checkpoint.record.get("parameter_changes", {}) if checkpoint else {}
        self._changes = ParameterChanges(case, definition, self._inputs, changed)
        with self._timed():
            self._space = Space(mesh)
            self._space.free_unused()
            assembly = Assembly(case, self._inputs, definition, self._scales, route, self._space)
            self._schedule, self._system, self._budget = assembly.schedule, assembly.system, assembly.budget
            self._options = Options(screened(case.solver.petsc)[0], definition.names)
            resumed = checkpoint if checkpoint and "history" in checkpoint.record else None
            self._options.on_trial(lambda options: self._start(assembly, options, resumed))
            self._doubts = Doubts(self._inputs, self._space, self._budget, self._options, case.time.end)
            for path, (time, value) in changed.items():
                self._fix({symbol_of(path): value}, time)
        self._site.drawn = None
        warn_of_idle_events(case, self._inputs, self._space)

    def _start(self, assembly: Assembly, options: Options, checkpoint: Checkpoint | None) -> None:
        """With options of the user's, a step is tried, so that bad ones fail before anything is written."""
        self._history, slow, self._storms = assembly.start(options, checkpoint)
        self._stepper = self._storms or slow
        if self._storms:
            from fevege.gauges import Gauges

            self._gauges = Gauges(self.case, self._site, self._storms)
        if not checkpoint:
            self._carry_out_events()
        if self.case.solver.petsc and self.time < self.case.time.end:
            assembly.try_step(slow, self._history)

    def _carry_out_events(self) -> None:
        """Those up to the present time are always done."""
        for plants in after_events(self.case, self._inputs, self.time, self.points, self._system.fields, self.state):
            self.set_fields(plants)

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def steps(self) -> int:
        """Accepted so far."""
        return self._stepper.steps

    @property
    def vertices(self) -> int:
        """On all ranks together."""
        return self._space.mesh.vertex_count

    @property
    def points(self) -> Floats:
        """[vertex, axis]"""
        return self._space.points

    @property
    def state(self) -> Floats:
        state = self._stepper.state.view()
        state.flags.writeable = False
        return state

    @property
    def fields(self) -> dict[str, Floats]:
        """The present state by name, read-only."""
        return dict(zip(self._system.names, self.state, strict=True))

    @property
    def biomass(self) -> Floats:
        """Of all species together."""
        return np.asarray(self.state[[field.is_biomass for field in self._system.fields]].sum(axis=0))

    @property
    def cover_threshold(self) -> float:
        """The `biomass` above which ground now counts as covered."""
        return cover_threshold(self.range(self.biomass)[1], self.case.output.cover_threshold)

    @property
    def cover(self) -> float:
        return self.mean(self.biomass > self.cover_threshold)

    def _field(self, field: str | ArrayLike) -> Floats:
        if not isinstance(field, str):
            return np.asarray(field, dtype=float)
        self._require_field(field, self._output.names)
        return np.asarray(
            self.fields[field] if field in self._system.names else self._written()[self._output.names.index(field)]
        )

    def _written(self) -> Floats:
        """The state, and then any maps of storms."""
        return np.vstack([self.state, self._storms.maps]) if self._storms else self.state

    @property
    def resolves_storms(self) -> bool:
        """Whether the model has sheet flow. Then "greatest_depth" and "net_run_on" can be asked for like fields."""
        return self._scales is not None

    def hydrograph_row(self) -> dict[str, float]:
        """The present row of hydrograph.csv, with the "outflow" and each section's discharge in m3/s."""
        if not self.resolves_storms:
            raise shared(
                InputError(
                    f"the model {self.case.model.name} does not resolve storms as it is set, so it has no hydrograph"
                )
            )
        return self._gauges.row()

    def at(self, field: str | ArrayLike, places: ArrayLike) -> Any:
        return self._probes(self._field(field), places)

    @property
    def mesh(self) -> Any:
        """The `dolfinx.mesh.Mesh` of the elements, margin included, in the coordinates of `points`."""
        return self._space.mesh.elements.mesh

    def function(self, field: str | ArrayLike) -> Any:
        """A copy of a field, of the "ground" or of any values at `points`, as a `dolfinx.fem.Function` on `mesh`."""
        name, mesh = field if isinstance(field, str) else None, self._space.mesh
        ground = mesh.relief[: mesh.owned] + mesh.plane(self.points) if name == "ground" else None
        return function_of(mesh, self._field(field) if ground is None else ground, name)

    def integrate(self, integrand: Any) -> float:
        """A UFL expression over the site without its margin, or any form such as `f * simulation.ds`, summed over the ranks."""
        return integrate(integrand, self.mesh, self._space.mesh.elements_in_results)

    @cached_property
    def ds(self) -> Any:
        """The UFL measure of the boundary. `ds(1)`, `ds(2)` and so on are the case's `[[boundaries]]`."""
        return self._space.rim.measure([self._space.rim.everywhere, *self._system.boundaries.parts])(0)

    def area_above(self, field: str | ArrayLike, level: float) -> tuple[float, float]:
        """The area where a field exceeds a positive `level`, and the length of its boundary, interpolated within cells.

        On an interval, that is a length and the number of its ends.
        """
        return area_above(self._space.mesh, self._field(field), level)

    def image(self, field: str | ArrayLike, pixels: int = 700) -> Floats | None:
        """A north-up array with so many pixels along the site's longer side, on the first rank. NaN is off the site."""
        if (scene := self._output.scene(self._field(field)[None], self.time, pixels)) is None:
            return None
        if scene.x is None:
            return scene.fields[0].astype(float)
        west, east, *_ = scene.extent
        return np.asarray(
            np.interp(west + (np.arange(pixels) + 0.5) * (east - west) / pixels, scene.x, scene.fields[0])[None]
        )

    def mean(self, field: str | ArrayLike) -> float:
        """Over the site without its margin, by area, of a named field or any values at `points`."""
        return float(self._space.mean(self._field(field)))

    def range(self, field: str | ArrayLike) -> tuple[float, float]:
        """The least and greatest value on the site without its margin."""
        return span(self.comm, self._field(field)[self._space.in_results])

    def water_budget(self) -> dict[str, float]:
        """Totals since the start, as mean depths over site and margin, and what is `stored`.

        `correction_added` and `correction_removed` are what clipping and rescaling did to close the budget. As shares of
        the rain, `water_budget_corrections` is their sum, and `water_budget_error` what is still unaccounted for.
        """
        stepper, at_start = self._stepper, self._history.stored_at_start
        return self._budget.report(stepper.totals, stepper.corrections, self._budget.stored(self.state), at_start)

    def set_fields(self, fields: Mapping[str, Floats | float]) -> None:
        """Replace fields, as after a disturbance. Water that this adds or takes is left out of the budget."""
        self._stepper.settle()
        past, state = self._history, self.state.copy()
        for name, values in fields.items():
            self._require_field(name, self._system.names)
            signed = self._system.fields[index := self._system.names.index(name)].signed
            with together(self.comm):
                is_valid = np.all(np.isfinite(values) & (signed | (np.asarray(values) >= 0)))
                if np.shape(values) not in ((), state.shape[1:]) or not is_valid:
                    raise InputError(
                        f"{name}: give one finite{'' if signed else ', non-negative'} number, or one for each of `points`"
                    )
            state[index] = values
        given = [name in fields for name in self._system.names]
        past.upslope[-1] = np.where(given, self._space.integral(state) / self._space.area, past.upslope[-1])
        past.stored_at_start += self._budget.stored(state) - self._budget.stored(self.state)
        self._stepper.set_state(state)

    def set_parameters(self, changes: Mapping[str, float]) -> None:
        """Give parameters new numbers from now on, as in {"rain": 120, "species.shrub.mortality": 1.5}.

        A number replaces any map, record or storms that the parameter had. Later events still apply.
        """
        with together(self.comm):
            values = self._changes.add(changes, self.time)
        self._stepper.settle()
        self._fix(values, self.time)
        self._stepper.set_state(self.state.copy())

    def _fix(self, values: Mapping[sympy.Symbol, float], time: float) -> None:
        self._system.schedule.fix(values, time)
        if self._storms:
            self._storms.surface.fix(values, time)
        self._system.update(values)
        self._system.set_time(self._history.times[-1])
        self._doubts.longest_edges |= self._changes.finer_edges()

    @property
    def model(self) -> Model:
        """The case's model, with the changes of `set_parameters`."""
        return self._changes.model()

    def advance(self, until: float, keep_going: Callable[[], bool] = lambda: True) -> None:
        if self._schedule.varies_in_time and math.inf > until > (end := self.case.time.end):
            raise shared(InputError(f"cannot advance to {until:g}: the forcing is prepared up to time.end, {end:g}"))
        super().advance(until, keep_going)
        water = self.water_budget() if self._budget.water else {}
        self._doubts.warn(self.time, self.fields, water, self._history.stored_at_start)

    def _step(self, until: float) -> None:
        self._stepper.step(until)
        if self._system.schedule.jumps_at(self.time):
            self._carry_out_events()
            self._history.forget()
        if self.steps % 50 == 0:
            self._space.free_unused()

    def series_row(self) -> dict[str, float]:
        row = {
            "time": self.time,
            **{f"mean_{name}": self.mean(name) for name in self._output.names},
            "cover": self.cover,
        }
        return row | (self.water_budget() if self._budget.water else {})

    def summary(self) -> dict[str, Any]:
        ranges = {name: self.range(name) for name in self.fields}
        return {
            "method": self._route.method,
            "degree": self._route.degree,
            **self._stepper.statistics(),
            **{key: value for key, value in self.water_budget().items() if key.startswith("water_budget_")},
            "mean": {name: self.mean(name) for name in ranges},
            "min": {name: low for name, (low, _) in ranges.items()},
            "max": {name: high for name, (_, high) in ranges.items()},
            "cover": self.cover,
        }

    def frame_writer(
        self, path: Path | FrameCopy, times: Sequence[float], written: int = 0, time_unit: str = ""
    ) -> StateWriter:
        maps = (lambda: self._written()[len(self.fields) :]) if self._scales else tuple
        return self._output.frames(path, times, written, time_unit or self.case.model.time_unit, maps)

    def write_checkpoint(self, path: Path, record: Mapping[str, Any]) -> None:
        write_history(
            path,
            self._system,
            self._history,
            {**record, "parameter_changes": self._changes.made} if self._changes.made else record,
            self._storms.past if self._storms else None,
        )

    def write_raster(self, path: Path) -> None:
        self._output.write_raster(path, self._written())

    def write_overview(self, path: Path, series: Mapping[str, Floats]) -> None:
        scene = self._output.scene(self._written(), self.time, OVERVIEW_PIXELS)
        with together(self.comm):
            if scene and self._scales:
                from fevege.plotting.storm_overview import write_storm_overview

                results = Results(path.parent)
                write_storm_overview(path, scene, series, results.hydrograph, results.storms, self.case.model.name)
            elif scene:
                from fevege.plotting.overview import write_overview

                write_overview(path, scene, series, self.case.model.name)

    def steady_problem(self, varied: sympy.Symbol | None = None, unit: float = 1.0) -> Steady:
        """The equations of steady and travelling states, with a `varied` parameter whose changes count in `unit`.

        A pattern can travel along periodic axes if nothing else varies in space.
        """
        if self._scales:
            raise shared(
                InputError("a model that resolves storms has no steady states; `fevege stability` takes regular storms")
            )
        if self._schedule.varies_in_time or T in (dependencies := self._system.dependencies):
            raise shared(
                InputError("a steady state needs parameters that do not change in time, by forcing or by events")
            )
        mapped = self.case.boundaries or any(np.ndim(self._system.values[symbol]) for symbol in dependencies)
        sliding = [] if mapped or self.case.domain.ground else np.flatnonzero(self._site.period).tolist()
        return Steady(self._system, self._options, sliding, varied, unit)

    def _point(self) -> Point:
        return Point(self._history.states[-1], self.velocity)

    def find_steady_state(self) -> Floats:
        """Replace the state by the steady or travelling one near it, by Newton's method. Returns its velocity.

        That state may be unstable. If none is found, advance further and try again.
        """
        with self._timed():
            point = steady_state_near(self.steady_problem(), self._point(), self.time)
        self.set_fields(dict(zip(self._system.names, point.fields, strict=True)))
        self._history.upslope, self.velocity = [self._system.upslope], point.velocity
        return point.velocity

    def eigenvalues(self, count: int = 10) -> Any:
        """Complex growth rates of the slowest modes of a steady state, largest first, without those of sliding."""
        return growth_rates(self.steady_problem(), self._point(), count)


def site_of(simulation: Simulation) -> Site:
    return simulation._site
