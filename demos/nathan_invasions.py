"""Nathan, Meron & von Hardenberg (2013), Figs. 4-8: a rival invades the engineers, and the Hopf point behind Fig. 7.

The text gives points D and E. Points A to C, the invading hump and the periodic edges are chosen here.
"""

import numpy as np
from common import Demo
from matplotlib.colors import PowerNorm
from scipy.signal import find_peaks

import fevege

demo = Demo(__file__, __doc__)
CASE = fevege.Case(
    domain={"size": [400.0], "periodic": True, "resolution": 2.0 if demo.quick else 1.0},
    model={"name": "nathan", "units": "scaled", "p": 1.46},
    initial={"engineer": "0.5*exp(-(((x + 50)%100 - 50)/10)**2)", "soil_water": 1, "surface_water": 0.1},
    time={"end": 300},
    solver={"tolerance": 1e-3 if demo.quick else 1e-4},
)
# p, c2, the time after the invasion, and what the paper and the independent solver find.
PATTERNED = {
    "A": (0.7, 1.2, 500, "bare soil", 0, 0),
    "B": (1.2, 1.03, 3000, "more patches, no rival", 6, 1.268e-5),
    "C": (1.25, 1.07, 1000, "twice the patches, both species", 8, 0.247072),
}
SHADES = PowerNorm(0.5, 0, 1)  # by the square root, so that a sparse rival shows
figure = demo.figure(14, 6.5)
columns = iter(figure.subplots(2, 4 if demo.quick else 5, sharex=True).T)


def invade(point: str, settings: dict[str, float], span: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times since the invasion, and the engineer and the rival as [time, x]."""
    simulation = fevege.Simulation(case := CASE.with_settings(settings))
    simulation.advance(start := case.time.end)
    simulation.find_steady_state()
    x = simulation.points[:, 0]
    simulation.set_fields({"rival": 0.01 * np.exp(-(((x - 200) / 5) ** 2))})
    times, frames = np.linspace(0, span, 51 if demo.quick else 601), []
    for time in times:
        simulation.advance(start + time)
        frames.append([simulation.fields[name][np.argsort(x)] for name in ("engineer", "rival")])
    engineer, rival = np.swapaxes(frames, 0, 1)
    for axes, name, values in zip(next(columns), ("engineer", "rival"), (engineer, rival), strict=True):
        axes.imshow(values, cmap="Greys", norm=SHADES, origin="lower", aspect="auto", extent=(0, 400, 0, span))
        title = f"{point}: p = {case.model.p}, c2 = {case.model.c2}\n" * (name == "engineer") + name
        axes.set(title=title, xlabel="x" * (name == "rival"), ylabel="t" * (point == "A"))
    return times, engineer, rival


def peak_times(times: np.ndarray, rival: np.ndarray) -> np.ndarray:
    """Of the mean, placed between frames by a parabola."""
    mean = rival.mean(axis=1)
    at = find_peaks(mean, prominence=0.02)[0]
    return times[at] + times[1] * (mean[at - 1] - mean[at + 1]) / (2 * (mean[at - 1] - 2 * mean[at] + mean[at + 1]))


for point, (p, c2, span, paper, patches, mean) in PATTERNED.items():
    _, engineer, rival = invade(point, {"model.p": p, "model.c2": c2}, span)
    covered = engineer[-1] > max(0.4 * engineer[-1].max(), 1e-3)
    demo.report(f"{point}: patches", np.sum(covered & ~np.roll(covered, 1)), paper, patches)
    demo.report(f"{point}: mean rival", rival[-1].mean(), independent=mean)

times, _, rival = invade("D", {"model.c2": 1.01, "initial.engineer": 0.46}, 1500 if demo.quick else 3000)
peaks = peak_times(times, rival)
demo.report("D: first peak of the rival", peaks[0], independent=949.8)
demo.report("D: time to the second", peaks[1] - peaks[0], "oscillates", 427.4)
if not demo.quick:
    times, _, rival = invade("E", {"model.c2": 1.001, "initial.engineer": 0.46}, 24_000)
    demo.report("E: mean time between peaks", np.diff(peak_times(times, rival)).mean(), "longer than at D")
figure.colorbar(figure.axes[0].images[0], ax=figure.axes, label="biomass", extend="max", pad=0.02, aspect=35)
demo.save(figure)

# One of the eight patches, since the Hopf mode has the period of the pattern.
patch = {"domain.size": [50.0], "model.c2": 1.025, "initial.engineer": "0.3 + 0.2*cos(2*pi*x/50)", "initial.rival": 0.2}
case = CASE.with_settings(patch | {"continuation.eigenvalues": 6, "solver.tolerance": 4e-3})
branch = fevege.continuation(case, "model.c2", (1.01, 1.03), demo.folder / "eight", overwrite=True, progress=False)
hopf = next(point for point in branch.points if point["kind"] == "hopf")
demo.report("Hopf point of eight patches, c2", hopf["value"], independent=1.01702)
demo.report("its angular frequency", hopf["frequency"], independent=0.030513)
