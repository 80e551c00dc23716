"""Gilad, Shachak & Meron (2007), Fig. 9: a clear-cut breaks bands on a slope into spots, which a herb can invade.

The paper does not say how many bands it starts from. Six are stable until they are cut, and seven are not.
"""

from typing import Any

from common import Demo
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

import fevege

demo = Demo(__file__, __doc__)
MODEL = {"name": "gilad", "units": "scaled", "preset": "fig9"}
WOODY_ONLY = MODEL | {"species": {"herb": False}}
WIDTH, END = (20, 40) if demo.quick else (60, 400)


def bands(count: int) -> dict[str, Any]:
    return {"woody": f"0.3*exp(2*(cos(2*pi*{count}*x/60) - 1))"}


def hillside(name: str, model: dict[str, Any], initial: dict[str, Any], end: float, **tables: Any) -> fevege.Results:
    case = fevege.Case(
        domain={"size": [60, WIDTH], "periodic": True, "slope": [0.268, 0], "resolution": 0.6 if demo.quick else 0.3},
        model=model,
        initial=initial,
        time={"end": end},
        output={"every": end / 4, "overview": False},
        **tables,
    )
    return fevege.run(case, demo.folder / name, overwrite=True, progress=False)


def draw(panel: Axes, results: fevege.Results, name: str, time: float, title: str) -> ScalarMappable:
    colours, top = ("Greens", 0.8) if name == "woody" else ("Oranges", 0.4)
    x, y = results.points.T
    panel.set(title=title, xlabel="y", ylabel="x; uphill is up", aspect="equal", xmargin=0, ymargin=0)
    panel.label_outer()
    values = results.field(name, time)
    return panel.tripcolor(y, x, results.cells, values, cmap=colours, vmin=0, vmax=top, shading="gouraud")


one_of_four = fevege.Case(
    domain={"size": [15], "periodic": True, "slope": [0.268], "resolution": 0.05},
    model=WOODY_ONLY | {"root_dimension": 2},
    initial=bands(4),
    time={"end": 30},
    continuation={"eigenvalues": 0, "step": 0.5},
)
branch = fevege.continuation(one_of_four, "model.p", (1.5, 1.7), demo.folder / "speed", overwrite=True, progress=False)
speed = min(branch.table, key=lambda row: abs(row["value"] - 1.6))["speed"]
demo.report("uphill speed of four bands", speed, independent=0.011409)

# Bands: the independent patches and mean biomass at t = 400, and herb when sown in intact bands and after the cut.
INDEPENDENT = {7: (26, 0.1021, "-", "0.285, sown at t = 800"), 6: (12, 0.1151, 0.000113, 0.374)}
counts = [7] if demo.quick else [7, 6]
figure = demo.figure(13, 2.8 * len(counts) + 1)
grid = figure.subplots(len(counts), 5, squeeze=False)
for panels, count in zip(grid, counts, strict=True):
    patches, mean, herb_before, herb_after = INDEPENDENT[count]
    intact = hillside(f"{count}-intact", WOODY_ONLY, bands(count), 30)
    x = 60 * ((count + 1) // 2) / count
    event = {"time": 0, "clear": True, "bounds": [x - 4, WIDTH / 2 - 5, x + 4, WIDTH / 2 + 5]}
    cut = hillside(f"{count}-cut", WOODY_ONLY, {"from_run": intact.folder}, END, events=[event])
    found = fevege.measure(cut, threshold=0.3)
    demo.report(f"{count} bands, patches after the cut", found.patch_count, "spots only", patches)
    demo.report(f"{count} bands, area of the largest patch", found.largest_patch_size)
    demo.report(f"{count} bands, mean woody after the cut", found.mean, independent=mean)
    for name, start, paper, herb in ("before", intact, "absent", herb_before), ("after", cut, "present", herb_after):
        sown = hillside(f"{count}-sown-{name}", MODEL, {"from_run": start.folder, "herb": 0.01}, 40)
        demo.report(f"{count} bands, herb sown {name} the cut", sown.field("herb").max(), paper, herb)
    for panel, time in zip(panels, cut.times[[0, 1, 2, 4]], strict=False):
        woody_colours = draw(panel, cut, "woody", time, f"{count} bands, t = {time:g}")
    herb_colours = draw(panels[4], sown, "herb", 40, "herb, 40 after sowing")
figure.colorbar(woody_colours, ax=grid[:, :4], location="bottom", shrink=0.4, aspect=25, label="woody biomass")
figure.colorbar(herb_colours, ax=grid[:, 4], location="bottom", aspect=14, label="herb biomass")
demo.save(figure)
