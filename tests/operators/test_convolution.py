"""These run on any number of ranks."""

import numpy as np
import pytest
from scipy import special

import fevege
from fevege.models.base import Definition
from fevege.models.kernels import Profile
from fevege.models.terms import integrals_in
from fevege.operators.convolution import Convolution
from tests.helpers import seeded, space_for

# Fourier transforms for a radius of 3, in 1-D and in 2-D
KERNELS = {
    "disc": ({}, lambda k: np.sinc(3 * k / np.pi), lambda k: 2 * special.j1(3 * k) / (3 * k)),
    "gaussian": ({}, *[lambda k: np.exp(-9 * k**2 / 4)] * 2),
    "exponential": ({"radius": 1.0}, lambda k: 1 / (1 + k**2), lambda k: (1 + k**2) ** -1.5),
    "stretched-exponential": ({"exponent": 2.0}, *[lambda k: np.exp(-9 * k**2 / 4)] * 2),
    "formula": (
        {"kernel_formula": "step(radius - r)"},
        lambda k: np.sinc(3 * k / np.pi),
        lambda k: 2 * special.j1(3 * k) / (3 * k),
    ),
    "difference-of-gaussians": (
        {"variant": "kernel", "radius": 2.0, "outer_radius": 3.0},
        lambda k: np.pi**0.5 * (3 * np.exp(-(k**2)) - 3 * np.exp(-9 * k**2 / 4)),
        lambda k: np.pi * (6 * np.exp(-(k**2)) - 9 * np.exp(-9 * k**2 / 4)),
    ),
}


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("name", KERNELS)
def test_waves_in_every_direction_are_damped_by_the_exact_transform(name, dimension):
    space = space_for(size=[20.0] * dimension, periodic=True, resolution=0.6)
    definition = Definition(fevege.MartinezGarcia(**{"kernel": name, "radius": 3.0} | KERNELS[name][0]))
    profile = Profile(integrals_in(definition.equations[0].rate)[0].kernel, definition.values, dimension)
    operator, size = Convolution(space, profile, 2e-3), abs(profile._masses).sum()
    for waves in [(1,), (5,)] if dimension == 1 else [(1, 0), (5, 0), (0, 5), (3, 4), (-4, 3)]:
        k = 2 * np.pi * np.array(waves) / 20
        wave, exact = np.cos(space.points @ k + 1), KERNELS[name][dimension](np.linalg.norm(k))
        assert profile.transform(np.linalg.norm(k)) == pytest.approx(exact, abs=1e-3 if name == "formula" else 1e-6)
        assert space.mean((operator.apply(wave, transposed=False) - exact * wave) ** 2) ** 0.5 < 3e-3 * size
    one, other = seeded(space, 0), seeded(space, 1)
    assert space.mean(one * operator.apply(other, transposed=False)) == pytest.approx(
        space.mean(other * operator.apply(one, transposed=False))
    )
