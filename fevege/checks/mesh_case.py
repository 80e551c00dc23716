"""Everything that can be checked and said about a case without meshing it."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
import sympy

from fevege.case.case import Case, require_mesh
from fevege.case.route import route_of
from fevege.checks.description import Description
from fevege.checks.inputs import Inputs, unfinished_starts
from fevege.checks.petsc_options import screened
from fevege.checks.resolution import NEGLIGIBLE, longest_edges, rounded_down, too_coarse
from fevege.checks.solvable import require_solvable, require_well_posed
from fevege.checks.storms import require_fitting, storm_notices
from fevege.errors import InputError
from fevege.models import kernels, terms
from fevege.models.arithmetic import evaluate
from fevege.models.base import Definition, Setting
from fevege.models.kernels import Profile
from fevege.models.place import HEIGHT, INFILTRATED, TERRAIN, T, X, Y
from fevege.models.terms import integrals_in
from fevege.models.time_scales import time_scales_of
from fevege.models.transport import Runoff, parts_of
from fevege.support.arrays import Floats
from fevege.support.formula import Formula
from fevege.support.memory import OVERRIDE, available_bytes, needed_bytes
from fevege.terrain.site import Site, read_site

_MOST_VERTICES = 300_000_000  # PETSc's usual 32-bit indices; the helper grid has several nodes a vertex


def _require_memory(vertices: float, memory: float, available: float, cause: str) -> None:
    if not memory <= available or vertices > _MOST_VERTICES:
        raise InputError(
            f"{cause} on a mesh of about {vertices:.3g} vertices needs {memory / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g} GB (and at most {_MOST_VERTICES:.0e} vertices in any case); "
            f"coarsen the mesh, or choose a smaller site or more machines. {OVERRIDE}"
        )


def examined(case: Case, *, ranks: int = 1, machines: int = 1, refinement: int = 1) -> tuple[Inputs, Description]:
    """With a `refinement`, the size and the memory are those of a mesh whose edges are cut into so many."""
    require_mesh(case, "a Simulation", "; use fevege.run or `fevege stability`")
    site, definition = read_site(case.domain), Definition(case.model)
    route = route_of(case, definition)
    require_solvable(definition, route)
    require_fitting(case, scales := time_scales_of(definition), site.dimension)
    vertices = site.vertices * (refinement * route.degree) ** site.dimension
    memory = needed_bytes(vertices, len(definition.fields), route.method, route.degree, ranks, storms=bool(scales))
    available = available_bytes(ranks, machines)
    _require_memory(vertices, memory, available, f"domain.resolution: {site.resolution / refinement:g}")
    inputs = Inputs(case, site)
    ground = inputs.survey
    rim = np.empty((0, site.dimension)) if site.drawn else shapely.get_coordinates(site.simulated)[:, : site.dimension]
    places, integrals = np.concatenate([ground.points, rim]), definition.integrals
    first = {field: inputs.first_field(case, field, places)[: len(ground.points)] for field in definition.fields}
    values = usual_values(case, definition, inputs)
    for kernel in {each.kernel for each in integrals}:
        if isinstance(kernel, terms.Kernel):
            profile = Profile(kernel, values, site.dimension)
            _require_resolved(profile, site)
            memory += (
                36
                * vertices
                * profile.entries_per_vertex(site.finest / refinement / route.degree, case.solver.kernel_tolerance)
            )
            _require_memory(vertices, memory, available, "model.kernel: so wide a kernel")
    require_well_posed(case, definition, values | first, site.dimension)
    supplies = [each.gains["rain"] for each in definition.equations if "rain" in each.gains]
    inputs.longest_edges = longest_edges(definition, values, site.dimension, ground.median_slope, route)
    notices = [
        *inputs.notices,
        *route.notices,
        *screened(case.solver.petsc)[1],
        *unfinished_starts(case),
        *(storm_notices(scales, inputs) if scales else []),
        *_model_notices(case, definition, site, route.method),
        *_resolution_notices(case, definition, inputs, values, route.degree),
    ]
    if site.dem and ground.median_slope > 1:
        notices.append(
            f"the median slope is {ground.median_slope:.0%}, which is no hillslope; if the heights are not metres, set "
            "domain.z_units, and if the cells are degrees, domain.crs"
        )
    return inputs, Description(
        model=case.model.name,
        units=case.model.units,
        fields=definition.names,
        crs=site.metric_crs.description,
        dimension=site.dimension,
        area=site.area,
        relief=float(np.ptp(ground.heights)),
        median_slope=ground.median_slope,
        downhill=ground.downhill,
        rain=float(np.sum(ground.weights * evaluate(sum(supplies), values))) if supplies else None,
        resolution=site.resolution,
        vertices=round(vertices),
        memory_bytes=round(memory),
        notices=notices,
    )


def usual_values(case: Case, definition: Definition, inputs: Inputs) -> dict[sympy.Symbol, Any]:
    """The parameters' long-run means over the site, with 0 for all fields and integrals."""
    points = inputs.survey.points
    values: dict[sympy.Symbol, Any] = {X: points[:, 0], Y: points[:, -1] * (inputs.site.dimension - 1), T: 0.0}
    values |= inputs.schedule(case, definition, points).usual()
    return values | dict.fromkeys([*definition.fields, *definition.integrals, INFILTRATED], 0.0)


def _root_limits(definition: Definition, values: dict[sympy.Symbol, Any], degree: int) -> list[tuple[str, float]]:
    """By species, the longest edge that resolves its roots."""
    return [
        (equation.field.name, float(np.min(evaluate(each.kernel.narrowest, values))) / terms.NARROWEST_IN_EDGES[degree])
        for equation in definition.equations
        for each in integrals_in(equation.rate)
        if equation.field.is_biomass and isinstance(each.kernel, terms.Roots)
    ]


def fine_enough(case: Case) -> Case:
    """The case, with a finer mesh if its fronts, roots or kernels need one."""
    inputs, definition = Inputs(case, site := read_site(case.domain)), Definition(case.model)
    values, route = usual_values(case, definition, inputs), route_of(case, definition)
    limits = [
        *longest_edges(definition, values, site.dimension, inputs.survey.median_slope, route).values(),
        *(limit for _, limit in _root_limits(definition, values, route.degree)),
        *(
            Profile(each.kernel, values, site.dimension).width / kernels.NARROWEST_IN_EDGES
            for each in definition.integrals
            if isinstance(each.kernel, terms.Kernel)
        ),
    ]
    if (limit := min(limits, default=np.inf)) >= site.resolution:
        return case
    finer = [each.model_dump(exclude_none=True) for each in case.domain.refine if each.resolution < rounded_down(limit)]
    return case.with_settings({"domain.resolution": rounded_down(limit), "domain.refine": finer})


def mean_conditions(case: Case, definition: Definition) -> tuple[int, float, dict[Any, float], list[str]]:
    """The site's dimension and mean slope, the parameters' means, and a notice for each of those that varies."""
    inputs = Inputs(case, read_site(case.domain))
    ground = inputs.survey
    usual = inputs.schedule(case, definition, ground.points).usual()
    values = {symbol: float(ground.weights @ value if np.ndim(value) else value) for symbol, value in usual.items()}
    varying = [f"model.{symbol.name}" for symbol, value in definition.values.items() if not isinstance(value, float)]
    varying += [f"the {symbol.name}" for symbol in TERRAIN if symbol in usual and np.ptp(usual[symbol]) > 1e-6]
    varying += ["the ground's gradient"] * bool(np.ptp(ground.gradients, axis=0).max() > 1e-6)
    slope = round(float(np.linalg.norm(ground.weights @ ground.gradients)), 9)
    return inputs.site.dimension, slope, values, [f"{key} varies, so its mean is used" for key in varying]


def _require_resolved(profile: Profile, site: Site) -> None:
    if profile.width < kernels.NARROWEST_IN_EDGES * site.resolution:
        raise InputError(
            f"model.kernel: with a standard deviation of {profile.width:.3g} it is narrower than the mesh can resolve; "
            f"widen it, or set domain.resolution to {profile.width / kernels.NARROWEST_IN_EDGES:.2g} or less"
        )


def _model_notices(case: Case, definition: Definition, site: Site, method: str) -> list[str]:
    model = case.model
    notices = model.notices(Setting(site.dimension, case.domain.has_terrain, case.domain.is_plane))
    if model.units == "scaled" and site.dem:
        notices.append("the model is scaled, so the DEM's metres are taken as its units of length and of height")
    defaults = {name: info.default for name, info in type(model).model_fields.items()} | model.defaults_for(
        model.model_dump()
    )
    for symbol, value in definition.values.items():
        if (
            symbol not in definition.symbols
            and not definition.has_own_forms
            and value != defaults.get(symbol.name, value)
        ):
            notices.append(f"model.{symbol.name} has no effect on the model as it is set")
    if method == "coupled" and any(each.may_overdraw for each in definition.equations):
        notices.append(
            "the coupled method holds this model at 0 only after each step; set a small solver.max_step, or use the staggered one"
        )
    for equation in definition.equations if case.domain.has_terrain and model.units == "physical" else []:
        if any(isinstance(each, Runoff) and each._is_unscaled for each in parts_of(equation.transport)):
            notices.append(
                f"the Runoff of {equation.field.name} takes its depth to be in metres, since its unit is {equation.field.unit!r}; "
                'give the Field its unit, such as "mm", or the Runoff its height_scale'
            )
    formulas = [Formula(each) for each in definition.values.values() if isinstance(each, str)]
    if (site.period * site.slope).any() and (
        HEIGHT in definition.symbols or any("height" in each.variables for each in formulas)
    ):
        notices.append("the model uses the height, which jumps where this periodic slope is joined")
    if (length := case.initial.noise_length) and not case.initial.noise:
        notices.append("initial.noise_length has no effect without initial.noise")
    elif length and length < site.finest:
        notices.append(
            f"initial.noise_length, {length:g}, is shorter than the mesh's edges, so the vertices miss its detail"
        )
    if late := [event.time for event in case.events if event.time > case.time.end]:
        notices.append(f"the event at t = {late[0]:g} comes after the end of the run")
    return notices


def _resolution_notices(
    case: Case, definition: Definition, inputs: Inputs, values: dict[sympy.Symbol, Floats | float], degree: int
) -> list[str]:
    """Long edges matter only where there are plants. A run watches those that start clear of them.

    With no plants at the start they may come anywhere, except in a run of storms, which is then one of bare ground.
    """
    ground, site, notices = inputs.survey, inputs.site, []
    slack = 1.1 if site.drawn else 1 + 1e-6  # gmsh's edges scatter about the size that is asked for

    def mesh_if_coarse(name: str, limit: float) -> str | None:
        coarse = ground.edges > limit * slack
        plants = (
            ground.weights
            * (
                inputs.first_field(case, definition.fields[definition.names.index(name)], ground.points)
                + case.initial.noise
            )
            ** 2
        )
        weights = plants if plants.any() or time_scales_of(definition) else ground.weights
        if not weights @ coarse > NEGLIGIBLE * weights.sum():
            return None
        where = f", which holds on {share:.0%} of the site," if (share := ground.weights @ coarse) < 0.99 else ""
        return f"resolution {np.median(ground.edges[coarse]):.4g}{where}"

    for name, limit in inputs.longest_edges.items():
        if mesh := mesh_if_coarse(name, limit):
            notices.append(too_coarse(mesh, name, limit))
        elif ground.edges.max() > limit * slack:
            inputs.watched.append(name)
    for name, limit in _root_limits(definition, values, degree):
        if mesh := mesh_if_coarse(name, limit):
            notices.append(
                f"{mesh} is too coarse for the roots of {name}: those narrower than "
                f"{terms.NARROWEST_IN_EDGES[degree]:g} edges are widened to that; use {rounded_down(limit):g} or less"
            )
    return notices
