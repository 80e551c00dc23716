"""work against error on `bands`, beside the FFT yardstick, each on one core"""

import itertools
import time

import numpy as np
from scipy import ndimage

import fevege
from benchmarks import spectral
from benchmarks.common import EXAMPLES, REFERENCES, verdict
from fevege.support.launch import keep_freed_memory

MODEL = spectral.Model(1.6, 3.333, 33.333, 3.333, 333.333, (spectral.Species(3.5, 16.667, 0.95, 0.033),), slope=0.268)
REPEATS = 5


def exact() -> spectral.Array:
    return np.load(REFERENCES / "bands.npz")["b"][0].astype(float)


def yardstick(n: int, step: float, terms: int) -> tuple[float, float]:
    """Seconds, and the error in biomass."""
    x, y = np.meshgrid(*[np.arange(n) * 60 / n] * 2)
    biomass = 0.3 * np.exp(2 * (np.cos(2 * np.pi * 4 * x / 60 + 0.3 * np.sin(2 * np.pi * y / 60)) - 1))
    state = np.array([biomass, 0 * x + 1.6 / 3.333, 0 * x + 1.6 / 3.3333])
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        state = spectral.Solver(MODEL, n, n, 60.0, terms, 0.72).run(state, 20.0, step)
        seconds, places = time.perf_counter() - start, np.arange(256) * 60 / 256
        return seconds, float(
            np.linalg.norm(spectral.sample(state[0], places, places, 60.0) - exact()) / np.linalg.norm(exact())
        )


def finite_elements(resolution: float) -> tuple[float, float]:
    """With default tolerances. The error is weighted by area over the mesh points."""
    simulation = fevege.Simulation(fevege.load_case(EXAMPLES / "bands.toml", {"domain.resolution": resolution}))
    simulation.advance(20.0)
    truth = ndimage.map_coordinates(exact(), simulation.points.T[::-1] * 256 / 60, order=5, mode="grid-wrap")
    error = simulation.mean((simulation.fields["woody"] - truth) ** 2) / simulation.mean(truth**2)
    return simulation.solve_seconds, error**0.5


def main() -> None:
    keep_freed_memory()  # as the command line does; it more than doubles the yardstick's speed
    yardstick(8, 0.28, 2)  # compiles
    ours = {resolution: finite_elements(resolution) for resolution in (0.4, 0.3, 0.27, 0.265, 0.26, 0.25, 0.2)}
    theirs = {each: yardstick(*each) for each in itertools.product((160, 180, 192), (0.25, 0.28, 0.3, 0.32), (2, 3))}
    theirs |= {each: yardstick(*each) for each in ((128, 0.25, 3), (256, 0.1, 6))}
    for resolution, (seconds, error) in ours.items():
        print(f"fevege, resolution {resolution}: error {error:.2%} in {seconds:.2f} s")
    for (n, step, terms), (seconds, error) in theirs.items():
        if not any(other[0] < seconds and other[1] < error for other in theirs.values()) and error < 1:
            print(f"yardstick, {n} x {n}, step {step}, {terms} Gaussians: error {error:.2%} in {seconds:.2f} s")
    resolution = max(each for each in ours if ours[each][1] <= 0.01)
    rivals = sorted((each for each in theirs if theirs[each][1] <= 0.01), key=lambda each: theirs[each])[:3]
    pairs = [(finite_elements(resolution)[0], min(yardstick(*each)[0] for each in rivals)) for _ in range(REPEATS)]
    own, rival = np.min(pairs, axis=0)
    print(
        f"at 1%, best of {REPEATS} alternating runs: fevege {own:.2f} s (resolution {resolution}), yardstick {rival:.2f} s"
    )
    verdict("fevege's time over the yardstick's", own / rival, most=10)
