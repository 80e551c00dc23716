"""Runoff carries seeds downhill, which slows the climb of a band. The parameters are illustrative."""

from dataclasses import replace

import matplotlib as mpl
import numpy as np
from common import Demo
from field_shrub import shrubland

import fevege
from fevege import Diffusion, Drift, Equation, Field, Parameter, parameter


class Seeded(fevege.Gilad):
    """The shrub sheds a part of its biomass as seeds, which move with the surface water until they settle."""

    seeding: Parameter = parameter(0.2, "1/yr", "rate at which biomass is shed as seeds")
    settling: Parameter = parameter(10, "1/yr", "rate at which seeds become plants")
    carried: Parameter = parameter(0, "1", "the seeds' speed over the water's")

    def equations(self) -> list[Equation]:
        plants, soil, surface = super().equations()
        seeds, depth = Field("seeds", "other", "kg/m2"), surface.field
        shed, settled = {"seeding": self.seeding * plants.field}, {"settling": self.settling * seeds}
        ease = self.carried * 2 * self.runoff_conductance  # the water's velocity is -2 D_H grad(H + 1000 Z)
        moving = [Drift(1000 * ease), Diffusion(ease * seeds, of=depth), Diffusion(self.species["shrub"].dispersal)]
        plants = replace(plants, gains={**plants.gains, **settled}, losses={**plants.losses, **shed})
        return [plants, Equation(seeds, shed, settled, moving), soil, surface]


demo = Demo(__file__, __doc__)
figure = demo.figure(9, 3.4)
shapes, speeds = figure.subplots(1, 2)
shares, found = np.linspace(0, 1, 3 if demo.quick else 6), []
for share in shares:
    entries = shrubland(rain=140, carried=float(share))
    del entries["name"]
    case = fevege.Case(
        domain={"size": [20.0], "periodic": True, "slope": [0.045], "resolution": 1.0 if demo.quick else 0.5},
        model=Seeded(**entries),
        initial={"shrub": "0.3*exp(2*(cos(2*pi*x/20) - 1))"},
        time={"end": 40},
        solver={"method": "galerkin"},
    )
    simulation = fevege.Simulation(case)
    simulation.advance(case.time.end)
    found.append(simulation.find_steady_state()[0])
    demo.report(f"uphill speed with {share:.0%} of the water's speed (m/yr)", found[-1])
    x, shrub = simulation.points[:, 0], simulation.fields["shrub"]
    offsets = np.linspace(-10, 10, 200)
    colour = mpl.colormaps["viridis"](0.85 * share)
    shapes.plot(offsets, simulation.at("shrub", x[shrub.argmax()] + offsets), color=colour, label=f"{share:.0%}")
shapes.set(xlabel="distance uphill from the crest (m)", ylabel="shrub (kg/m²)")
shapes.legend(title="seeds' speed", loc="upper right")
speeds.plot(100 * shares, found, "o-")
speeds.axhline(0, color="0.6", linewidth=0.8)
speeds.set(xlabel="seeds' speed (% of the water's)", ylabel="band's uphill speed (m/yr)")
demo.save(figure)
