"""Gilad, Shachak & Meron (2007), Figs. 4 to 6: a shrub turns from competitor to facilitator as rain fails, and back.

The paper's crossover fits a tenth of its printed dispersal, so both are shown. Its Fig. 6 has no formulas: the
roots' response to drought and the second species' growth rate are this script's choices, and fit nothing.
"""

from typing import Any

import numpy as np
from common import Demo, legend_below
from scipy.interpolate import CubicSpline, griddata

import fevege

demo = Demo(__file__, __doc__)
COARSER = 2 if demo.quick else 1
PRINTED, TENTH = 0.167, 0.0167


def drought_eta(p: float) -> float:
    return 3.5 * max(1, 0.3 / p) ** 1.5


def patch(p: float, woody: dict[str, float], *, herb: bool = False, end: float = 100, **tables: Any) -> fevege.Case:
    """One patch in the paper's periodic square, which is meshed finely only where plants have fronts."""
    circle = 30 + (16 if herb else 7.5) * np.exp(2j * np.pi * np.arange(24) / 24)
    fine = {"polygon": [[z.real, z.imag + 30] for z in circle], "resolution": COARSER * 0.35}
    if woody.get("delta") == TENTH:
        fine["resolution"] /= 2
    return fevege.Case(
        domain={"size": [60, 60], "periodic": True, "resolution": COARSER * 1.5, "refine": [fine]},
        model={"name": "gilad", "units": "scaled", "preset": "section3", "p": p}
        | {"species": {"woody": woody, "herb": {} if herb else False}},
        initial={"woody": "0.5*exp(-((x-30)**2 + (y-30)**2)/18)"} | ({"herb": 0.01} if herb else {}),
        time={"end": end},
        **tables,
    )


def soil_water(simulation: fevege.Simulation, p: float) -> dict[str, float]:
    under = simulation.fields["soil_water"][simulation.fields["woody"] > 0.05]
    return {"p": p, "under": under.max() if len(under) else np.nan, "bare": p / simulation.case.model.nu}


def water_rates(simulation: fevege.Simulation) -> dict[str, float]:
    """The rates of uptake and infiltration at the patch's centre."""
    model, b = simulation.case.model, simulation.fields["woody"]
    woody, squared = model.species["woody"], ((simulation.points - 30) ** 2).sum(axis=1)
    roots, centre = np.exp(-squared / (2 * (1 + woody.eta * b) ** 2)) / (2 * np.pi), b[squared.argmin()]
    return {
        "uptake": woody.gamma * 60**2 * simulation.mean(roots * b),
        "infiltration": model.alpha * (centre + model.q * model.f) / (centre + model.q),
    }


def gradient(rains: np.ndarray, woody: dict[str, float], *, responsive: bool = False) -> dict[str, np.ndarray]:
    """Lower the rain in stages, since a patch survives on less than it needs to establish."""
    changes = [{"p": p, "species.woody.eta": drought_eta(p) if responsive else 3.5} for p in rains]
    stage = 20 if demo.quick else 60
    events = [{"time": stage * index, "set": change} for index, change in enumerate(changes)]
    simulation = fevege.Simulation(patch(rains[0], woody, end=stage * len(rains), events=events))
    rows = []
    for index, p in enumerate(rains):
        simulation.advance(stage * (index + 1))
        rows.append(soil_water(simulation, p))
    return columns(rows)


def columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {key: np.array([row[key] for row in sorted(rows, key=lambda row: row["p"])]) for key in rows[0]}


def crossings(line: dict[str, np.ndarray]) -> np.ndarray:
    alive = np.isfinite(line["under"])
    return CubicSpline(line["p"][alive], (line["under"] - line["bare"])[alive]).roots(extrapolate=False)


def established(p: float, delta: float) -> dict[str, float]:
    """A fresh patch for each p: in the wetter half a round one slowly turns elliptical, which would add up."""
    simulation = fevege.Simulation(patch(p, {"delta": delta}))
    simulation.advance(50 if demo.quick else 100)
    return soil_water(simulation, p) | water_rates(simulation)


figure = demo.figure(13, 8.5)
panels = figure.subplot_mosaic("abc;def")
DISPERSALS = [("printed dispersal", PRINTED, 0.45, 0.40719), ("a tenth of the dispersal", TENTH, 0.6, 0.49576)]
for name, delta, wettest, independent in DISPERSALS[: 1 if demo.quick else 2]:
    rains = np.linspace(0.25, wettest, 3 if demo.quick else round((wettest - 0.25) / 0.05) + 1)
    line = columns([established(p, delta) for p in rains])
    demo.report(f"p_f, {name}", p_f := crossings(line).max(), 0.5, independent)
    (drawn,) = panels["a"].plot(line["p"], line["under"], "o-" if delta == PRINTED else "s-", label=f"patch, {name}")
    panels["a"].axvline(p_f, color=drawn.get_color(), linestyle=":")
panels["a"].plot(line["p"], line["bare"], "k", label="bare soil")
panels["a"].set(xlabel="p", ylabel="soil water", title="Fig. 4a: dotted at $p_f$", ylim=(0.05, None))
for rate, style in ("uptake", "o-"), ("infiltration", "s-"):
    panels["d"].plot(line["p"], line[rate] / line[rate].max(), style, label=rate)
    demo.report(f"{rate} at p = 0.25 over that at {wettest}", line[rate][0] / line[rate][-1])
panels["d"].set(xlabel="p", ylabel="rate at the centre, over its largest", title=f"Fig. 5: {name}")

# With the printed dispersal the wet patch later opens into a ring, so it is shown early.
for panel, p, end, independent in ("b", 0.25, 100, 0.190725), ("c", 0.6, 20, 2.6e-10):
    simulation = fevege.Simulation(patch(p, {}, herb=True))
    simulation.advance(end)
    x = np.linspace(10, 50, 201)
    for name, style in ("woody", "C2"), ("herb", "C1--"), ("soil_water", "C0-."):
        profile = griddata(simulation.points, simulation.fields[name], (x, np.full_like(x, 30)))
        panels[panel].plot(x, profile, style, label=name.replace("_", " "))
        if name == "herb":
            demo.report(f"herb at the centre, p = {p}", profile[100], "present" if p < 0.5 else "absent", independent)
    panels[panel].set(
        xlabel="x", ylabel="biomass, soil water", title=f"Fig. 4{'b,d' if p < 0.5 else 'c,e'}: p = {p}, t = {end}"
    )

if not demo.quick:
    case = patch(0.25, {}, continuation={"eigenvalues": 0, "step": 0.15, "max_steps": 13})
    branch = fevege.continuation(case, "model.p", (0.1, 0.26), demo.folder / "patch", overwrite=True, progress=False)
    (fold,) = (point["value"] for point in branch.points if point["kind"] == "fold")
    demo.report("collapse of the patch", fold, independent=0.20081)
    panels["a"].axvline(fold, color="C0", linestyle="--", label="collapse, printed dispersal")

rains = np.geomspace(0.44, 0.12, 5 if demo.quick else 16)
line = gradient(rains, {}, responsive=True)
faster = gradient(np.geomspace(0.22, 0.12, 3 if demo.quick else 6), {"lambda": 2.0})
demo.report("crossings with responsive roots", len(crossings(line)), 2)
demo.report("p_c", crossings(line).min(), 140 / 750)
demo.report("p_f of a species that grows twice as fast", crossings(faster).max(), "near p_c")
panels["e"].plot(rains, [drought_eta(p) for p in rains])
panels["e"].set(xlabel="p", ylabel=r"$\eta$", title=r"Fig. 6a: chosen as $3.5\,\max(1, 0.3/p)^{1.5}$")
panels["f"].plot(line["p"], line["under"], "o-", label="responsive roots")
panels["f"].plot(faster["p"], faster["under"], "C3s-", label="fixed roots, twice the growth rate")
panels["f"].plot(line["p"], line["bare"], "k", label="bare soil")
panels["f"].set(xlabel="p", ylabel="soil water", title="Fig. 6b: printed dispersal")
for panel in "abcdf":
    legend_below(panels[panel], 1 if panel in "af" else 3)
demo.save(figure)
