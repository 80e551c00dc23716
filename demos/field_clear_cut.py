"""A plot is clear-cut on a banded hillslope, and then left alone, fenced against grazing, or rid of its soil crust.

Without its crust the plot soaks up rain where it falls, so no runoff gathers to feed new bands.
"""

from typing import Any

import numpy as np
from common import Demo
from field_shrub import draw, shrubland
from matplotlib.patches import Rectangle

import fevege

demo = Demo(__file__, __doc__)
LENGTH, WIDTH, SIDE = (80, 40, 20) if demo.quick else (120, 80, 40)
LEFT, BOTTOM, YEARS = (LENGTH - SIDE) / 2, (WIDTH - SIDE) / 2, 30
CUT = {"time": 0, "bounds": [LEFT, BOTTOM, LEFT + SIDE, BOTTOM + SIDE], "clear": True}
TREATMENTS = {
    "uncut": [],
    "cut": [CUT],
    "cut and fenced": [CUT | {"set": {"species.shrub.mortality": 1.0}}],
    "cut and crust removed": [CUT | {"set": {"bare_infiltration": 0.5}}],
}


def hillslope(name: str, initial: dict[str, Any], end: float, events: list[dict[str, Any]]) -> fevege.Results:
    case = fevege.Case(
        domain={"size": [LENGTH, WIDTH], "periodic": True, "slope": [0.04, 0], "resolution": 1 if demo.quick else 0.7},
        model=shrubland(rain=140),
        initial=initial,
        time={"end": end},
        events=events,
        output={"every": end / (2 if demo.quick else 15), "checkpoint_frames": 0, "overview": False},
    )
    return fevege.run(case, demo.folder / name.replace(" ", "-"), overwrite=True, progress=False)


before = hillslope("before", {"shrub": "0.3*exp(2*(cos(2*pi*x/20) - 1))", "noise": 0.02}, 60, [])
figure = demo.figure(12, 5.6)
panels = figure.subplot_mosaic([list(TREATMENTS), ["plot", "plot", "outside", "outside"]])
for name, events in TREATMENTS.items():
    results = hillslope(name, {"from_run": before.folder}, YEARS, events)
    inside = np.all(abs(results.points - [LENGTH / 2, WIDTH / 2]) < SIDE / 2, axis=1)
    for part, where in ("plot", inside), ("outside", ~inside):
        # The mesh is even, so a mean over vertices is one over area.
        means = [results.field("shrub", time)[where].mean() for time in results.times]
        demo.report(f"{name}, mean shrub after {YEARS} years, {part} (kg/m2)", means[-1])
        panels[part].plot(results.times, means, label=name)
    colours = draw(panels[name], results, name)
    panels[name].add_patch(Rectangle((LEFT, BOTTOM), SIDE, SIDE, fill=False, edgecolor="black"))
    panels[name].set_xlabel("x (m); uphill is to the right")
for part, title in ("plot", "In the plot"), ("outside", "Outside it"):
    panels[part].set(title=title, xlabel="years after the cut", ylabel="mean shrub (kg/m²)", ylim=(0, None))
panels["outside"].legend()
figure.colorbar(colours, ax=[panels[name] for name in TREATMENTS], label=f"shrub, year {YEARS} (kg/m²)", shrink=0.7)
demo.save(figure)
