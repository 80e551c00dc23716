"""These run on any number of ranks."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fevege.errors import InputError
from fevege.operators.roots import RootOperator
from fevege.operators.widths import Widths
from tests.helpers import everywhere, seeded, space_for

DOMAINS = {
    "interval": {"size": [30.0], "resolution": 0.2},
    "ring": {"size": [30.0], "resolution": 0.2, "periodic": True},
    "rectangle": {"size": [16.0, 11.0], "resolution": 0.55},
    "torus": {"size": [16.0, 11.0], "resolution": 0.55, "periodic": True},
    "cylinder": {"size": [16.0, 11.0], "resolution": 0.55, "periodic": [False, True]},
}


def direct_kernel(space, width):
    """Row i is the Gaussian of plant i at every vertex, summed over periodic images."""
    points, width = everywhere(space, space.points), everywhere(space, width)[:, None]
    kernel = 1.0
    for axis, period in enumerate(space.mesh.period):
        apart = points[:, None, axis] - points[None, :, axis]
        images = period * np.arange(-3, 4) if period else [0]
        kernel = (
            kernel
            * sum(np.exp(-((apart + shift) ** 2) / (2 * width**2)) for shift in images)
            / (2 * np.pi) ** 0.5
            / width
        )
    return kernel


@pytest.mark.parametrize("name", DOMAINS)
def test_both_integrals_match_direct_summation_to_the_stated_tolerance(name):
    space = space_for(**DOMAINS[name])
    x, mass = space.points[:, 0], everywhere(space, space.mass)
    widths = [1 + 3.5 * seeded(space, 1), np.where(abs(x - 8) < 3, 4.5, 1.0)]
    fields = [seeded(space, 2), np.exp(-((x - 7) ** 2) / 2), 1 + np.cos(2 * x)]
    for width in widths:
        kernel = direct_kernel(space, width)
        for tolerance, values in itertools.product((2e-2, 2e-3, 1e-5), fields):
            roots = RootOperator(space, 1.0, 4.5, tolerance)
            roots.set_width(width)
            whole = everywhere(space, values)
            for transposed, exact in (False, kernel @ (mass * whole)), (True, kernel.T @ (mass * whole)):
                error = abs(everywhere(space, roots.apply(values, transposed=transposed)) - exact).max()
                assert error < tolerance * whole.max()


@pytest.mark.parametrize("name", DOMAINS)
def test_plants_take_exactly_what_the_soil_loses(name):
    space = space_for(**DOMAINS[name])
    roots = RootOperator(space, 1.0, 4.5, 1e-2)
    for seed in range(0, 15, 3):
        roots.set_width(1 + 3.5 * seeded(space, seed))
        water, demand = seeded(space, seed + 1), seeded(space, seed + 2)
        taken = space.integral(demand * roots.apply(water, transposed=False))
        assert space.integral(water * roots.apply(demand, transposed=True)) == pytest.approx(taken, rel=1e-13)


def test_roots_that_outgrow_their_range_stay_accurate():
    space = space_for(**DOMAINS["ring"])
    roots, wave = RootOperator(space, 1.0, 1.5, 1e-3), np.cos(2 * np.pi * space.points[:, 0] / 15)
    roots.set_width(np.full(space.size, 4.0))
    assert roots.apply(wave, transposed=False) == pytest.approx(
        np.exp(-((2 * np.pi / 15 * 4) ** 2) / 2) * wave, abs=1e-3
    )


def test_roots_narrower_than_the_mesh_keep_their_mass():
    space = space_for(size=[40.0, 40.0], resolution=2.0, periodic=True)
    roots = RootOperator(space, 0.1, 0.3, 1e-3)
    roots.set_width(np.full(space.size, 0.2))
    assert space.mean(roots.apply(np.ones(space.size), transposed=False)) == pytest.approx(1, abs=0.01)


@given(st.floats(1e-3, 1e3), st.floats(1, 30), st.floats(0, 1))
def test_the_weights_sum_to_one_and_have_the_right_slopes(narrowest, ratio, place):
    widths, width = Widths(narrowest, narrowest * ratio, 1e-3), np.array([narrowest * ratio**place])
    assert widths.error <= 1e-3
    assert widths.weights(width).sum() == pytest.approx(1, abs=1e-9)
    difference = (widths.weights(width * (1 + 1e-6)) - widths.weights(width * (1 - 1e-6))) / 2e-6
    assert widths.slopes(width) * width == pytest.approx(difference, rel=1e-5, abs=1e-6)


def test_an_absurd_range_of_widths_is_refused_by_name():
    with pytest.raises(InputError, match="too great a range"):
        RootOperator(space_for(**DOMAINS["rectangle"]), 1.0, 1e6, 1e-3)
