"""Models of a user's own, for `--plugin`."""

import fevege


@fevege.register
class Explosion(fevege.Model):
    """Reaches infinity at t = 1 / (rate * its start)."""

    name = "explosion"
    rate: fevege.Parameter = fevege.parameter(1, "m2/kg/yr", "growth")

    def equations(self):
        plants = fevege.Field("plants", "biomass", "kg/m2")
        return [fevege.Equation(plants, {"growth": self.rate * plants**2}, transport=fevege.Diffusion(1))]


@fevege.register
class Brusselator(fevege.Model):
    """Its uniform state (a, b / a) has a Hopf point at b = 1 + a^2, and a Turing point at b = (1 + a / sqrt(d))^2."""

    name = "brusselator"
    a: fevege.Parameter = fevege.parameter(2, "1", "supply")
    b: fevege.Parameter = fevege.parameter(2, "1", "conversion")
    d: fevege.Parameter = fevege.parameter(8, "1", "diffusion of v")

    def equations(self):
        u, v = fevege.Field("u", "biomass"), fevege.Field("v", "other")
        return [
            fevege.Equation(
                u, {"supply": self.a, "catalysis": u**2 * v}, {"loss": (self.b + 1) * u}, fevege.Diffusion(1)
            ),
            fevege.Equation(v, {"conversion": self.b * u}, {"catalysis": u**2 * v}, fevege.Diffusion(self.d)),
        ]
