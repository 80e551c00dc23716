"""The demos of the four shorter papers, against independent finite-difference and Fourier solvers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.demos.running import quick_numbers

Quick = Callable[[str], dict]


@pytest.fixture
def quick(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Quick:
    return partial(quick_numbers, tmp_path=tmp_path, monkeypatch=monkeypatch)


def edges(found: dict, name: str, kind: str) -> list[float]:
    return [found[f"{name}, {side} {kind}"] for side in ("lower", "upper")]


@pytest.mark.slow
def test_kyriazopoulos_thresholds_and_snake(quick: Quick) -> None:
    found = quick("kyriazopoulos_snaking")
    assert [found["P_1^T"], found["P_2^M"]] == pytest.approx([134.50612, 141.64059], rel=1e-6)
    assert found["lower end of the periodic state"] == pytest.approx(121.404, abs=0.02)
    assert edges(found, "1-hump state", "fold") == pytest.approx([126.078, 130.449], abs=0.02)
    assert edges(found, "2-hump state", "fold") == pytest.approx([127.682, 130.331], abs=0.02)


@pytest.mark.slow
def test_kyriazopoulos_fronts_and_coexistence(quick: Quick) -> None:
    found = quick("kyriazopoulos_fronts")
    assert [found[f"humps left at P = {rain}"] for rain in (125, 127, 129, 133)] == [0, 1, 5, 11]
    assert edges(found, "h = 10", "edge") == pytest.approx([126.839, 131.015], abs=0.02)
    assert edges(found, "alpha = 1.25", "edge") == pytest.approx([125.829, 130.252], abs=0.02)


@pytest.mark.slow
def test_nathan_thresholds_folds_and_states(quick: Quick) -> None:
    found = quick("nathan_states")
    assert [found["p_b2 at c2 = 1.2"], found["p_pat"]] == pytest.approx([1 / 1.2, 1.229885], rel=1e-6)
    assert edges(found, "four patches", "fold") == pytest.approx([0.583223, 1.359762], rel=0.005)
    assert found["bare at (p, c2)"] == "(0.5, 0.95) (0.5, 1.6)"
    assert found["engineer pattern at (p, c2)"] == "(1.3, 0.95)"
    assert found["uniform rival at (p, c2)"] == "(1.3, 1.6)"


@pytest.mark.slow
def test_nathan_invasions_and_hopf_point(quick: Quick) -> None:
    found = quick("nathan_invasions")
    assert [found[f"{point}: patches"] for point in "ABC"] == [0, 6, 8]
    assert [found[f"{point}: mean rival"] for point in "ABC"] == pytest.approx([0, 0, 0.24707], rel=0.02, abs=1e-4)
    assert [found["D: first peak of the rival"], found["D: time to the second"]] == pytest.approx(
        [949.8, 427.4], rel=0.02
    )
    assert found["Hopf point of eight patches, c2"] == pytest.approx(1.01702, abs=0.001)
    assert found["its angular frequency"] == pytest.approx(0.030513, rel=0.02)


@pytest.mark.slow
def test_martinez_garcia_thresholds_and_spots(quick: Quick) -> None:
    found = quick("martinez_garcia_patterns")
    thresholds = [found["birth: critical delta"], found["death: critical delta"], found["linear: critical omega"]]
    assert thresholds == pytest.approx([15.119502, 0.755975, 0.614535], rel=1e-5)
    assert [found["2a: pattern"], found["3a: pattern"]] == ["spots", "uniform"]
    assert [found["2a: mean"], found["3a: mean"]] == pytest.approx([0.055903, 0.125], rel=0.003)


@pytest.mark.slow
def test_kefi_folds_and_invasion_points(quick: Quick) -> None:
    found = quick("kefi_approximations")
    for variant, expected in {"mean-field": [0.340040, 1.1], "pair": [0.402059, 0.425870]}.items():
        limits = [found[f"{variant}, f = 0.3: plants {verb} above b"] for verb in ("persist", "invade")]
        assert limits == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_kefi_lattice_lies_between_its_approximations(quick: Quick) -> None:
    found = quick("kefi_lattice")
    assert found["lattice: long-run cover"] == pytest.approx(0.1841, abs=0.008)
    assert found["lattice: long-run clustering"] == pytest.approx(2.695, rel=0.05)
    assert found["pair: long-run cover"] == pytest.approx(0.122572, rel=1e-3)
    assert found["mean-field: long-run cover"] == pytest.approx(0.418028, rel=1e-5)


@pytest.mark.slow
def test_the_thresholds_of_von_hardenberg_and_zelnik(quick: Quick) -> None:
    """Bare soil's are mu / (gamma - mu sigma) and nu / lambda; the others follow from the uniform states as curves in biomass."""
    found = quick("soil_water_patterns")
    assert found["von Hardenberg, threshold 1 (transcritical)"] == pytest.approx(0.2 / (1.6 - 0.32))
    assert found["Zelnik, threshold 3 (transcritical)"] == pytest.approx(1.470588 / 0.4571428)
    b = np.linspace(1e-4, 0.42, 400_001)

    def turing_points(rain, by_b, by_w, water_by_b, water_by_w, spread, suction):
        slope = spread * by_b + water_by_w + suction * by_w
        margin = slope - 2 * np.sqrt(spread * (by_b * water_by_w - by_w * water_by_b).clip(0))
        return rain[np.flatnonzero(np.diff(np.sign(margin)))].tolist()

    w = (b + 0.2) / (1.6 - 1.6 * (b + 0.2))
    parts = -b, 1.6 * b / (1 + 1.6 * w) ** 2, 1.5 * w - w**2, 1.5 * b - 1 - 2 * w * b
    expected = turing_points((1 - 1.5 * b) * w + w**2 * b, *parts, 100, 300)
    assert [found[f"von Hardenberg, threshold {each} (turing)"] for each in (2, 3)] == pytest.approx(expected, rel=1e-4)
    b = np.linspace(0.1, 0.6, 400_001)
    taken = 0.4571428 * b * (1 + 2.8 * b) ** 2
    w, lost, steepness = b / (taken * (1 - b)), 1.470588 * (1 - 0.7 * b) + taken, 1 / b + 5.6 / (1 + 2.8 * b)
    parts = b * (steepness - 1 / (1 - b)) - 1, b / w, w * (1.470588 * 0.7 - taken * steepness), -lost
    assert found["Zelnik, threshold 1 (fold)"] == pytest.approx((w * lost).min())
    assert [found["Zelnik, threshold 2 (turing)"]] == pytest.approx(turing_points(w * lost, *parts, 125, 0), rel=1e-4)


@pytest.mark.slow
def test_the_weak_form_written_by_hand_is_the_one_that_is_made(quick: Quick) -> None:
    assert quick("gilad_weak_form")["relative L2 difference in biomass"] < 1e-6


@pytest.mark.slow
def test_seeds_in_runoff_slow_a_band(quick: Quick) -> None:
    """Seeds that stay put delay a fifth of the biomass for a tenth of a year, which hardly changes the known speed."""
    still, carried, _ = quick("field_seeds").values()
    assert still == pytest.approx(0.54419, rel=0.03)
    assert 0 < carried < 0.7 * still
