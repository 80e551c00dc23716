"""What once passed without a word."""

import numpy as np
import pytest

import fevege
from tests.helpers import ROOT, command, saved, small_case

LINE = {"size": [20.0], "slope": [0.04]}


@pytest.mark.parametrize(("rain", "end", "state"), [(0.0, 10.0, "bare"), (140.0, 40.0, "patterned")])
def test_cover_shows_a_desert_and_is_the_same_everywhere(rain, end, state, tmp_path):
    case = small_case(
        domain={"periodic": True}, initial={"shrub": "0.3*step(6 - x)"}, time={"end": end}, output={"every": end / 2}
    )
    (row,) = fevege.sweep(case, {"model.rain": [rain]}, tmp_path)
    results = fevege.Results(tmp_path / "members/00000")
    assert (row["state"], row["cover"] == 0, row["cover"] < 1) == (state, state == "bare", True)
    assert row["cover"] == results.summary["cover"] == results.series["cover"][-1]
    assert [fevege.measure(results, time=time).cover for time in results.times] == pytest.approx(
        results.series["cover"]
    )
    assert (fevege.measure(results).pattern == "bare") == (state == "bare")


@pytest.mark.slow
def test_an_event_that_reaches_no_vertex_of_the_results_is_named_once_on_two_ranks(tmp_path):
    between, in_margin, seen = [3.01, 3.01, 3.02, 3.02], [-4, 0, -1, 16], [0, 0, 2, 2]
    events = [{"time": 0.1, "clear": True, "bounds": bounds} for bounds in (between, in_margin, seen)]
    case = saved(small_case(domain={"margin": 4.0}, events=events, time={"end": 0.2}), tmp_path)
    said = command("run", case, "-o", tmp_path / "out", ranks=2).stderr
    assert [said.count(f"events.{index}: its area holds no vertex") for index in range(3)] == [1, 1, 0]


@pytest.mark.parametrize(
    ("formula", "total"),
    [
        ("1e6*step(t - 0.70001)*step(0.70004 - t)", 30),
        ("1e6*step(1e-5 - abs(t - 0.31234))", 20),
        ("100 + 1e6*step(2e-5 - (t + 0.123) % 0.5)", 280),
        ("1e6*exp(-((t - 1.23456)/1e-5)**2)", 10 * np.pi**0.5),
        ("50*(1 + sin(2*pi*t)) + 1e6*max(0, 1 - abs(t - 0.4321)/3e-5)", 130),
        ("1e6*step(sin(pi*(t - 0.01)) - cos(pi*1e-5))", 20),
        ("1e6*exp(-((t - 1.23456)/1e-5)**2)*step(x - 7.5)*step(8.5 - x)", 10 * np.pi**0.5 / 20),
    ],
)
def test_a_short_storm_in_a_formula_delivers_its_rain(formula, total):
    simulation = fevege.Simulation(case := small_case(domain=LINE, model={"rain": formula}))
    simulation.advance(2.0)
    assert simulation.water_budget()["rain"] == pytest.approx(total, rel=1e-3)
    assert "step(x" in formula or fevege.describe(case).rain == pytest.approx(total / 2, rel=0.01)


def test_fewer_eigenvalues_than_were_asked_for_come_with_a_warning(tmp_path):
    settings = {"continuation.eigenvalues": 100, "continuation.max_steps": 1}
    simulation = fevege.Simulation(case := fevege.load_case(ROOT / "tests/data/release-1/continuation.toml", settings))
    simulation.advance(60.0)
    simulation.find_steady_state()
    with pytest.warns(fevege.Notice, match="of the 100 eigenvalues converged"):
        assert len(simulation.eigenvalues(100)) < 100
    with pytest.warns(fevege.Notice, match="fewer eigenvalues converged"):
        fevege.continuation(case, "model.p", (0.7, 0.9), tmp_path)
