"""The expected values are those of independent solvers."""

import json
import signal

import numpy as np
import pytest

import fevege
from tests.helpers import EXAMPLES, command, saved
from tests.plugin import Brusselator


def nathan(length, patches, end=300, **settings):
    initial = {"engineer": f"0.8*exp(4*(cos({2 * patches}*pi*x/{length}) - 1))", "soil_water": 1, "surface_water": 0.1}
    domain, model = {"size": [length], "periodic": True, "resolution": 1.0}, fevege.ScaledNathan(p=0.88, c2=0.5)
    return fevege.Case(domain=domain, model=model, initial=initial, time={"end": end}).with_settings(settings)


def values(found, kind):
    return [point["value"] for point in found["points"] if point["kind"] == kind]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_nathans_folds_when_interrupted_and_resumed(ranks, tmp_path, monkeypatch):
    case, folder = (
        nathan(400, 4, **{"continuation.eigenvalues": 4, "continuation.eigenvalues_every": 2}),
        tmp_path / "out",
    )

    def interrupt_after_some_steps(line):
        if line.startswith("p =") and len(fevege.Results(folder).times) > 8:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("fevege.studies.continuation.say", interrupt_after_some_steps)
    with pytest.warns(fevege.Notice, match="interrupted by SIGINT"):
        first = fevege.continuation(case, "model.p", (0.4, 1.6), folder)
    assert first.summary["status"] == "interrupted"
    command(
        "continue",
        saved(case, tmp_path),
        "--vary",
        "model.p",
        "--range",
        0.4,
        1.6,
        "--output",
        folder,
        "--resume",
        ranks=ranks,
    )
    summary, states = json.loads((folder / "summary.json").read_text()), fevege.Results(folder)
    assert values(summary, "fold") == pytest.approx([0.583223, 1.359762], rel=1e-3)
    assert values(summary, "turing") == pytest.approx([1.0000688], rel=1e-4)
    table = np.genfromtxt(folder / "branch.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert sorted(table["frame"]) == states.times.tolist()
    assert [states.field("engineer", frame).max() for frame in table["frame"]] == pytest.approx(
        table["max_engineer"], abs=1e-9
    )
    stable = table["value"][table["stable"].astype(str) == "True"]
    assert 0.594 < stable.min() < 0.65
    assert 1.3 < stable.max() < 1.36


@pytest.mark.slow
def test_nathans_eight_patches_start_to_oscillate(tmp_path):
    settings = {
        "model.p": 1.46,
        "model.c2": 1.025,
        "initial.rival": 0.2,
        "initial.engineer": "0.3 + 0.2*cos(2*pi*x/50)",
    }
    hopf = fevege.continuation(
        nathan(400, 8, **settings), "model.c2", (1.0165, 1.025), tmp_path, progress=False
    ).points[0]
    assert (hopf["kind"], hopf["value"], hopf["frequency"]) == (
        "hopf",
        pytest.approx(1.01702, abs=1e-4),
        pytest.approx(0.03051, rel=0.01),
    )


@pytest.mark.slow
@pytest.mark.parametrize("steps", [30, 280])
def test_the_snake_of_kyriazopoulos(steps, tmp_path):
    initial = {"tall": "0.5*exp(-100*(x-2.5)**2)", "deep": "0.152*(1 - exp(-100*(x-2.5)**2))"}
    case = fevege.load_case(
        EXAMPLES / "pinning.toml",
        {"model.rain": 128, "initial": initial, "continuation": {"eigenvalues": 0, "max_steps": steps}},
    )
    found = fevege.continuation(case, "model.rain", (120, 135), tmp_path, progress=False)
    assert values(found.summary, "fold")[:2] == pytest.approx([126.078, 130.449], abs=0.005)
    if steps > 100:
        assert values(found.summary, "fold")[12:14] == pytest.approx([128.177, 130.260], abs=0.005)
        tall = fevege.Results(tmp_path).field("tall", found.points[12]["frame"] + 3)
        assert (np.diff(1 * (tall > 0.2)) == 1).sum() == 5


def test_bands_travel_at_their_speed_and_are_stable():
    case = fevege.load_case(EXAMPLES / "bands.toml", {"domain": {"size": [60.0], "slope": [0.268], "resolution": 0.1}})
    simulation = fevege.Simulation(case)
    simulation.advance(20.0)
    assert simulation.find_steady_state() == pytest.approx([0.011409], rel=0.005)
    assert simulation.mean("woody") == pytest.approx(0.1084005, rel=1e-3)
    assert -0.01 < simulation.eigenvalues(4)[0].real < -1e-3


@pytest.mark.parametrize("periodic", [False, True])
def test_eigenvalues_on_a_rectangle_are_those_of_its_waves(periodic):
    domain = {"size": [7.0, 5.0], "resolution": 0.15, "periodic": periodic}
    case = fevege.Case(domain=domain, model=Brusselator(b=3.0), initial={"u": 2.1, "v": 1.4}, time={"end": 0})
    simulation = fevege.Simulation(case)
    simulation.find_steady_state()
    k = (1 + periodic) * np.pi * np.hypot(*np.meshgrid(np.arange(5) / 7, np.arange(5) / 5))
    assert simulation.range("v") == pytest.approx((1.5, 1.5))
    assert simulation.eigenvalues(6)[0].real == pytest.approx(
        fevege.stability(case).states[0].dispersion(k).real.max(), abs=1e-3
    )


@pytest.mark.parametrize("size", [[400 / 7], [400 / 7, 10.0]])
@pytest.mark.slow
def test_a_uniform_case_starts_a_pattern_from_its_turing_point(size, tmp_path):
    settings = {
        "model.p": 1.4,
        "initial.engineer": 0.4,
        "domain.size": size,
        "domain.resolution": 1.2,
        "continuation.eigenvalues": 0,
    }
    found = fevege.continuation(nathan(55, 1, **settings), "model.p", (1.2, 1.4), tmp_path, progress=False)
    assert values(found.summary, "turing") == pytest.approx([1.229885], rel=1e-5)
    assert "at model.p = 1.2298" in repr(found)
    (fold,) = values(found.summary, "fold")
    assert 1.23 < fold < 1.359762  # subcritical, and gone before the wider patches are
    pattern = [row for row in found.table if row["branch"] == 1]
    assert pattern[0]["value"] == pytest.approx(1.23, abs=0.005)
    assert pattern[-1]["value"] == 1.2
    assert pattern[-1]["max_engineer"] > 2 * pattern[-1]["mean_engineer"]


def test_what_was_found_is_kept_when_a_step_fails(tmp_path):
    class Cliff(Brusselator):
        def equations(self):
            first, second = super().equations()
            return [
                fevege.Equation(
                    first.field, {**first.gains, "edge": 0.01 * (2.5 - self.b) ** 0.5}, first.losses, first.transport
                ),
                second,
            ]

    case = fevege.Case(
        domain={"size": [3.0], "resolution": 0.2}, model=Cliff(a="2 + x/10"), initial={"u": 2, "v": 1}, time={"end": 5}
    )
    with pytest.warns(fevege.Notice, match=r"cannot be followed beyond 2\.[45]"):
        found = fevege.continuation(case, "model.b", (1.5, 3), tmp_path, progress=False)
    assert [found.table[0]["value"], found.table[-1]["value"]] == pytest.approx([1.5, 2.5], abs=0.01)
    assert "failed" in found.summary["ends"][1]["reason"]
    assert (tmp_path / "diagram.png").exists()


@pytest.mark.slow
def test_the_galerkin_method_follows_stripes_under_cross_diffusion_from_their_turing_point(tmp_path):
    case = fevege.Case(
        domain={"size": [10.0], "resolution": 1.0},
        model=fevege.VonHardenberg(p=0.4),
        time={"end": 1},
        continuation={"from_turing": True, "max_steps": 5, "eigenvalues": 3, "waves": 1},
    )
    table = fevege.continuation(case, "model.p", (0.3, 0.5), tmp_path, progress=False).table
    stripes = [row for row in table if row["branch"] == table[-1]["branch"]]
    onset = fevege.stability(case.with_settings({"model.p": stripes[0]["value"]})).states[-1]
    assert abs(onset.dispersion(np.pi / 10)) < 2e-4
    last, results = stripes[-1], fevege.Results(tmp_path)
    assert last["stable"]
    first = {f"initial.{name}": {"run": tmp_path, "time": float(last["frame"])} for name in results.names}
    simulation = fevege.Simulation(case.with_settings({"model.p": last["value"], **first}))
    simulation.advance(200)
    assert simulation.range("biomass")[1] == pytest.approx(last["max_biomass"], rel=1e-3)
    assert np.ptp(simulation.range("biomass")) > 0.05
