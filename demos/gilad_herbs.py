"""Gilad, Shachak & Meron (2007), Figs. 10 and 11: where herbs that suffer from shade or from grazing can live.

The paper gives no initial states, so the shrubs' places are this script's choice.
"""

from typing import Any

import numpy as np
from common import Demo
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from scipy.interpolate import griddata

import fevege

demo = Demo(__file__, __doc__)
COLOURS = {"woody": "forestgreen", "shade_sensitive": "goldenrod", "grazing_sensitive": "purple"}
HERBS = ("shade_sensitive", "grazing_sensitive")


def grown(domain: dict[str, Any], model: dict[str, Any], initial: dict[str, Any], end: float) -> fevege.Simulation:
    model = {"name": "gilad", "units": "scaled"} | model
    case = fevege.Case(domain=domain | {"periodic": True}, model=model, initial=initial, time={"end": end})
    simulation = fevege.Simulation(case)
    simulation.advance(end)
    return simulation


def report(simulation: fevege.Simulation, herb: str, where: str, paper: str) -> None:
    biomass, woody = simulation.fields[herb], simulation.fields["woody"]
    for place, inside in ("under shrubs", woody > 0.3), ("in the open", woody < 1e-3):
        expected = "present" if place == paper else "absent"
        demo.report(f"{herb} {place}, {where}", biomass[inside].max(), expected)


figure = demo.figure(12, 7)
panels = figure.subplot_mosaic("aabb;cdee")

# Each herb meets the shrub alone, in a run with its own line style. The wet patch later opens into a ring, so it is shown early.
square = {"size": [60, 60], "resolution": 1.5 if demo.quick else 0.34}
DRY_END = 20 if demo.quick else 100
x = np.linspace(0.5, 59.5, 300)
for panel, p, end, habitats in ("a", 0.25, DRY_END, ("", "under shrubs")), ("b", 0.6, 20, ("in the open", "")):
    for herb, other, paper, style in zip(HERBS, HERBS[::-1], habitats, ("-", "--"), strict=True):
        initial = {"woody": "0.5*exp(-((x-30)**2 + (y-30)**2)/18)", herb: 0.01}
        simulation = grown(square, {"preset": "fig10", "p": p, "species": {other: False}}, initial, end)
        report(simulation, herb, f"p = {p}", paper)
        for name in "woody", herb:
            profile = griddata(simulation.points, simulation.fields[name], (x, x))
            panels[panel].plot((x - 30) * np.sqrt(2), profile, style, color=COLOURS[name])
    panels[panel].set(xlabel="distance along the diagonal", ylabel="biomass", title=f"Fig. 10: p = {p}, t = {end}")

strip = [(7.5 + 15 * column + 7.5 * row, 7.5 + 15 * row) for column in range(4) for row in range(2)]
for panel, name, size, centres, habitats in (
    ("c", "sparse", [30, 60], [(7.5, 15), (22.5, 45)], ("in the open", "")),
    ("d", "dense", [15, 30], [(3.75, 7.5), (11.25, 22.5)], ("", "under shrubs")),
    ("e", "mixed", [120, 30], [*strip, (93.75, 15)], ("in the open", "under shrubs")),
):
    if demo.quick and name == "mixed":
        continue
    shrubs = "+".join(f"0.5*exp(-((x-{x})**2 + (y-{y})**2)/8)" for x, y in centres)
    domain = {"size": size, "resolution": 0.75 if demo.quick else 0.25}
    initial = {"woody": shrubs} | dict.fromkeys(HERBS, 0.01)
    simulation = grown(domain, {"preset": "fig11"}, initial, 20 if demo.quick else 100)
    for herb, paper in zip(HERBS, habitats, strict=True):
        report(simulation, herb, name, paper)
    pixel = domain["resolution"]
    places = np.stack(np.meshgrid(np.arange(0, max(60, size[0]), pixel), np.arange(0, 60, pixel)), axis=-1) % size
    picture = np.ones((*places.shape[:2], 3))
    for species, colour in COLOURS.items():
        share = griddata(simulation.points, simulation.fields[species], places, method="nearest") / 0.3
        picture += np.clip(share, 0, 1)[..., None] * (to_rgb(colour) - picture)
    panels[panel].imshow(picture, origin="lower", extent=(0, max(60, size[0]), 0, 60))
    panels[panel].set(xlabel="x", ylabel="y", title=f"Fig. 11: {name}")
handles = [Patch(color=colour, label=name.replace("_", "-")) for name, colour in COLOURS.items()]
figure.legend(
    handles=handles, loc="outside lower center", ncols=3, title="In the maps, full colour is a biomass of 0.3"
)
demo.save(figure)
