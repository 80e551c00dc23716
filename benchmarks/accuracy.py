"""what the default tolerances and the resolution cost in accuracy"""

import numpy as np

import fevege
from benchmarks.common import EXAMPLES, carrizo_window, verdict

REFERENCE_SPEED = 0.011409  # of four straight bands, by Newton's method with the exact kernel


def mean_biomass(case: fevege.Case) -> float:
    simulation = fevege.Simulation(case)
    for time in case.frame_times():
        simulation.advance(time)
    return simulation.mean("shrub")


def band_speed(resolution: float) -> tuple[float, bool]:
    """How fast four straight bands climb from t = 40 to 140, and whether the resolution drew a warning."""
    settings = {"domain.resolution": resolution, "initial.woody": "0.3*exp(2*(cos(2*pi*x/15) - 1))"}
    case = fevege.load_case(EXAMPLES / "bands.toml", settings)
    simulation, phases = fevege.Simulation(case), []
    angle = 2 * np.pi * simulation.points[:, 0] / 15
    for time in 40.0, 140.0:
        simulation.advance(time)
        biomass = simulation.fields["woody"]
        phases.append(complex(simulation.mean(biomass * np.cos(angle)), simulation.mean(biomass * np.sin(angle))))
    speed = np.angle(phases[1] / phases[0]) * 15 / (2 * np.pi) / 100
    return float(speed), any("pin" in notice for notice in fevege.describe(case).notices)


def main() -> None:
    case = carrizo_window(150, end=60.0).with_settings({"output.every": 2.0})
    tight = {f"solver.{key}": getattr(case.solver, key) / 100 for key in ("tolerance", "kernel_tolerance")}
    usual, better = mean_biomass(case), mean_biomass(case.with_settings(tight))
    print(f"Carrizo's mean biomass: {usual:.5f}, and {better:.5f} with tolerances 100 times tighter")
    verdict("difference, %", 100 * abs(usual / better - 1), most=2)
    found = {resolution: band_speed(resolution) for resolution in (0.2, 0.25, 0.3, 0.36, 0.4, 0.5, 0.6, 1.0)}
    for resolution, (speed, warned) in found.items():
        print(
            f"resolution {resolution}: bands climb at {speed / REFERENCE_SPEED:.3f} of the reference speed{'; warned' * warned}"
        )
    verdict("error in speed at the case's resolution, %", 100 * abs(found[0.25][0] / REFERENCE_SPEED - 1), most=5)
    verdict(
        "slowest bands that drew no warning",
        min(speed for speed, warned in found.values() if not warned) / REFERENCE_SPEED,
        least=0.9,
    )
