"""Working with a simulation between its steps."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import fevege
from tests.helpers import EXAMPLES, Interrupter, python, saved, small_case, solved

LINE = {"size": [30.0], "slope": [0.04]}
BANDS = {
    "domain": {"size": [60.0, 20.0], "slope": [0.04, 0.0], "periodic": True},
    "initial": {"shrub": "0.2 + 0.2*cos(2*pi*x/15)", "noise": 0.0},
    "time": {"end": 0.2},
}
STORMS = {"overland_flow": "manning", "infiltration_form": "capacity", "rain": 4e5}


@pytest.mark.parametrize(
    ("tables", "changes"),
    [
        (
            {},
            {
                "rain": 60,
                "species.shrub.dispersal": 0.6,
                "model.runoff_conductance": 0.1,
                "species.shrub.root_radius": 2,
            },
        ),
        ({"solver": {"method": "coupled"}}, {"rain": 60, "soil_diffusion": 1}),
        ({"solver": {"method": "galerkin"}}, {"rain": 60, "soil_diffusion": 1}),
        ({"model": {"rain": "140 + x + 50*sin(9*t)"}, "solver": {"tolerance": 1e-4}}, {"rain": 60}),
        ({"model": STORMS, "time": {"end": 1e-4}}, {"roughness": 0.2, "infiltration_capacity": 5}),
    ],
)
def test_changing_parameters_is_the_same_as_an_event(tables, changes):
    case = small_case(domain=LINE, **tables)
    end = case.time.end
    expected, simulation = (
        solved(case.with_settings({"events": [{"time": end / 2, "set": changes}]})),
        fevege.Simulation(case),
    )
    simulation.advance(end / 2)
    simulation.set_parameters(changes)
    simulation.advance(end)
    assert simulation.state == pytest.approx(expected.state, rel=2e-3)
    assert simulation.state != pytest.approx(solved(case).state, rel=0.05)
    assert simulation.water_budget()["rain"] == pytest.approx(expected.water_budget()["rain"], rel=1e-9)


def test_a_change_overrides_earlier_events_but_not_later_ones():
    events = [{"time": 0.5, "set": {"rain": 200}}, {"time": 1.5, "set": {"rain": 40}}]
    simulation = fevege.Simulation(small_case(domain=LINE, events=events))
    simulation.advance(1)
    simulation.set_parameters({"rain": 100})
    simulation.advance(2)
    assert simulation.water_budget()["rain"] == pytest.approx((140 + 200 + 100 + 40) / 2)


def test_after_a_change_there_are_steady_states_and_no_end():
    simulation = fevege.Simulation(
        small_case(domain={"size": [8.0], "slope": [0.0], "periodic": True}, initial={"noise": 0})
    )
    simulation.set_parameters({"rain": 600})
    simulation.advance(20)
    simulation.find_steady_state()
    states = fevege.stability(simulation.case.with_settings({"model.rain": 600})).states
    assert simulation.mean("shrub") == pytest.approx(max(each.fields["shrub"] for each in states), rel=1e-2)
    assert (simulation.model.rain, simulation.case.model.rain) == (600, 140)


def test_a_bad_change_changes_nothing_and_a_doubtful_one_warns():
    simulation = fevege.Simulation(small_case(domain=LINE))
    for changes, message in [
        ({"rain": 1, "rian": 3}, "did you mean 'rain'"),
        ({"rain": -1}, "rain: must"),
        ({"rain": "2*t"}, "must be a number"),
        ({"rain": 1, "species.shrub.shade_sensitivity": 9}, "must not exceed growth"),
    ]:
        with pytest.raises(fevege.InputError, match=message):
            simulation.set_parameters(changes)
    assert simulation.model == simulation.case.model
    simulation.set_parameters({"species": {"shrub": {"dispersal": 0.01}}})
    with pytest.warns(fevege.Notice, match="too coarse for the fronts of shrub"):
        simulation.advance(0.1)


def test_an_observers_change_survives_resuming(tmp_path):
    case = small_case(domain=LINE)
    fevege.run(case, tmp_path, observers=[lambda each: each.set_parameters({"rain": 50}), Interrupter()])
    fevege.run(case, tmp_path, resume=True, observers=[Interrupter()])
    assert fevege.run(case, tmp_path, resume=True).series["rain"] == pytest.approx([0, 50, 100])


def test_a_simulation_is_measured_and_drawn_like_its_run(tmp_path):
    results, simulation = fevege.run(case := small_case(**BANDS, output={"every": 0.2}), tmp_path), solved(case)
    found, expected = fevege.measure(simulation), fevege.measure(results)
    assert (found.pattern, found.wavelength, found.speed) == ("bands", pytest.approx(15, rel=0.01), None)
    assert (found.cover, found.mean, found.downhill) == pytest.approx((expected.cover, expected.mean, 270))
    images = [each.axes[0].images[0].get_array() for each in (fevege.plot(simulation), fevege.figure(results))]
    np.testing.assert_allclose(*images, atol=1e-6)
    assert fevege.plot(simulation, tmp_path / "now.png").stat().st_size > 10_000
    with pytest.raises(fevege.InputError, match="only its present state"):
        fevege.plot(simulation, kind="series")


@pytest.mark.slow
def test_a_simulation_on_two_ranks_is_measured_and_drawn(tmp_path):
    script = (
        "import json, sys, fevege\nsimulation = fevege.Simulation(fevege.load_case(sys.argv[1]))\n"
        "simulation.set_parameters({'rain': 100})\nsimulation.advance(0.2)\n"
        "found = simulation.comm.gather([fevege.measure(simulation).mean, str(fevege.plot(simulation, sys.argv[2]))])\n"
        "found and print(json.dumps(found))"
    )
    case, path = small_case(**BANDS), tmp_path / "now.png"
    found = json.loads(python("-c", script, saved(case, tmp_path), path, ranks=2).stdout)
    expected = fevege.measure(solved(case.with_settings({"events": [{"time": 1e-9, "set": {"rain": 100}}]}))).mean
    assert found == [[pytest.approx(expected, rel=1e-3), str(path)]] * 2


def test_an_observer_can_measure_a_lattice(tmp_path):
    settings, found = {"domain.cells": [24, 18], "time.end": 1.0, "output.overview": False}, []
    case = fevege.load_case(EXAMPLES / "lattice.toml", settings)
    results = fevege.run(case, tmp_path, observers=[lambda each: found.append(fevege.measure(each).cover)])
    assert found == pytest.approx(results.series["cover"])


@pytest.mark.parametrize("kind", ["map", "terrain", "spacetime", "transect", "series"])
def test_plots_take_axes_limits_and_colour_maps(kind, tmp_path):
    results, ax = fevege.run(small_case(), tmp_path), (figure := Figure()).subplots(1, 2)[1]
    before = set(tmp_path.iterdir())
    assert fevege.plot(results, kind=kind, field="soil_water", ax=ax, cmap="magma", vmin=5, vmax=70) is figure
    assert (set(tmp_path.iterdir()), ax.has_data(), figure.axes[0].has_data()) == (before, True, False)
    if kind in ("transect", "series"):
        assert ax.get_ylim() == (5, 70)
    else:
        bar = [*figure.axes, *ax.child_axes][-1]._colorbar
        assert (bar.cmap.name, bar.vmin, bar.vmax) == ("magma", 5, 70)


def test_axes_without_limits_go_on_scaling_to_what_is_drawn(tmp_path):
    results, ax = fevege.run(small_case(domain=LINE), tmp_path), Figure().subplots()
    for field in "shrub", "soil_water":
        fevege.plot(results, kind="series", field=field, ax=ax)
    assert ax.get_ylim()[1] > results.series["mean_soil_water"].max()


def test_objects_show_what_they_hold(tmp_path):
    case = small_case(domain=LINE)
    assert "species.shrub.uptake = 6.0" in repr(case)
    assert "t = 2 yr" in repr(solved(case))
    results = fevege.run(case, tmp_path)
    assert "3: t = 0 to 2 yr" in repr(results)
    assert "soil_water (mm)" in repr(results)
    for each in case, fevege.describe(case), fevege.measure(results), fevege.stability(case, "model.rain", (100, 300)):
        assert 2 < len(repr(each).splitlines()) < 16
        assert "array(" not in repr(each)
    assert "replicate(s)" in repr(fevege.describe(fevege.load_case(EXAMPLES / "lattice.toml")))
    assert fevege.figure(results)._repr_png_().startswith(b"\x89PNG")


def test_gilad_has_a_default_species():
    assert fevege.Gilad(rain=200) == fevege.Gilad(rain=200, species={"woody": {}})
    tables = {"domain": {"size": [2.0], "resolution": 0.02}, "initial": {"woody": 0.5}, "time": {"end": 0.1}}
    for model in fevege.Gilad(rain=200), fevege.ScaledGilad(p=1):
        assert 0.3 < solved(fevege.Case(model=model, **tables)).mean("woody") < 1
