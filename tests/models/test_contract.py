"""What every model on a mesh must do. These run on any number of ranks."""

import re

import numpy as np
import pytest
import sympy
from mpi4py import MPI

import fevege
from fevege.models.base import Definition
from fevege.models.registry import registered
from fevege.models.terms import Integral, Roots
from tests.helpers import HILLSLOPE, everywhere, relative_error, seeded
from tests.operators.test_jacobian import jacobian_errors

GARCIA = {"name": "martinez-garcia", "radius": 2.0}
KYRIAZOPOULOS = {"name": "kyriazopoulos", "preset": "fig4", "rain": 150.0}
# model, resolution, time, whether it can use a slope
MODELS = {
    "gilad": (HILLSLOPE | {"rain": 200.0}, 0.5, 1, True),
    "gilad scaled": ({"name": "gilad", "units": "scaled", "preset": "section3", "p": 2.0}, 0.4, 1, True),
    "kyriazopoulos": (KYRIAZOPOULOS, 0.01, 1, False),
    "kyriazopoulos nonlocal": (
        KYRIAZOPOULOS
        | {"roots": "nonlocal", "root_dimension": 2, "species": {"tall": {"root_radius": 0.02}, "deep": False}},
        0.01,
        1,
        False,
    ),
    "nathan": ({"name": "nathan", "rain": 160.0}, 0.03, 1, True),
    "nathan scaled": ({"name": "nathan", "units": "scaled", "p": 1.4}, 1.5, 1, False),
    "garcia kernel": (GARCIA | {"variant": "kernel", "radius": 1.0, "outer_radius": 1.5, "omega": 0.2}, 0.7, 2, False),
    "garcia birth": (GARCIA | {"variant": "birth"}, 0.7, 5, False),
    "garcia death": (GARCIA | {"variant": "death", "kernel": "stretched-exponential"}, 0.7, 5, False),
    "garcia linear": (GARCIA | {"variant": "linear"}, 0.7, 5, False),
    "garcia water": ({"name": "martinez-garcia", "variant": "water"}, 0.7, 2, False),
    "garcia reduced": ({"name": "martinez-garcia", "variant": "reduced", "d_w": 1.0}, 0.7, 2, False),
    "klausmeier": ({"name": "klausmeier", "rain": 400.0}, 1.0, 1, True),
    "rietkerk": ({"name": "rietkerk", "rain": 500.0}, 1.0, 0.1, True),
    "von hardenberg": ({"name": "von-hardenberg", "p": 0.45}, 1.0, 2, False),
    "zelnik": ({"name": "zelnik", "p": 2.5}, 1.0, 1, False),
}


def case_for(name, size=(14, 12), **solver):
    model, resolution, end, sloping = MODELS[name]
    domain = {"size": [resolution * edges for edges in size], "resolution": resolution, "periodic": True}
    domain |= {"slope": [0.02, 0.01][: len(size)]} if sloping else {}
    flat = fevege.Case(domain=domain, model=model, time={"end": end}, solver=solver)
    return flat.with_settings({f"initial.{field}": 1.0 for field in flat.model.field_names()})


def greenest(case):
    return max(fevege.stability(case).states, key=lambda state: next(iter(state.fields.values()))).fields


def rough(simulation, level):
    return {
        name: (value or 0.05) * 2 * seeded(simulation._space, index)
        for index, (name, value) in enumerate(level.items())
    }


def test_every_built_in_model_is_covered():
    built_in = {
        model for forms in registered().values() for model in forms.values() if model.__module__.startswith("fevege.")
    }
    assert {type(case_for(name).model) for name in MODELS} == built_in - {
        fevege.Kefi,
        fevege.Gandhi,
    }  # see tests/storms


VARIANTS = {"gilad scaled", "nathan scaled", "kyriazopoulos", "garcia birth", "garcia death", "garcia linear"}


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "staggered") for name in MODELS]
    + [pytest.param(name, "galerkin", marks=[pytest.mark.slow] * (name in VARIANTS)) for name in MODELS],
)
def test_the_contract(name, method):
    case = case_for(name, (14, 12) if method == "staggered" else (6, 5), method=method)
    level, simulation = greenest(case), fevege.Simulation(case)
    assert next(iter(level.values())) > 0
    state, step = np.array(list(rough(simulation, level).values())) + 0.01, 1e-5
    if simulation.summary()["degree"] > 1:  # the rates have a kink where a field passes 0 between the nodes
        state = state / 4 + np.array(list(level.values()))[:, None] / 2 + 0.01
        step = 1e-3  # the solves with the mass matrix leave more rounding
    assert max(jacobian_errors(simulation, state, step)) < 1e-5

    simulation.set_fields(level)
    simulation.advance(case.time.end / 2)
    for field, value in level.items():  # roots are summed over the vertices, which is exact only in the limit
        assert simulation.range(field) == pytest.approx((value, value), rel=3e-3 if simulation._system.roots else 1e-6)

    finals, unsigned = [], [not field.signed for field in simulation._system.fields]
    for comm in [MPI.COMM_WORLD, MPI.COMM_SELF][: min(MPI.COMM_WORLD.size, 2)]:
        simulation, lowest = fevege.Simulation(case, comm), []
        simulation.set_fields(
            {field: values * (values > level[field]) for field, values in rough(simulation, level).items()}
        )
        simulation.advance(case.time.end, lambda: not lowest.append(simulation.state[unsigned].min()))
        assert min(lowest) >= 0
        assert simulation.water_budget()["water_budget_error"] < 1e-6
        space = simulation._space
        finals.append(
            [
                everywhere(space, values)[np.argsort(everywhere(space, space.mesh.numbers[: space.size]))]
                for values in simulation.fields.values()
            ]
        )
    assert max(map(relative_error, finals[0], finals[-1])) < 1e-3


METRE, YEAR, KILOGRAM = sympy.symbols("m yr kg", positive=True)
UNITS = {"1": 1, "m": METRE, "yr": YEAR, "kg": KILOGRAM, "g": KILOGRAM / 1000, "mm": KILOGRAM / METRE**2}  # mm of water


def unit_of(text):
    parts = re.findall(r"([*/]?)([a-z]+|1)(\d?)", text)
    assert "".join(map("".join, parts)) == text
    return sympy.prod(
        sympy.S(UNITS[name]) ** (int(power or 1) * (-1 if sign == "/" else 1)) for sign, name, power in parts
    )


@pytest.mark.parametrize("name", [name for name in MODELS if case_for(name).model.units == "physical"])
def test_the_declared_units_make_every_term_consistent(name):
    definition = Definition(case_for(name).model)
    declared = {symbol: quantity.unit for symbol, quantity in definition.quantities.items()} | {
        field: field.unit for field in definition.fields
    }

    def unit(expression):
        if isinstance(expression, Integral):
            assert not isinstance(expression.kernel, Roots) or unit(expression.width) == METRE
            return unit(expression.operand)
        if expression.is_Symbol or expression.is_number:
            return unit_of(declared.get(expression, "1"))
        parts = [unit(part) for part in expression.args if part != 0]
        if expression.is_Mul or expression.is_Pow:
            return sympy.prod(parts) if expression.is_Mul else parts[0] ** expression.exp
        assert len(set(parts)) == 1, expression
        return parts[0]

    for equation in definition.equations:
        own = unit(equation.field)
        assert {unit(term) for term in (*equation.gains.values(), *equation.losses.values())} == {own / YEAR}
        expected = {"coefficient": METRE**2, "diffusion": METRE**2, "conductance": METRE**2 / own, "speed": METRE}
        for key, value in vars(equation.transport).items():
            assert key in ("height_scale", "of") or unit(value) == expected[key] / YEAR
