"""Nathan, Meron & von Hardenberg (2013), Figs. 1-3: the states of each species alone, and a coarse map of both.

The map follows each column upwards from a pattern of engineers, so it shows one of the states that are stable there.
"""

import numpy as np
from common import Demo
from matplotlib.axes import Axes

import fevege

demo = Demo(__file__, __doc__)
CASE = fevege.Case(
    domain={"size": [400.0], "periodic": True, "resolution": 2.0 if demo.quick else 1.0},
    model={"name": "nathan", "units": "scaled", "p": 0.88, "c2": 1.2},
    initial={"engineer": "0.5*exp(-((x%100 - 50)/10)**2)", "soil_water": 1, "surface_water": 0.1},
    time={"end": 500},
    continuation={"eigenvalues": 0 if demo.quick else 8},
)
STATES = {  # with the colour and the marker of each
    "bare": ("0.7", "s"),
    "uniform engineer": ("C3", "D"),
    "uniform rival": ("C1", "o"),
    "engineer pattern": ("C2", "^"),
    "steady coexistence": ("C0", "P"),
    "unsteady coexistence": ("C4", "*"),
}
STAY = 300 if demo.quick else 2000


def curve(axes: Axes, rows: list[dict], name: str, colour: str) -> None:
    p, mean = [row["value"] for row in rows], [row[f"mean_{name}"] for row in rows]
    axes.plot(p, mean, "--", color=colour, lw=0.8)
    axes.plot(p, np.where([row["stable"] for row in rows], mean, np.nan), color=colour, lw=2)


def alone(axes: Axes, name: str, other: str, settings: dict[str, float]) -> list[fevege.Bifurcation]:
    found = fevege.stability(CASE.with_settings(settings), "model.p", (0.4, 1.6))
    rows = [row for row in found.table if row[f"mean_{other}"] == 0]
    for branch in {row["branch"] for row in rows}:
        own = [row for row in rows if row["branch"] == branch]
        curve(axes, own, name, "C3" if own[1][f"mean_{name}"] else "k")
    axes.set(xlabel="p", ylabel=f"mean {name}")
    return found.points


def column(p: float, growth_rates: list[float]) -> list[str]:
    """Each step in c2 starts from the last state, with a little of both species added at random."""
    events = [{"time": STAY * (step + 1), "set": {"c2": c2}} for step, c2 in enumerate(growth_rates)]
    settings = {"model.p": p, "domain.resolution": 2.0, "events": events, "time.end": STAY * (len(events) + 1)}
    simulation, random, states = fevege.Simulation(CASE.with_settings(settings)), np.random.default_rng(0), []
    simulation.advance(STAY)
    for event in events:
        fields, count = simulation.fields, simulation.vertices
        simulation.set_fields({name: fields[name] + 0.01 * random.random(count) for name in ("engineer", "rival")})
        late = []
        for time in event["time"] + STAY * np.linspace(0.75, 1, 11):
            simulation.advance(time)
            late.append(simulation.mean("rival"))
        engineer, rival = simulation.mean("engineer") > 1e-3, max(late) > 1e-3
        if engineer and rival:
            states.append("unsteady coexistence" if np.ptp(late) > 0.05 * max(late) else "steady coexistence")
        elif engineer:
            states.append("engineer pattern" if np.ptp(simulation.range("engineer")) > 0.05 else "uniform engineer")
        else:
            states.append("uniform rival" if rival else "bare")
    return states


figure = demo.figure(12, 7)
axes = figure.subplot_mosaic("ac;bc")
points = alone(axes["a"], "rival", "engineer", {})
onset = min(point.value for point in points if point.kind == "transcritical")
demo.report("p_b2 at c2 = 1.2", onset, 1 / 1.2, 1 / 1.2)
axes["a"].set_title("Fig. 1: the rival alone (dashed: unstable)")

# A rival that cannot grow has no say in stability, so this is the paper's model of one species.
points = alone(axes["b"], "engineer", "rival", {"model.c2": 0})
p_pat = max(point.value for point in points if point.kind == "turing")
demo.report("p_pat", p_pat, 1.23, 1.229885)
case = CASE.with_settings({"model.c2": 0})
four = fevege.continuation(case, "model.p", (0.4, 1.6), demo.folder / "four", overwrite=True, progress=False)
folds = [point["value"] for point in four.points if point["kind"] == "fold"]
demo.report("four patches, lower fold", min(folds), independent=0.583223)
demo.report("four patches, upper fold", max(folds), independent=1.359762)
curve(axes["b"], four.table, "engineer", "C2")
axes["b"].set_title("Fig. 2: the engineer alone, uniform and in four patches")

rains = [0.5, 1.3] if demo.quick else [0.5, 0.7, 0.9, 1.1, 1.25, 1.46, 1.6]
growth_rates = [0.95, 1.6] if demo.quick else [0.95, 1.01, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4]
grid = {(p, c2): state for p in rains for c2, state in zip(growth_rates, column(p, growth_rates), strict=True)}
for state, (colour, marker) in STATES.items():
    if places := [place for place in grid if grid[place] == state]:
        axes["c"].scatter(*np.transpose(places), s=220, c=colour, marker=marker, label=state)
        demo.report(f"{state} at (p, c2)", " ".join(map(str, places)))
c2 = np.linspace(0.9, max(growth_rates) + 0.05)
axes["c"].plot(1 / c2, c2, "k--", [p_pat, p_pat], [0.9, 1], "k--", [0.4, 1.7], [1, 1], "k--", lw=0.8)
axes["c"].vlines([min(folds), max(folds)], c2[0], c2[-1], "k", ":")
axes["c"].set(xlabel="p", ylabel="c2", title="Fig. 3 (dashed: limits of uniform states; dotted: folds)")
figure.legend(loc="outside lower right", ncols=3, markerscale=0.6)
demo.save(figure)
