"""Stability under regular storms, and the published results of Gandhi, Oline & Silber (2025)."""

import numpy as np
import pytest

import fevege
from tests.helpers import solved
from tests.storms.cases import gandhi, shrubland


@pytest.mark.parametrize("capacity", [1e5, 1e6, 1e7])
def test_the_bare_cycle_and_its_invasion_are_exact(capacity):
    """Between storms W = W0 exp(-L t), and plants grow at C Gamma W / (1 + W / A) - M."""
    bare = fevege.stability(
        gandhi({"mean": 150, "depth": 50}).with_settings({"model.infiltration_capacity": capacity})
    ).states[0]
    evaporation, period = 2.739375, 1 / 3
    high = 50 / (1 - np.exp(-evaporation * period))
    uptake = 100 / evaporation / period * np.log((100 + high) / (100 + high - 50))
    assert bare.fields["soil_water"] == pytest.approx(150 / evaporation, rel=1e-4)
    assert bare.growth_rate == pytest.approx(0.0913125 * uptake - 3.6525, rel=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["kinematic", "diffusive"])
def test_a_faint_wave_grows_in_a_run_as_its_multiplier_says(flow):
    case = gandhi({"mean": 400, "depth": 10}, 30.0, 0.5).with_settings(
        {"model.overland_flow": flow, "solver.tolerance": 1e-4}
    )
    state, k = fevege.stability(case).states[-1], 2 * np.pi / 30
    initial = {"initial.biomass": f"{state.fields['biomass']}*(1 + 0.01*cos({k}*x))", "time.end": 2}
    simulation, waves = (
        fevege.Simulation(case.with_settings(initial | {"initial.soil_water": state.fields["soil_water"] - 5})),
        [],
    )
    for time in 1, 2:
        simulation.advance(time)
        waves.append(simulation.fields["biomass"] @ np.exp(-1j * k * simulation.points[:, 0]))
    assert np.log(waves[1] / waves[0]) == pytest.approx(state.dispersion(k), rel=0.05)


def test_ever_more_frequent_storms_approach_the_mean_rain():
    case = fevege.Case(
        domain={"size": [100.0], "slope": [0.01], "resolution": 1},
        model={"name": "klausmeier", "rain": 700},
        time={"end": 1},
    )
    steady = fevege.stability(case).states[-1]
    pulsed = fevege.stability(
        case.with_settings({"model.rain": {"mean": 700, "storms": 9000, "regular": True, "duration": "1 min"}})
    )
    for name in "growth_rate", "wavelength", "speed", "fields":
        assert getattr(pulsed.states[-1], name) == pytest.approx(getattr(steady, name), rel=2e-3)
    with pytest.warns(fevege.Notice, match="its mean is used; pulses of rain move the thresholds"):
        fevege.stability(case.with_settings({"model.rain": {"mean": 700, "storms": 15}}))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "not that of the mean rain"),
        ({"rain": 200.0}, "not that of the mean rain"),
        ({"rain": {"regular": True, "duration": "1 h", "amplitude": 0.5}}, "no seasons"),
        ({"rain": {"regular": True, "duration": "30 d"}}, "overlap"),
        ({"rain": {"regular": True, "duration": "1 h"}, "infiltration_form": "green-ampt"}, "Green-Ampt"),
    ],
)
def test_other_rain_is_refused(model, message):
    with pytest.raises(fevege.InputError, match=message):
        fevege.stability(shrubland(model=model))


def test_storms_have_no_steady_state():
    with pytest.raises(fevege.InputError, match="takes regular storms"):
        solved(gandhi({"mean": 400, "depth": 10}, 30.0, time={"end": 0})).find_steady_state()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rain", "span", "kind", "paper", "bands"),
    [
        ({"depth": 50}, (150, 200), "transcritical", 186, None),
        ({"depth": 10}, (450, 600), "turing", 524, 68),
        ({"interval": "15 d"}, (650, 850), "turing", 754, 40),
    ],
)
def test_the_three_thresholds(rain, span, kind, paper, bands):
    (point,) = fevege.stability(gandhi({"mean": 250} | rain), "model.rain", span).points
    assert (point.kind, point.value) == (kind, pytest.approx(paper, rel=0.02))
    assert bands is None or 1000 / point.details["wavelength"] == pytest.approx(bands, rel=0.03)
