"""Rietkerk et al. (2002), with surface water running down the real ground. It uses only the public API."""

from __future__ import annotations

from typing import ClassVar

from fevege import Diffusion, Drift, Equation, Field, Model, Parameter, parameter

_DAYS = 365


class Rietkerk(Model):
    """Plants, soil water and surface water. Defaults are the daily values that are usually quoted, times 365."""

    name: ClassVar[str] = "rietkerk"

    rain: Parameter = parameter(None, "mm/yr", "precipitation", symbol="R")
    efficiency: Parameter = parameter(10, "g/m2/mm", "biomass gained from water", symbol="c")
    uptake: Parameter = parameter(
        0.05 * _DAYS, "mm*m2/g/yr", "greatest water uptake per unit of biomass", symbol="g_max"
    )
    uptake_water: Parameter = parameter(5, "mm", "soil water that gives half of it", symbol="k_1", positive=True)
    mortality: Parameter = parameter(0.25 * _DAYS, "1/yr", "rate of biomass loss", symbol="d")
    dispersal: Parameter = parameter(0.1 * _DAYS, "m2/yr", "seed dispersal", symbol="D_p")
    infiltration: Parameter = parameter(0.2 * _DAYS, "1/yr", "infiltration rate under dense plants", symbol="alpha")
    bare_infiltration: Parameter = parameter(0.2, "1", "share of that rate on bare soil", symbol="W_0", maximum=1)
    infiltration_biomass: Parameter = parameter(
        5, "g/m2", "biomass that gives half the gain in infiltration", symbol="k_2", positive=True
    )
    evaporation: Parameter = parameter(0.2 * _DAYS, "1/yr", "rate of evaporation and drainage", symbol="r_w")
    soil_diffusion: Parameter = parameter(0.1 * _DAYS, "m2/yr", "lateral diffusion of soil water", symbol="D_w")
    surface_diffusion: Parameter = parameter(100 * _DAYS, "m2/yr", "diffusion of surface water", symbol="D_o")
    speed: Parameter = parameter(10 * _DAYS, "m/yr", "speed of surface water on the reference slope", symbol="v")
    reference_slope: Parameter = parameter(0.01, "1", "the speed is in proportion to the slope", positive=True)

    def equations(self) -> list[Equation]:
        plants = Field("biomass", "biomass", "g/m2")
        soil, surface = Field("soil_water", "soil_water", "mm"), Field("surface_water", "surface_water", "mm")
        uptake, half = self.uptake * soil / (soil + self.uptake_water) * plants, self.infiltration_biomass
        infiltration = {
            "infiltration": self.infiltration * surface * (plants + half * self.bare_infiltration) / (plants + half)
        }
        return [
            Equation(
                plants,
                {"growth": self.efficiency * uptake},
                {"mortality": self.mortality * plants},
                Diffusion(self.dispersal),
            ),
            Equation(
                soil,
                infiltration,
                {"evaporation": self.evaporation * soil, "uptake": uptake},
                Diffusion(self.soil_diffusion),
            ),
            Equation(
                surface,
                {"rain": self.rain},
                infiltration,
                Drift(self.speed / self.reference_slope, self.surface_diffusion),
            ),
        ]
