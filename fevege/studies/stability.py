"""The uniform states of a case and their thresholds, and the folder that they can be saved to."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from fevege.bifurcation.dispersion import Plane
from fevege.bifurcation.floquet import PulsedPlane
from fevege.bifurcation.stability import Stability, UniformState, varied_symbol
from fevege.bifurcation.uniform_branches import distinct, uniform_branches
from fevege.case.case import Case
from fevege.case.sources import Record, Storms
from fevege.errors import InputError, Notice, SolveError
from fevege.models.base import Definition
from fevege.models.place import INFILTRATED, T, X, Y
from fevege.models.time_scales import time_scales_of
from fevege.results import tables
from fevege.results.guard import STABILITY, claim
from fevege.studies.backends import backend_of


def without_plane(definition: Definition) -> str | None:
    """Why a model has no dispersion relation, if it has none."""
    if definition.symbols & {X, Y, T}:
        return "depends on x, y or t, so it has no uniform states"
    if definition.has_own_forms:
        return (
            "has weak forms of its own, which have no dispersion symbol; write those terms in `equations`, "
            "or use `Simulation.eigenvalues` or `fevege continue`"
        )
    return None


def _regular_rain(definition: Definition) -> tuple[sympy.Symbol, Storms] | None:
    """The parameter that falls in equal storms at equal intervals. A model that resolves storms needs one."""
    sources = {symbol: each for symbol, each in definition.values.items() if symbol in definition.symbols}
    pulsed = [(symbol, each) for symbol, each in sources.items() if isinstance(each, Storms | Record)]
    for symbol, each in pulsed[: len(pulsed) == 1]:
        if isinstance(each, Storms) and each.regular and not each.amplitude and isinstance(each.duration, float):
            if INFILTRATED in definition.symbols:
                raise InputError(
                    "model: stability cannot follow Green-Ampt's wetting front, or any use of `here.infiltrated`; "
                    'in gilad, set infiltration_form = "capacity"'
                )
            return symbol, each
    if time_scales_of(definition):
        raise InputError(
            f"model: {definition.model.name} resolves storms, so its stability is not that of the mean rain; give equal storms "
            'of one duration and no seasons, such as rain = { mean = 250, depth = 10, regular = true, duration = "1 h" }'
        )
    return None


def plane_of(case: Case, *, pulsed: bool = True) -> tuple[Plane, dict[sympy.Symbol, float]]:
    """The endless plane with the site's mean gradient and the parameters' means. Regular storms stay `pulsed`."""
    definition = Definition(case.model)
    if reason := without_plane(definition):
        raise InputError(f"model: {case.model.name} {reason}")
    regular = _regular_rain(definition) if pulsed else None
    dimension, slope, values, notices = backend_of(case).conditions(case, definition)
    for symbol, source in definition.values.items():
        if (
            pulsed
            and isinstance(source, Storms | Record)
            and (text := f"model.{symbol.name} varies, so its mean is used") in notices
        ):
            advice = "; pulses of rain move the thresholds, and storms with regular = true are analysed as they fall"
            notices[(place := notices.index(text)) : place + 1] = [] if regular else [text + advice]
    notices += ["uniform states are those of an endless plane, so the boundaries play no part"] * bool(case.boundaries)
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=1)
    return PulsedPlane(definition, dimension, slope, *regular) if regular else Plane(
        definition, dimension, slope
    ), values


def stability(case: Case, vary: str | None = None, range: Sequence[float] | None = None) -> Stability:
    """Find the uniform states of the case's model; and, along a parameter such as "model.p", its thresholds."""
    if (vary is None) != (range is None):
        raise InputError("give --vary and --range together")
    plane, values = plane_of(case)
    branches = (
        []
        if vary is None or range is None
        else uniform_branches(plane, values, *varied_symbol(plane.definition, vary, range))
    )
    points = distinct([point for branch in branches for point in branch.bifurcations()])
    return Stability([UniformState(plane, values, state) for state in plane.states(values)], points, branches, vary)


def uniform_table(case: Case, vary: str, span: Sequence[float]) -> list[dict[str, Any]]:
    """The uniform branches along `vary`, for a diagram; none if the model has none."""
    with suppress(InputError, SolveError), warnings.catch_warnings(action="ignore", category=Notice):
        return stability(case, vary, (span[0], span[1])).table
    return []


def save(found: Stability, case: Case, vary: str | None, output: Path, *, overwrite: bool) -> None:
    from fevege.plotting import diagrams

    with claim(output, STABILITY, [case], overwrite=overwrite) as folder:
        folder.start()
        tables.write_json(folder / "summary.json", found.to_dict())
        folder.settle()
        folder.record(case)
        if vary and (rows := found.table):
            tables.write_table(folder / "branch.csv", rows)
            plants = Definition(case.model).plants
            diagrams.write_diagram(
                folder / "diagram.png",
                rows,
                found.to_dict()["points"],
                diagrams.parameter_label(case.model, vary),
                plants,
            )
        ranges = [state._plane.wavenumbers(state._state, state._values) for state in found.states]
        if any(len(each) > 1 for each in ranges):
            last = 3 * max(state.wavenumber for state in found.states) or max(each[-1] for each in ranges) / 10
            k = np.linspace(0, last, 400)
            curves = {repr(state).split(": ")[0]: (k, state.dispersion(k, state.angle)) for state in found.states}
            diagrams.write_dispersion(folder / "dispersion.png", curves, case.model.length_unit, case.model.time_unit)
