"""How a projection's members start, and how their rain changes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from scipy import ndimage

from fevege.case.case import Case
from fevege.case.sources import Map, Record
from fevege.errors import InputError
from fevege.models.base import Definition
from fevege.patterns.layer import Layer, heading
from fevege.results.rasters import Grid, write_geotiff
from fevege.terrain.site import read_site


def rain_settings(case: Case, factor: float, over: float) -> dict[str, Any]:
    """What multiplies the case's rain by `factor`: at once, or linearly `over` some time."""
    definition = Definition(case.model)
    supplies = [each.gains["rain"] for each in definition.equations if "rain" in each.gains]
    named = [symbol for symbol in definition.values if symbol in supplies or symbol.name == "rain"]
    if not (symbols := named or [symbol for symbol in definition.values if symbol.name == "p"]):
        raise InputError(
            f'the model {case.model.name} has no parameter that is a gain named "rain", so its rain cannot be changed'
        )
    settings: dict[str, Any] = {}
    for symbol in symbols * (factor != 1):
        key, source = f"model.{symbol.name}", definition.values[symbol]
        change = f"(1 + {factor - 1!r} * min(t / {over!r}, 1))" if over else repr(factor)
        if isinstance(source, float | str):
            settings[key] = source * factor if isinstance(source, float) and not over else f"({source}) * {change}"
        elif over:
            raise InputError(f"--over: {key} must be a number or a formula to change gradually; leave --over out")
        elif isinstance(source, Map | Record):
            settings[f"{key}.scale"] = source.scale * factor
        else:
            settings[f"{key}.mean"] = source.mean * factor
    return settings


@dataclass(frozen=True)
class CoverMap:
    """The share of each pixel that is covered, NaN where it is not known."""

    observed: Layer
    placed: Layer
    """The same pixels where the site has them. Under a plane, their south-west corner is the origin."""

    def write(self, path: Path) -> None:
        """A gap is filled with the mirror image of the pattern beside it, so that water arrives there as it would."""
        values, layer = self.placed.values.astype(np.float32), self.placed
        nearest = ndimage.distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
        mirrored = np.clip(2 * nearest - np.indices(values.shape), 0, np.reshape(values.shape, (2, 1, 1)) - 1)
        filled: Any = np.nan_to_num(values[*mirrored], nan=float(np.nanmean(values)))
        write_geotiff(
            path, Grid(layer.transform, values.shape), layer.metric_crs.map_crs, ["cover"], ["1"], [filled[None]]
        )


def on_the_map(case: Case, cover: Layer, downhill: float | None) -> tuple[Case, CoverMap]:
    """The case on a site that the map covers. A rectangle or a transect becomes a plane as large as the map."""
    if cover.is_line:
        raise InputError("--observed: a projection starts from a map, and this is a line")
    site = read_site(case.domain)
    cover = cover.holding(cover.values.astype(float)).coarsened(site.resolution / 2)
    if not case.domain.is_plane or case.domain.size is None:
        if downhill is not None or site.dimension == 1:
            raise InputError(
                "--downhill is for a plane, and this case has a ground of its own; give a 2-D one with --case"
            )
        return case, CoverMap(cover, cover)
    steepness = float(np.linalg.norm(site.slope))
    if downhill is None and site.dimension == 1 and steepness:
        raise InputError(
            "the fit's case is a transect: say with --downhill DEGREES which way the map falls, or give a 2-D --case"
        )
    (south, east), slope = cover.steps, site.slope if site.dimension == 2 else np.zeros(2)
    if not (east[0] > 20 * abs(east[1]) and -south[1] > 20 * abs(south[0])):
        raise InputError("--observed: the map is not north-up, so it needs a case with a DEM")
    (tall, wide), (rows, columns) = cover.spacing.tolist(), cover.values.shape
    tables: dict[str, Any] = dict(case) | {
        "initial": {},
        "events": [each for each in case.events if not each.is_given],
        "boundaries": [],
    }
    tables["output"] = case.output.model_copy(update={"sections": []})
    tables["domain"] = {
        "size": [wide * columns, tall * rows],
        "slope": (slope if downhill is None else -steepness * heading(downhill)).tolist(),
        "resolution": site.resolution,
        "periodic": True,
    }
    return Case(**tables), CoverMap(cover, Layer(cover.values, Affine(wide, 0, 0, 0, -tall, tall * rows)))


def start_settings(path: Path, row: dict[str, float], plants: list[str]) -> dict[str, Any]:
    """Covered ground has each species' mean density in the bands of this member's own run."""
    densities = {name: row.get(f"mean_{name}", math.nan) / (row.get("cover") or math.nan) for name in plants}
    for name in (name for name, density in densities.items() if not 0 <= density < math.inf):
        raise InputError(
            f"the fit's ensemble.csv has no usable mean_{name} and cover; is this case of the fit's model?"
        )
    return {f"initial.{name}": {"file": str(path), "scale": density} for name, density in densities.items()}
