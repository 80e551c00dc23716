"""One state of a run, reduced to what a picture needs."""

from __future__ import annotations

from dataclasses import dataclass

from fevege.support.arrays import Floats

PICTURE_PIXELS, OVERVIEW_PIXELS = 700, 500  # along a site's longer side
STORM_MAPS = {"greatest_depth": "depth", "net_run_on": "gain"}
"""What a run that resolves storms writes after its fields, and the kind of each."""


@dataclass(frozen=True)
class Label:
    """A field's name, unit and kind."""

    name: str
    unit: str
    kind: str

    def __str__(self) -> str:
        return with_unit(
            self.name if self.kind == "biomass" else self.name.replace("run_on", "run-on").replace("_", " "), self.unit
        )


def with_unit(text: str, unit: str) -> str:
    return text if unit == "1" else f"{text} ({unit.replace('m2', 'm²')})"


def moment(time: float, unit: str, since: float | None = None) -> str:
    start = "" if since in (None, time) else f"{since:.6g} to "
    return f"t = {start}{time:.6g}" + ("" if unit == "1" else f" {unit}")


@dataclass(frozen=True)
class Scene:
    """North-up images [field, row, column] over `extent`; or, on an interval, lines [field, point] over `x`."""

    time: float
    labels: list[Label]
    fields: Floats
    ground: Floats
    extent: tuple[float, float, float, float]
    """West, east, south, north."""
    length_unit: str
    time_unit: str
    x: Floats | None = None

    def of_kind(self, *kinds: str) -> list[tuple[Label, Floats]]:
        return [pair for pair in zip(self.labels, self.fields, strict=True) if pair[0].kind in kinds]

    @property
    def when(self) -> str:
        return moment(self.time, self.time_unit)
