"""Kefi, Rietkerk, van Baalen & Loreau (2007), Figs. 2, 3 and 6: the stochastic lattice.

The first state, the ranges in Fig. 2 other than that of m, and the values of m and b in Fig. 6 are chosen here.
Pairs do not follow the lattice for long in Fig. 3, whose b lies just above their threshold.
"""

import rasterio
from common import LINE_STYLES, Demo
from matplotlib.axes import Axes

import fevege

demo = Demo(__file__, __doc__)
SIDE = 50 if demo.quick else 200


def run(
    name: str, model: dict, side: int, end: float, *, periodic: bool = True, frames: int = 1, replicates: int = 1
) -> fevege.Results:
    case = fevege.Case(
        domain={"cells": [side, side], "periodic": periodic},
        model={"name": "kefi", **model},
        initial={"vegetated": 0.5, "degraded": 0.25, "replicates": replicates},
        time={"end": end},
        output={"every": end / frames, "overview": False, "checkpoint_frames": 0},
    )
    return fevege.run(case, demo.folder / name, overwrite=True, progress=False)


def draw(axes: Axes, results: fevege.Results, extent: tuple[float, ...] | None = None) -> None:
    """Plants are black, empty sites grey and degraded ones white."""
    with rasterio.open(results.folder / "final.tif") as raster:
        bands = dict(zip(raster.descriptions, raster.read(), strict=True))
    shade = bands["degraded"] - bands["vegetated"]
    axes.imshow(
        shade, cmap="gray", vmin=-1, vmax=1, extent=extent, aspect="auto" if extent else 1, interpolation="nearest"
    )


figure = demo.figure(13, 9)
gradients, comparison, transitions = figure.subfigures(3, height_ratios=(1.3, 1.2, 0.9))

gradients.suptitle("Fig. 2: gradients of two parameters (black: plants; grey: empty; white: degraded)")
spans = {"f": (0, 1), "m": (0.005, 0.3), "d": (0, 1), "r": (0, 0.1)}
for axes, (name, (low, high)) in zip(gradients.subplots(1, 4), spans.items(), strict=True):
    model = {"c": 0.3, "d": 0.2, "r": 0, "b": f"0.2 + 0.8*x/{SIDE}", name: f"{low} + {high - low}*y/{SIDE}"}
    draw(axes, run(f"gradient-{name}", model, SIDE, 500, periodic=False), (0.2, 1, low, high))
    axes.set(xlabel="b", ylabel=name)

comparison.suptitle("Fig. 3: the lattice and its approximations")
columns = {"mean_vegetated": "cover", "mean_degraded": "degraded", "vegetated_neighbours": "q++", "clustering": "c++"}
panels = comparison.subplots(1, 4)
covers = {"lattice": 0.1841, "pair": 0.122572, "mean-field": 0.418028}
for (variant, independent), style in zip(covers.items(), LINE_STYLES, strict=False):
    replicates = 16 if variant == "lattice" else 1
    model = {"preset": "fig3", "variant": variant}
    series = run(variant, model, 50, 3000, frames=30 if demo.quick else 150, replicates=replicates).series
    late = series["time"] >= (1000 if variant == "lattice" else 3000)
    paper = "near the lattice" if variant == "pair" else "-"
    demo.report(f"{variant}: long-run cover", series["mean_vegetated"][late].mean(), paper, independent)
    if variant == "lattice":
        demo.report("lattice: long-run clustering", series["clustering"][late].mean(), "above 1", 2.695)
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        axes.plot(series["time"], series[column], style, label=variant)
        axes.set(xlabel="t", ylabel=label)
comparison.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)

transitions.suptitle("Fig. 6: towards desert, which pairs reach by a jump at m = 0.2 and gradually at m = 0.05")
steps = [(0.2, b) for b in (0.9, 0.7, 0.6, 0.57)] + [(0.05, b) for b in (0.3, 0.2, 0.15, 0.135)]
for axes, (m, b) in zip(transitions.subplots(1, 8), steps, strict=True):
    draw(axes, results := run(f"m{m}-b{b}", {"m": m, "b": b, "r": 0}, 50, 1000))
    demo.report(f"m = {m}, b = {b}: last cover", results.series["mean_vegetated"][-1])
    axes.set(xlabel="sites", ylabel="sites", xticks=[0, 20, 40], yticks=[0, 20, 40])
    axes.set_title(f"m = {m}, b = {b}", fontsize=9)
    axes.label_outer()
demo.save(figure)
