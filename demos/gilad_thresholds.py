"""Gilad, Shachak & Meron (2007), Figs. 2 and 3: uniform states, spots, and the growth rates of waves."""

import numpy as np
from common import LINE_STYLES, Demo

import fevege

demo = Demo(__file__, __doc__)
MODEL = {"name": "gilad", "units": "scaled", "preset": "section3"}
RANGE = (0.1, 2.2)
plane = fevege.Case(domain={"size": [60, 60], "periodic": True, "resolution": 0.4}, model=MODEL, time={"end": 0})

uniform = fevege.stability(plane, "model.p", RANGE)
of_bare = [point.value for point in uniform.points if max(point.state["woody"], point.state["herb"]) < 1e-5]
of_woody = {point.kind: point for point in uniform.points if point.state["woody"] > 0.01 and not point.state["herb"]}
p_herb, fold, turing = min(of_bare), of_woody["fold"], of_woody["turing"]
demo.report("p_b2", p_herb, 0.41, 0.41)
demo.report("p_b1", max(of_bare), 1, 1)
demo.report("p_SDN", fold.value, independent=0.652722)
demo.report("p_T", turing.value, independent=1.72377)
demo.report("k_c", k_c := turing.details["wavenumber"], independent=0.603664)


def spots(name: str, rains: np.ndarray) -> list[tuple[float, int, float, float]]:
    """Change the rain in stages, sowing the herb anew in each; gives p, the patch count and the largest biomasses.

    The paper does not give the spots' spacing. This is one cell of the hexagonal lattice with the wavenumber k_c.
    """
    width, height, stage = 4 * np.pi / k_c / np.sqrt(3), 4 * np.pi / k_c, 30 if demo.quick else 100
    events = [{"time": stage * index + 1, "set": {"p": p}, "sow": {"herb": 1e-3}} for index, p in enumerate(rains)]
    case = fevege.Case(
        domain={"size": [width, height], "periodic": True, "resolution": 0.7 if demo.quick else 0.35},
        model=MODEL | {"p": rains[0]},
        initial={"woody": f"0.6*exp(cos({k_c}*y) + 2*cos(2*pi*x/{width})*cos({k_c}*y/2) - 3)"},
        time={"end": stage * len(rains)},
        events=events,
        output={"every": stage, "overview": False},
    )
    results = fevege.run(case, demo.folder / name, overwrite=True, progress=False)
    return [
        (
            p,
            fevege.measure(results, field="woody", time=time).patch_count,
            results.field("woody", time).max(),
            results.field("herb", time).max(),
        )
        for p, time in zip(rains, results.times[1:], strict=True)
    ]


stages = spots("drier", np.linspace(0.6, 0.2, 3 if demo.quick else 21))
if not demo.quick:
    stages += spots("wetter", np.linspace(0.7, 2, 14))
spotted = np.array(sorted((p, woody, herb) for p, count, woody, herb in stages if count == 2 and woody > 0.1))
demo.report("lowest p tried with spots", spotted[0, 0])
demo.report("highest p tried with spots", spotted[-1, 0])
mixed = spotted[spotted[:, 2] > 0.01, 0]
demo.report("herb among the spots", f"p = {mixed[0]:.2f} to {mixed[-1]:.2f}" if len(mixed) else "none", "at middling p")

figure = demo.figure(12, 4.8)
panels = figure.subplot_mosaic("ab;ac", width_ratios=[3, 2])
table = uniform.table
for branch in {row["branch"] for row in table}:
    p, woody, herb, stable = np.array(
        [
            [row[key] for key in ("value", "mean_woody", "mean_herb", "stable")]
            for row in table
            if row["branch"] == branch
        ]
    ).T
    if woody.any() and herb.any():
        demo.report("stable states on the mixed branch", stable.sum(), 0)
        continue
    label, colour = ("uniform woody", "C2") if woody.any() else ("uniform herb", "C1") if herb.any() else ("bare", "k")
    panels["a"].plot(p, woody + herb, "--", color=colour, linewidth=1)
    panels["a"].plot(p, np.where(stable, woody + herb, np.nan), color=colour, linewidth=2.5, label=label)
panels["a"].plot(spotted[:, 0], spotted[:, 1], "C0o-", markersize=4, label="spots: largest woody")
panels["a"].plot(spotted[:, 0], spotted[:, 2], "C4s-", markersize=4, label="spots: largest herb")
for name, point in ("$p_{SDN}$", fold), ("$p_T$", turing):
    panels["a"].plot(*(place := (point.value, point.state["woody"])), "ko")
    panels["a"].annotate(name, place, (8, -14), textcoords="offset points")
panels["a"].set(xlabel="p", ylabel="biomass", title="Fig. 2: solid is stable, dashed unstable")
figure.legend(loc="outside lower center", ncols=5)

k = np.linspace(0, 1.2, 61)
for panel, threshold, change, pick in ("b", p_herb, 0.01, min), ("c", turing.value, 0.15, max):
    for side in [0] if demo.quick else [-1, 0, 1]:
        p = threshold + change * side
        states = fevege.stability(plane.with_settings({"model.p": p})).states
        state = pick((each for each in states if not each.fields["herb"]), key=lambda each: each.fields["woody"])
        panels[panel].plot(k, state.dispersion(k).real, LINE_STYLES[side], label=f"p = {p:.3f}")
    panels[panel].axhline(0, color="k", linewidth=0.5)
    panels[panel].legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
panels["b"].set(ylabel="growth rate", title="Fig. 3a: bare soil")
panels["c"].set(xlabel="k", ylabel="growth rate", ylim=(-0.8, 0.2), title="Fig. 3b: uniform woody")
demo.save(figure)
