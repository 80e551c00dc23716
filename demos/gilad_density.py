"""Gilad, Shachak & Meron (2007), Figs. 7 and 8: crowded shrubs shelter a herb that scattered ones exclude.

The paper gives no initial states. The lattices are those of the independent solution, and the group is a choice.
"""

import numpy as np
from common import Demo
from matplotlib.axes import Axes
from scipy.interpolate import griddata

import fevege

demo = Demo(__file__, __doc__)
YEAR = 1.2


def planted(size: list[float], centres: list[tuple[float, float]], resolution: float) -> fevege.Simulation:
    return fevege.Simulation(
        fevege.Case(
            domain={"size": size, "periodic": True, "resolution": resolution},
            model={"name": "gilad", "units": "scaled", "preset": "fig7"},
            initial={"woody": "+".join(f"0.5*exp(-((x-{x})**2 + (y-{y})**2)/8)" for x, y in centres), "herb": 0.01},
            time={"end": 0},
        )
    )


def herb_under_shrubs(simulation: fevege.Simulation) -> float:
    return simulation.fields["herb"][simulation.fields["woody"] > 0.3].max()


def draw(panels: list[Axes], simulation: fevege.Simulation, title: str) -> None:
    """Repeat the periodic cell over the paper's square."""
    places = (
        np.stack(np.meshgrid(*[np.linspace(0, 60, 100 if demo.quick else 300)] * 2), axis=-1)
        % simulation.case.domain.size
    )
    for panel, name, colours, top in zip(panels, ("woody", "herb"), ("Greens", "Oranges"), (0.8, 0.35), strict=True):
        values = griddata(simulation.points, simulation.fields[name], places, method="nearest")
        panel.imshow(values, colours, vmin=0, vmax=top, origin="lower", extent=(0, 60, 0, 60))
        panel.set(xlabel="x", ylabel="y")
        panel.label_outer()
    panels[0].set_title(title)


figure = demo.figure(13.6, 5.1)
columns = figure.subplots(2, 5).T
for panels, name, spacing, paper, under, mean in (
    (columns[0], "sparse", 30, "absent", 8.2e-6, 0.193),
    (columns[1], "dense", 15, "present", 0.1556, 0.00304),
):
    centres = [(spacing / 4, spacing / 2), (3 * spacing / 4, 3 * spacing / 2)]
    simulation = planted([spacing, 2 * spacing], centres, 0.5 if demo.quick else 0.175)
    simulation.advance(60 if demo.quick else 100)
    demo.report(f"herb under {name} shrubs", herb_under_shrubs(simulation), paper, under)
    demo.report(f"mean herb among {name} shrubs", simulation.mean("herb"), independent=mean)
    draw(panels, simulation, f"Fig. 7: {name}")

ring = 12 * np.exp(2j * np.pi * np.arange(6) / 6)
simulation = planted([60, 60], [(30 + z.real, 30 + z.imag) for z in (0, *ring)], 0.8 if demo.quick else 0.3)
for panels, years in zip(columns[2:], (2, 4, 6) if demo.quick else (50, 400, 1500), strict=True):
    simulation.advance(years * YEAR)
    radius, (woody, herb, *_) = np.hypot(*(simulation.points - 30).T), simulation.fields.values()
    outer = woody * (radius > 6)
    demo.report(f"radius of the group, year {years}", simulation.mean(outer * radius) / simulation.mean(outer))
    demo.report(f"herb under the outer shrubs, year {years}", herb[outer > 0.3].max(initial=0))
    demo.report(f"herb under the middle shrub, year {years}", herb[woody - outer > 0.3].max(initial=0))
    draw(panels, simulation, f"Fig. 8: year {years}")
for row, name in zip(columns.T, ("woody", "herb"), strict=True):
    figure.colorbar(row[0].images[0], ax=row, label=f"{name} biomass", shrink=0.9, pad=0.02)
demo.save(figure)
