"""Klausmeier (1999), with the water running down the real ground. It uses only the public API."""

from __future__ import annotations

from typing import ClassVar

from fevege import Diffusion, Drift, Equation, Field, Model, Parameter, parameter


class Klausmeier(Model):
    """Plants and one layer of water. Defaults are the values that are usually quoted for grass."""

    name: ClassVar[str] = "klausmeier"

    rain: Parameter = parameter(None, "mm/yr", "precipitation", symbol="A")
    evaporation: Parameter = parameter(4, "1/yr", "evaporation rate", symbol="L")
    uptake: Parameter = parameter(100, "m4/kg2/yr", "water uptake per squared biomass", symbol="R")
    efficiency: Parameter = parameter(0.003, "kg/m2/mm", "biomass gained from water", symbol="J")
    mortality: Parameter = parameter(1.8, "1/yr", "rate of biomass loss", symbol="M")
    dispersal: Parameter = parameter(1, "m2/yr", "seed dispersal", symbol="D")
    speed: Parameter = parameter(365, "m/yr", "speed of water on the reference slope", symbol="V")
    reference_slope: Parameter = parameter(0.01, "1", "the speed is in proportion to the slope", positive=True)
    water_diffusion: Parameter = parameter(0, "m2/yr", "diffusion of water, which the original lacks")

    def equations(self) -> list[Equation]:
        plants, water = Field("biomass", "biomass", "kg/m2"), Field("surface_water", "surface_water", "mm")
        uptake = self.uptake * water * plants**2
        downhill = Drift(self.speed / self.reference_slope, self.water_diffusion)
        return [
            Equation(
                plants,
                {"growth": self.efficiency * uptake},
                {"mortality": self.mortality * plants},
                Diffusion(self.dispersal),
            ),
            Equation(water, {"rain": self.rain}, {"evaporation": self.evaporation * water, "uptake": uptake}, downhill),
        ]
