import json
import os
import subprocess

import numpy as np
import pytest

import fevege
from tests.helpers import EXAMPLES, ROOT, command, command_here, json_of, python_command, relative_error, write_raster


def run(case):
    simulation = fevege.Simulation(case)
    simulation.advance(case.time.end)
    return simulation


@pytest.mark.parametrize(
    ("name", "means"), [("nathan", [0.112764, 0.243478, 0.755066, 0.085091]), ("pinning", [0.10304, 0.09647])]
)
@pytest.mark.slow
def test_the_examples_give_their_means_on_one_and_two_ranks(name, means, tmp_path):
    one = fevege.run(fevege.load_case(EXAMPLES / f"{name}.toml", {"output.overview": False}), tmp_path / "1")
    command("run", EXAMPLES / f"{name}.toml", "--output", tmp_path / "2", "--set", "output.overview=false", ranks=2)
    for results in one, fevege.Results(tmp_path / "2"):
        assert list(results.summary["mean"].values())[: len(means)] == pytest.approx(means, rel=0.01)
    if name == "pinning":
        assert (np.diff(1 * (one.field("tall") > 0.2)) == 1).sum() == 5


@pytest.mark.parametrize("delta", [0.74, 0.78])
def test_the_death_model_turns_to_patterns_at_its_threshold(delta):
    settings = {"model.delta": delta, "domain.size": [49.0, 49.0], "initial.biomass": 0.115, "time.end": 30000}
    low, high = run(fevege.load_case(EXAMPLES / "competition.toml", settings)).range("biomass")
    assert high - low < 1e-4 if delta < 0.75598 else high - low > 0.2


def test_a_physical_nathan_run_is_the_scaled_one():
    physical, runs = fevege.Nathan(rain=140), []
    length, units = (6.25e-4 / 1.2) ** 0.5, [0.5, 0.5, 100, 100]
    for model, x, t, unit in (physical, length, 1 / 1.2, units), (physical.to_scaled(), 1, 1, [1] * 4):
        initial = {"engineer": f"{unit[0]}*(0.2 + 0.1*cos(x/{10 * x}))", "rival": 0.1 * unit[1]}
        case = fevege.Case(
            domain={"size": [60 * x], "resolution": x},
            model=model,
            initial=initial,
            time={"end": 5 * t},
            solver={"tolerance": 1e-5},
        )
        runs.append(np.array(list(run(case).fields.values())) / np.array(unit)[:, None])
    assert max(map(relative_error, *runs)) < 1e-3


def test_short_kyriazopoulos_roots_approach_their_local_limit():
    def tall(**model):
        return run(
            fevege.load_case(
                EXAMPLES / "pinning.toml",
                {"model": model, "time.end": 10, "solver.tolerance": 1e-5, "solver.kernel_tolerance": 1e-5},
            )
        ).fields["tall"]

    errors = [
        relative_error(
            tall(roots="nonlocal", species={name: {"root_radius": radius} for name in ("tall", "deep")}), tall()
        )
        for radius in (0.01, 0.005)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_klausmeier_and_rietkerk_have_their_analytic_uniform_states():
    def states(model):
        case = fevege.Case(domain={"size": [10.0], "resolution": 1}, model=model, time={"end": 0})
        return np.array([list(state.fields.values()) for state in fevege.stability(case).states])

    plants = np.sort(np.roots([1.8 * 100, -0.003 * 100 * 400, 1.8 * 4]))
    assert states(fevege.Klausmeier(rain=400)) == pytest.approx(
        np.array([[0, 100], *zip(plants, 1.8 / (0.3 * plants), strict=True)])
    )
    rain, water = 1.5, 0.25 * 5 / (10 * 0.05 - 0.25)  # daily
    green = 10 * (rain - 0.2 * water) / 0.25
    exact = [[0, rain / 0.2, rain / 0.04], [green, water, rain / 0.2 * (green + 5) / (green + 1)]]
    assert states(fevege.Rietkerk(rain=365 * rain)) == pytest.approx(np.array(exact))


def test_water_drifts_down_a_plane_as_in_the_exact_solution():
    domain = {"size": [200.0], "resolution": 0.1, "slope": [0.02]}
    simulation = run(fevege.Case(domain=domain, model=fevege.Klausmeier(rain=400), time={"end": 1}))
    exact = 100 * (1 - np.exp(-4 * (200 - simulation.points[:, 0]) / 730))
    assert relative_error(simulation.fields["surface_water"], exact) < 2e-3


@pytest.mark.parametrize("model", [{"name": "klausmeier"}, {"name": "rietkerk"}, {"name": "nathan"}])
def test_on_a_dem_water_gathers_in_the_valley(model, tmp_path):
    x, y = np.meshgrid(np.arange(15.0), np.arange(12.0))
    dem = write_raster(tmp_path / "valley.tif", 0.05 * abs(x - 7) + 0.021 * y)
    simulation = run(
        fevege.Case(domain={"dem": dem, "resolution": 1.5}, model=model | {"rain": 300.0}, time={"end": 0.1})
    )
    water, aside = simulation.fields["surface_water"], abs(simulation.points[:, 0] - 500_015)
    assert water[aside < 2].mean() > 1.5 * water[aside > 10].mean()
    assert simulation.water_budget()["runoff"] > 0
    assert simulation.water_budget()["water_budget_error"] < 1e-6


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("competition", {"model.radius": 1.0}, "narrower than the mesh can resolve"),
        ("competition", {"model.radius": 1e5}, "so wide a kernel"),
        ("competition", {"model.radius": "8 + x/100"}, "cannot vary in space"),
        ("competition", {"model.kernel": "formula", "model.kernel_formula": "1/(1 + r)"}, "does not fade"),
        ("competition", {"model.kernel": "formula", "model.kernel_formula": "x"}, "unknown name 'x'"),
        ("competition", {"model.kernel": "difference-of-gaussians", "model.radius": 2.0}, "must be positive"),
        ("competition", {"domain.slope": [0.1, 0.0]}, "nothing flows downhill"),
        ("nathan", {"domain.slope": [0.1, 0.0], "model.surface_flow": "diffusion"}, "nothing flows downhill"),
    ],
)
def test_what_a_model_cannot_use_is_refused(name, settings, message):
    with pytest.raises(fevege.InputError, match=message):
        fevege.describe(fevege.load_case(EXAMPLES / f"{name}.toml", settings))


def test_a_parameter_of_another_variant_draws_a_notice():
    assert fevege.describe(fevege.load_case(EXAMPLES / "competition.toml", {"model.omega": 0.9})).notices == [
        "model.omega has no effect on the model as it is set"
    ]


def test_models_lists_parameters_with_units_and_presets(capsys):
    gilad = json_of(capsys, "models", "gilad")[0]
    assert gilad["parameters"]["species.NAME.root_radius"]["unit"] == "m"
    assert "fig9" in gilad["presets"]
    assert "mm/yr" in command_here(capsys, "models").out


def test_a_reader_that_stops_early_causes_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(python_command("-m", "fevege", "models"), stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_plugin_works_in_case_files_only_when_it_is_asked_for(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text('[domain]\nsize = [4]\nresolution = 1\n[model]\nname = "brusselator"\n[time]\nend = 1')
    assert "unknown model" in command("check", case, code=2).stderr
    found = command("stability", case, "--json", env=os.environ | {"FEVEGE_PLUGINS": str(ROOT / "tests/plugin.py")})
    assert json.loads(found.stdout)["states"][0]["fields"] == pytest.approx({"u": 2, "v": 1})


def test_the_linear_model_is_held_at_zero_as_by_tiny_clipped_steps():
    domain, start = {"size": [25.0], "periodic": True, "resolution": 0.25}, "0.3 + 0.01*cos(4*pi*x/25)"
    case = fevege.Case(
        domain=domain, model=fevege.MartinezGarcia(variant="linear"), initial={"biomass": start}, time={"end": 100}
    )
    rho, disc = 0.3 + 0.01 * np.cos(4 * np.pi * np.arange(100) / 100), np.sinc(16 * np.fft.rfftfreq(100, 0.25))
    for _ in range(10_000):
        spread = (np.roll(rho, 1) - 2 * rho + np.roll(rho, -1)) / 0.25**2
        rho = np.maximum(rho + 0.01 * (spread + rho * (1 - rho) - 0.7 * np.fft.irfft(disc * np.fft.rfft(rho))), 0)
    assert rho.min() == 0
    assert run(case).mean("biomass") == pytest.approx(rho.mean(), rel=2e-3)
