"""Kyriazopoulos, Nathan & Meron (2014), Figs. 2 and 3: uniform and periodic states, and the snake of localised ones.

The paper's "domain scaled down by a factor 5" is read as a length of 5 m, and h is 4, the only value it prints.
"""

from itertools import pairwise

import numpy as np
from common import Demo, legend_below
from matplotlib.axes import Axes

import fevege

demo = Demo(__file__, __doc__)
HUMP = "exp(-100*(x - 2.5)**2)"
RANGES = [(126.078, 130.449), (127.682, 130.331), (128.088, 130.261), (128.154, 130.260), (128.177, 130.260)]


def curve(axes: Axes, rows: list[dict], height: list[float], colour: str, label: str | None = None) -> None:
    rain = [row["value"] for row in rows]
    axes.plot(rain, height, "--", color=colour, lw=0.8)
    axes.plot(rain, np.where([row["stable"] for row in rows], height, np.nan), color=colour, lw=2, label=label)


def profile(results: fevege.Results, name: str, row: dict) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(results.points[:, 0])
    return results.points[order, 0], results.field(name, row["frame"])[order]


case = fevege.Case(
    domain={"size": [5.0], "periodic": True, "resolution": 0.0125 if demo.quick else 0.005},
    model={"name": "kyriazopoulos", "preset": "fig4", "rain": 128},
    initial={"tall": f"0.5*{HUMP}", "deep": f"0.152*(1 - {HUMP})"},
    time={"end": 300},
    continuation={"max_steps": 40 if demo.quick else 300, "eigenvalues": 4},
)
figure = demo.figure(12, 7.8)
axes = figure.subplot_mosaic([["uniform"] * 5 + ["snake"] * 5] * 2 + [[n // 2 + 1 for n in range(10)]])

uniform = fevege.stability(case, "model.rain", (115, 150))
turing = max((point for point in uniform.points if point.kind == "turing"), key=lambda point: point.value)
demo.report("P_1^T", turing.value, independent=134.5061)
mixed = [point.value for point in uniform.points if point.kind == "transcritical" and point.state["deep"] > 0.01]
demo.report("P_2^M", min(mixed), independent=141.641)
table = uniform.table
for branch in {row["branch"] for row in table}:
    rows = [row for row in table if row["branch"] == branch]
    present = tuple(name for name in ("tall", "deep") if rows[len(rows) // 2][f"mean_{name}"] > 0)
    colour = {(): "grey", ("tall",): "C0", ("deep",): "k"}.get(present, "C4")
    total = [row["mean_tall"] + row["mean_deep"] for row in rows]
    curve(axes["uniform"], rows, total, colour, "uniform " + " and ".join(present) if present else "bare")

# Twelve waves fit the 5 m best. One is computed, so its stability is to perturbations of its own period.
wave = {"domain.size": [5 / 12], "model.rain": 130, "initial.tall": "0.3 + 0.2*cos(24*pi*x/5)", "initial.deep": 0}
periodic = fevege.continuation(
    case.with_settings(wave),
    "model.rain",
    (115, 150),
    demo.folder / "periodic",
    overwrite=True,
    progress=False,
)
curve(axes["uniform"], periodic.table, [row["max_tall"] for row in periodic.table], "C2", "periodic tall")
demo.report("lower end of the periodic state", min(row["value"] for row in periodic.table), independent=121.404)
axes["uniform"].set(xlabel="P (mm/yr)", ylabel="greatest biomass (kg/m²)", title="Fig. 2 (dashed: unstable)")
legend_below(axes["uniform"])

snake = fevege.continuation(case, "model.rain", (124, 133), demo.folder / "snake", overwrite=True, progress=False)
results, rows, norms = fevege.Results(snake.folder), snake.table, []
for row in rows:
    (x, tall), (_, deep) = profile(results, "tall", row), profile(results, "deep", row)
    norms.append(np.sqrt(np.trapezoid(tall**2 + deep**2, x)))
    row["humps"] = int(np.sum((tall[1:] > 0.2) & (tall[:-1] <= 0.2)))  # a hump about to split has two maxima
curve(axes["snake"], rows, norms, "C3")
axes["snake"].set(xlabel="P (mm/yr)", ylabel="L2 norm of biomass", title="Fig. 3")

folds = [index for index, row in enumerate(rows) if row["kind"] == "fold"]
for start, stop in pairwise(folds):
    middle = rows[(start + stop) // 2]
    if middle["stable"] and (humps := middle["humps"]) <= 5:
        low, high = sorted((rows[start]["value"], rows[stop]["value"]))
        demo.report(f"{humps}-hump state, lower fold", low, independent=RANGES[humps - 1][0])
        demo.report(f"{humps}-hump state, upper fold", high, independent=RANGES[humps - 1][1])
        axes["snake"].annotate(str(humps), (high, norms[stop]), xytext=(5, -3), textcoords="offset points")
        for name, colour in ("tall", "C0"), ("deep", "k"):
            axes[humps].plot(*profile(results, name, middle), colour, label=name)
        axes[humps].set(xlabel="x (m)", ylim=(0, 0.7), title=f"{humps}: P = {middle['value']:.1f}")
axes[1].set_ylabel("biomass (kg/m²)")
figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
demo.save(figure)
