"""Kefi, Rietkerk, van Baalen & Loreau (2007), Figs. 1, 4 and 5: equilibria of the mean field and of pairs.

Each panel varies one trait from the parameters of Fig. 1a or 4a; the paper's later panels have bases of their own.
The values of f are those of Fig. 5 and the outer soils those of Fig. 4b. The other varied values are chosen here.
"""

import numpy as np
from common import Demo, legend_below

import fevege

demo = Demo(__file__, __doc__)
FACILITATION = [{"f": 0.3}] if demo.quick else [{"f": 0.1}, {"f": 0.3}, {"f": 0.9}]
SOILS = [{"r": 0.04, "d": 0.1}, {"r": 0.02, "d": 0.2}, {"r": 0.01, "d": 0.4}]
MORTALITY, COMPETITION = [{"m": m} for m in (0.05, 0.1, 0.2)], [{"c": c} for c in (0.05, 0.2, 0.4)]
DEATH_RATES = [0.1] if demo.quick else [0.02, 0.05, 0.1, 0.15, 0.2]
# The fold and the invasion point at m = 0.1; a continuous transition has only the second.
INDEPENDENT = {
    "mean-field": {0.9: (0.228316, 1.1), 0.3: (0.340040, 1.1), 0.1: (0.559942, 1.1)},
    "pair": {0.9: (0.255892, 0.255892), 0.3: (0.402059, 0.425870), 0.1: (0.649811, 0.721991)},
}


def along_b(variant: str, parameters: dict, highest: float) -> fevege.Stability:
    model = {"name": "kefi", "variant": variant, "b": 0.5, **parameters}
    case = fevege.Case(domain={"cells": [50, 50]}, model=model, time={"end": 0})
    return fevege.stability(case, "model.b", (0.01, highest))


def edges(variant: str, f: float, m: float) -> tuple[float, float]:
    """The least b at which plants persist, and the least at which they invade a desert."""
    points = along_b(variant, {"f": f, "m": m}, 12 * m).points
    return min(point.value for point in points), next(point.value for point in points if point.kind == "transcritical")


figure = demo.figure(13, 10.5)
first, second, third = figure.subfigures(3, height_ratios=(4, 4, 3))
rows = [(first, "Fig. 1", "mean-field", "fig1a"), (second, "Fig. 4", "pair", "fig4a")]
for row, title, variant, preset in rows:
    row.suptitle(f"{title}: {variant} (dashed: unstable)")
    families = [FACILITATION] if demo.quick else [FACILITATION, SOILS, MORTALITY, COMPETITION]
    for axes, family in zip(row.subplots(1, 4, sharey=True), families, strict=False):
        for index, parameters in enumerate(family):
            table = along_b(variant, {"preset": preset, **parameters}, 1).table
            green = [state for state in table if state["mean_vegetated"] > 0]
            b, cover, stable = ([state[key] for state in green] for key in ("value", "mean_vegetated", "stable"))
            label = ", ".join(f"{name} = {value}" for name, value in parameters.items())
            axes.plot(b, cover, f"C{index}--", lw=0.8)
            marks = {"marker": "os^"[index], "markevery": 0.2}
            axes.plot(b, np.where(stable, cover, np.nan), f"C{index}", lw=2, label=label, **marks)
        axes.set(xlabel="b", ylabel="cover", xlim=(0, 1), ylim=(0, 1))
        legend_below(axes, 1)

third.suptitle("Fig. 5: desert (white), bistability (black) and vegetation (grey)")
panels = iter(third.subplots(1, 6, sharey=True))
for variant, known in INDEPENDENT.items():
    for f in [0.3] if demo.quick else known:
        persists, invades = np.transpose([edges(variant, f, m) for m in DEATH_RATES])
        at = DEATH_RATES.index(0.1)
        demo.report(f"{variant}, f = {f}: plants persist above b", persists[at], independent=known[f][0])
        paper = 1.1 if variant == "mean-field" else "-"  # m (d + r) / r
        demo.report(f"{variant}, f = {f}: plants invade above b", invades[at], paper, known[f][1])
        axes = next(panels)
        axes.fill_betweenx(DEATH_RATES, persists, invades, color="k")
        axes.fill_betweenx(DEATH_RATES, invades, 3, color="0.7")
        axes.set(xlabel="b", ylabel="m", xlim=(0, 1.2), ylim=(0.02, 0.2), title=f"{variant}, f = {f}")
        axes.label_outer()
demo.save(figure)
