import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fevege
from benchmarks import fronts
from fevege.support.richardson import limit_of, refinement_for
from fevege.terrain.geometry import positive_part
from tests.helpers import EXAMPLES, command, command_here, saved, small_case


def assert_holds(estimate, truth):
    """The bar holds the truth, and is no wider than three times the real error and a percent."""
    missed = abs(estimate.value - truth)
    assert missed <= estimate.error <= 3 * missed + 0.01 * truth


@given(st.floats(1, 4), st.floats(0.02, 5), st.sampled_from([(1, 2, 3), (2, 3, 5), (5, 8, 12)]))
def test_a_power_law_is_extrapolated_to_its_limit(order, size, refinements):
    values = [7 - size / each**order for each in refinements]
    limit = limit_of(refinements, values, 7.0)
    assert limit.converged
    assert limit.value == pytest.approx(7, abs=1e-3 * size)
    assert refinement_for(size / 2.5**order, (1, 2, 3), [size / each**order for each in (1, 2, 3)]) == pytest.approx(
        2.5
    )


def test_changes_that_do_not_shrink_are_not_convergence():
    assert not limit_of((1, 2, 3), [0.0, 0.1, 0.5], 0.5).converged
    assert not limit_of((1, 2, 3), [1.0, 1.1, 1.0], 1.0).converged


def test_the_positive_part_of_a_plane_is_exact():
    corners = np.array([[[0, 0], [2, 0], [2, 2]], [[0, 0], [2, 2], [0, 2]]], float)
    assert positive_part(corners, corners.sum(axis=2) - 1) == pytest.approx((3.5, 2**0.5))
    assert positive_part(corners[:1, :2, :1], np.array([[3.0, -1.0]])) == pytest.approx((1.5, 1))


@pytest.mark.parametrize("domain", [{"size": [12.0], "slope": [0.04]}, {"periodic": True}])
def test_a_refined_mesh_starts_from_the_same_noise(domain):
    """A P1 function has the same integral on every nested mesh, and the same values at the old vertices."""
    plain, finer = (fevege.Simulation(small_case(domain=domain), refinement=each) for each in (1, 3))
    assert finer.vertices > 2.7 * plain.vertices
    assert finer.mean("shrub") == pytest.approx(plain.mean("shrub"), rel=1e-12)
    assert finer.range("shrub") == plain.range("shrub")


def test_a_too_coarse_band_is_called_so_and_its_bars_hold():
    band = fronts.KNOWN["shrub band"]
    with pytest.warns(fevege.Notice, match="not in the range of convergence: speed is"):
        found = fevege.verify(band.case(4.0), progress=False)
    for name, truth in ("speed", band.speed), ("mean_shrub", 0.102726), ("wavelength", 20):
        assert_holds(found.quantities[name], truth)
    assert not found.converged
    assert not found.chaotic
    assert band.speed_on(found.resolution) == pytest.approx(band.speed, rel=found.target)


@pytest.mark.slow
def test_the_command_gives_the_runs_own_values_on_any_number_of_ranks(tmp_path, capsys):
    path = saved(small_case(domain={"size": [8.0, 8.0]}), tmp_path)
    summary = fevege.run(fevege.load_case(path), tmp_path / "out", progress=False).summary
    one = json.loads(command_here(capsys, "verify", path, "--json", "--max-vertices", 0).out)["quantities"]
    two = json.loads(command("verify", path, "--json", "--max-vertices", 0, ranks=2).stdout)["quantities"]
    assert [one["mean_shrub"]["value"], one["cover"]["value"]] == [summary["mean"]["shrub"], summary["cover"]]
    assert two["mean_shrub"]["best"] == pytest.approx(one["mean_shrub"]["best"], rel=2e-4)


def test_what_cannot_be_verified_is_refused_at_once(capsys):
    assert "replicates" in command_here(capsys, "verify", EXAMPLES / "lattice.toml", code=2).err
    assert "between 0 and 1" in command_here(capsys, "verify", EXAMPLES / "bands.toml", "--target", 2, code=2).err


@pytest.mark.slow
@pytest.mark.parametrize("coarser", [1, 2])
@pytest.mark.parametrize("name", fronts.KNOWN)
def test_the_bars_hold_the_known_speeds(name, coarser):
    known = fronts.KNOWN[name]
    found = fevege.verify(known.case(coarser * known.coarsest_unwarned()), progress=False)
    assert_holds(found.quantities["speed"], known.speed)
    assert found.converged or coarser > 1


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [1.0, 3.0])
def test_the_bars_hold_the_hillslopes_means(resolution):
    case = fevege.load_case(EXAMPLES / "hillslope.toml", {"domain.resolution": resolution})
    found = fevege.verify(case, progress=False)
    for name, truth in ("shrub", 0.101275), ("soil_water", 30.7927), ("surface_water", 8.36536):
        assert_holds(found.quantities[f"mean_{name}"], truth)


@pytest.mark.slow
def test_carrizo_is_converged_and_agrees_with_measure(carrizo, tmp_path):
    case = fevege.load_case(carrizo, {"output.overview": False})
    found, measured = fevege.verify(case), fevege.measure(fevege.run(case, tmp_path))
    assert found.converged
    for name in "wavelength", "speed":
        assert found.quantities[name].value == pytest.approx(getattr(measured, name), rel=0.01)
    assert max(each.error / each.value for each in found.quantities.values()) < 0.03


@pytest.mark.slow
def test_chaos_is_recognised():
    """With diffusing water this is the Gray-Scott model, here in its range of spatio-temporal chaos."""
    model = fevege.Klausmeier(rain=0.03, evaporation=0.03, uptake=1, efficiency=1, mortality=0.084, water_diffusion=2)
    domain = {"size": [300.0], "periodic": True, "resolution": 2.0}
    initial = {"biomass": "0.3*exp(-(x - 100)**2/100) + 0.2*exp(-(x - 170)**2/100)", "surface_water": 0.8}
    with pytest.warns(fevege.Notice, match="chaotic"):
        found = fevege.verify(fevege.Case(domain=domain, model=model, initial=initial, time={"end": 6000}))
    assert found.chaotic
    assert not found.converged
