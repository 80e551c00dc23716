import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fevege
from fevege.models.gilad import GiladSpecies
from tests.helpers import relative_error

positive = st.floats(0.01, 100)


def numbers(model):
    return {path: value for path, _, value in model._walk()}


def test_table_1_gives_the_printed_values_of_figure_9():
    physical = fevege.Gilad(rain=240, species={"woody": {}})
    printed = fevege.ScaledGilad(preset="fig9", species={"herb": False})
    assert numbers(physical.to_scaled()) == pytest.approx(numbers(printed), rel=0.011)
    assert np.tan(np.radians(15)) / physical.scales().slope == pytest.approx(0.268, abs=1e-4)


@pytest.mark.parametrize(("preset", "p", "rain"), [("section3", 0.25, 187.5), ("fig7", 0.55, 82.5), ("fig9", 1.6, 240)])
def test_presets_give_the_rainfall_of_the_captions(preset, p, rain):
    assert fevege.Gilad(preset=preset, rain=rain).to_scaled().p == pytest.approx(p)
    assert "Gilad" in fevege.Gilad.presets()[preset].source


@given(
    st.lists(
        st.fixed_dictionaries(dict.fromkeys(list(GiladSpecies.model_fields)[:9], positive)), min_size=1, max_size=3
    ),
    positive,
)
def test_conversion_goes_both_ways(traits, evaporation):
    model = fevege.Gilad(rain=100, evaporation=evaporation, species={f"s{i}": each for i, each in enumerate(traits)})
    back = model.to_scaled().to_physical(model.scales())
    assert numbers(back) == pytest.approx(numbers(model), rel=1e-12)


def test_a_physical_run_is_the_scaled_run_in_other_units():
    physical = fevege.Gilad(preset="fig10", rain=500)
    scales = physical.scales()
    runs = []
    for model, unit in (
        (physical, scales),
        (physical.to_scaled(), fevege.GiladScales(1, 1, 1, dict.fromkeys(scales.biomass, 1))),
    ):
        initial = {name: f"{top}*(0.3 + 0.2*cos(2*pi*x/{20 * unit.length}))" for name, top in unit.biomass.items()}
        slope = 0.2 * (scales.slope if model is physical else 1)
        domain = {"size": [20 * unit.length], "resolution": 0.25 * unit.length, "slope": [slope]}
        simulation = fevege.Simulation(
            fevege.Case(domain=domain, model=model, initial=initial, time={"end": 0}, solver={"tolerance": 1e-5})
        )
        simulation.advance(2 * unit.time)
        runs.append([values / unit.biomass.get(name, unit.water) for name, values in simulation.fields.items()])
    assert max(map(relative_error, *runs)) < 1e-4
