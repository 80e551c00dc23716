"""A plot is clear-cut on a banded hillslope, and then left alone, fenced against grazing, or rid of its soil crust.

Without its crust the plot soaks up rain where it falls, so no runoff gathers to feed new bands.
"""

from typing import Any

import numpy as np
from common import LINE_STYLES, Demo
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
figure, names = demo.figure(12, 9.5), list(TREATMENTS)
panels = figure.subplot_mosaic([names[:2], names[2:], ["plot", "outside"]], height_ratios=[1, 1, 0.8])
for (name, events), style in zip(TREATMENTS.items(), LINE_STYLES, strict=True):
    results = hillslope(name, {"from_run": before.folder}, YEARS, events)
    inside = np.all(abs(results.points - [LENGTH / 2, WIDTH / 2]) < SIDE / 2, axis=1)
    for part, where in ("plot", inside), ("outside", ~inside):
        # The mesh is even, so a mean over vertices is one over area.
        means = [results.field("shrub", time)[where].mean() for time in results.times]
        demo.report(f"{name}, mean shrub after {YEARS} years, {part} (kg/m2)", means[-1])
        panels[part].plot(results.times, means, style, linewidth=2, label=name)
    draw(panels[name], results, f"{name.capitalize()}, year {YEARS}")
    panels[name].add_patch(Rectangle((LEFT, BOTTOM), SIDE, SIDE, fill=False, edgecolor="black"))
for part, title in ("plot", "In the plot"), ("outside", "Outside it, on a finer scale"):
    panels[part].set(title=title, xlabel="years after the cut", ylabel="mean shrub (kg/m²)")
figure.legend(*panels["plot"].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
demo.save(figure)
