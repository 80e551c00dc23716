"""Kyriazopoulos, Nathan & Meron (2014), Figs. 4-6: four behaviours of a front, and the range of coexistence.

The values of P in Fig. 4, its first state, and the values of alpha in Fig. 6 are chosen here: the text gives none.
"""

import numpy as np
from common import Demo

import fevege

demo = Demo(__file__, __doc__)
# Every state here is symmetric, so half of the 5 m is computed, with the mirror at x = 0.
CASE = fevege.Case(
    domain={"size": [2.5], "resolution": 0.0125 if demo.quick else 0.005},
    model={"name": "kyriazopoulos", "preset": "fig4"},
    time={"end": 300},
    solver={"tolerance": 4e-3 if demo.quick else 1e-4},
    continuation={"eigenvalues": 0, "max_steps": 35},
)


def with_humps(count: int, settings: dict[str, float]) -> fevege.Case:
    """Humps of the tall species in a uniform stand of the deep-rooted one."""
    case = CASE.with_settings(settings)
    stands = [state.fields for state in fevege.stability(case).states if state.fields["tall"] == 0]
    stand = max(stands, key=lambda fields: fields["deep"])
    humps = " + ".join(f"exp(-100*(x - {0.35 * (j - count // 2)})**2)" for j in range(count))
    first = {"tall": f"0.5*({humps})", "deep": f"{stand['deep']}*(1 - ({humps}))", "soil_water": stand["soil_water"]}
    return case.with_settings({"initial": first})


def one_hump_range(name: str, settings: dict[str, float], independent: tuple[float, float]) -> tuple[float, float]:
    """The first fold on each side of the settled hump."""
    case = with_humps(1, settings | {"solver.tolerance": 4e-3})
    branch = fevege.continuation(case, "model.rain", (115, 135), demo.folder / name, overwrite=True, progress=False)
    folds = sorted((row for row in branch.table if row["kind"] == "fold"), key=lambda row: row["frame"])
    low, high = (next(row["value"] for row in folds if row["direction"] == sign) for sign in (-1, 1))
    demo.report(f"{name}, lower edge", low, independent=independent[0])
    demo.report(f"{name}, upper edge", high, independent=independent[1])
    return low, high


figure = demo.figure(12, 7.5)
top, bottom = figure.subfigures(2)
top.suptitle("Fig. 4: biomass of the tall species")
fronts = [
    (125, 500, "dies out", 0),
    (127, 10_000, "one hump", 1),
    (129, 10_000, "pinned", 5),
    (133, 10_000, "takes over", 11),
]
for axes, (rain, end, paper, independent) in zip(top.subplots(1, 4), fronts, strict=True):
    simulation = fevege.Simulation(with_humps(5, {"model.rain": rain}))
    order, frames = np.argsort(simulation.points[:, 0]), []
    for time in np.linspace(0, end, 21 if demo.quick else 201):
        simulation.advance(time)
        half = simulation.fields["tall"][order]
        frames.append(np.concatenate([half[:0:-1], half]))
    covered = frames[-1] > 0.2
    demo.report(f"humps left at P = {rain}", np.sum(covered & ~np.roll(covered, 1)), paper, independent)
    image = axes.imshow(frames, cmap="Blues", vmin=0, vmax=0.7, origin="lower", aspect="auto", extent=(0, 5, 0, end))
    axes.set(xlabel="x (m)", ylabel="t (yr)", title=f"P = {rain} mm/yr")
top.colorbar(image, ax=top.axes, label="biomass (kg/m²)", pad=0.02)

light, pool = bottom.subplots(1, 2)
by_light = {0.25: (124.985, 129.253), 1: (125.341, 129.693), 2: (125.653, 130.038), 4: (126.078, 130.449)}
by_light |= {10: (126.839, 131.015), 20: (127.629, 131.384)}
by_pool = {0.8: (119.215, 127.764), 1: (124.344, 129.409), 1.25: (125.829, 130.252), 2: (126.640, 130.769)}
if demo.quick:
    by_light, by_pool = {10: by_light[10]}, {1.25: by_pool[1.25]}
ranges = [
    one_hump_range(f"h = {h}", {"model.light_biomass": h, "model.rain": 128.5}, known) for h, known in by_light.items()
]
light.plot(list(by_light), ranges, "C0o-")
light.fill_between(list(by_light), *np.transpose(ranges), alpha=0.2)
light.set(xlabel="h (kg/m²)", ylabel="P (mm/yr)", title="Fig. 5: range of the one-hump state")
near_tall = {"model.species.tall.tradeoff": 0.01, "model.rain": 127.3}
ranges = [
    one_hump_range(f"alpha = {a}", near_tall | {"model.tradeoff_shape": a}, known) for a, known in by_pool.items()
]
pool.plot(list(by_pool), ranges, "C0o-")
pool.fill_between(list(by_pool), *np.transpose(ranges), alpha=0.2)
pool.set(xlabel=r"$\alpha$", ylabel="P (mm/yr)", title=r"Fig. 6: the same, with $\chi_1$ = 0.01")
demo.save(figure)
