"""What is to be measured, from a run, from files or from an array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyproj
from affine import Affine
from rasterio.windows import Window

from fevege.errors import InputError
from fevege.patterns import artefacts, imagery
from fevege.patterns.image_file import BandRoles, ImageFile, require_size
from fevege.patterns.layer import Layer, regridded
from fevege.patterns.vegetation import Pixels, appearance, shade
from fevege.results.cover import cover_threshold
from fevege.results.results import Results
from fevege.support.arrays import Flags, Floats
from fevege.terrain import geometry
from fevege.terrain.crs import MetricCRS
from fevege.terrain.raster import upright

RUN_FRAMES = 5
_RUN_CELLS = 4_000_000
_SKEWED = 0.4


@dataclass
class PatternImages:
    """`layer` is the frame to measure, and `earlier` those before it on the same pixels."""

    layer: Layer
    name: str
    length_unit: str
    earlier: list[Floats] = field(default_factory=list)
    times: Floats | None = None
    time_unit: str | None = None
    ground: Floats | None = None
    vegetation: str = "bright"
    rule: str = "it is simulated"
    """Why vegetation is taken to look so."""
    water: Flags | None = None
    """Open water. It has no value in `layer`, but counts as ground that is not covered."""
    source: Floats | None = None
    """The pixels as they were given, for a picture."""
    is_simulated: bool = False
    threshold: float | None = None
    cover: Callable[[float], float] | None = None
    """A run's cover for any threshold, counted by vertex as in its series.csv."""
    counts_bands: bool = False
    """Whether bands on a transect that are too unevenly spaced for a spectral peak have their mean spacing as wavelength."""


def from_run(results: Results, name: str | None, time: float | str | None) -> PatternImages:
    from fevege.results.frame_images import FrameImages

    view, last, crs = FrameImages(results, _RUN_CELLS), results.frame_at(time), results._metric_crs
    times, (label, _) = results.times[max(last + 1 - RUN_FRAMES, 0) : last + 1], view.chosen(name)
    *earlier, values = (view.image(view.at_points(name, each)) for each in times)
    periodic = [False, *(view.period > 0).tolist()] if view.is_line else (view.period[::-1] > 0).tolist()
    transform = Affine(*np.divide(tuple(view.grid.transform)[:6], crs.metres_per_unit))
    layer = Layer(values, transform, MetricCRS(crs.local_crs or crs.map_crs, crs.metres_per_unit), (*periodic,))
    ground = view.image(results.field("ground"))
    pattern = PatternImages(layer, label.name, view.units[0], earlier, times, view.units[1], ground)
    if label.kind == "biomass":
        at_points, chosen = view.at_points(name, times[-1]), results._cover_threshold
        sizes = geometry.sizes(results.points[results.cells])
        pattern.is_simulated, pattern.threshold = True, cover_threshold(at_points.max(), chosen)
        pattern.cover = lambda level: float(np.average((at_points > level)[results.cells].mean(axis=1), weights=sizes))
    return pattern


@dataclass(frozen=True)
class ImageOptions:
    """The user's choices for observed frames. `vegetation` has an entry for each, in order of time."""

    vegetation: Sequence[str | None]
    pixel_size: float | None = None
    field: str | int | None = None
    bands: BandRoles | None = None
    crs: pyproj.CRS | None = None


def _interpreted(pixels: Pixels, given: str | None, what: str, notices: list[str]) -> tuple[Floats, str, str, Flags]:
    """One number a pixel, NaN on collars and water; how vegetation looks in it, and why; and the water."""
    if not np.isfinite(pixels.values).any():
        raise InputError("measure: there is only nodata")
    if (rim := artefacts.collar(pixels)).any():
        notices.append(f"{what}: a collar of one flat value, {rim.mean():.0%} of it, is left out")
        pixels = replace(pixels, values=np.where(rim[..., None] if pixels.is_colour else rim, np.nan, pixels.values))
    vegetation, why = (given, "as given") if given else appearance(pixels)
    values = shade(pixels, vegetation)
    water = artefacts.open_water(values) if vegetation == "bright" and what != "the array" else rim & False
    if water.any():
        notices.append(
            f"{what}: {water.mean():.0%} of it lies far below 0, and is taken as water; that counts as not covered"
        )
    if not given and (what != "the array" or pixels.is_photograph):
        notices.append(
            f"{what}: vegetation is taken to be {vegetation}, since {why}; set vegetation to dark, bright or green if it is not"
        )
    return np.where(water, np.nan, values), vegetation, why, water


def _alike(images: PatternImages, earlier: list[tuple[Floats, str]], *, trusted: bool, notices: list[str]) -> None:
    """Give earlier frames the sign of the latest. Plants that cover less than half, or more, skew all frames the same way."""

    def skew(values: Floats) -> float:
        return float(np.nanmean(((values - np.nanmean(values)) / (np.nanstd(values) or 1)) ** 3))

    latest = skew(images.layer.values)
    for index, (values, vegetation) in enumerate(earlier):
        values = values * (1 if (vegetation == "dark") == (images.vegetation == "dark") else -1)
        if (
            not trusted
            and np.isfinite(values).any()
            and skew(values) * np.sign(latest) < -_SKEWED
            and abs(latest) > _SKEWED
        ):
            values = -values
            notices.append(
                f"frame {index + 1} looks like a negative of the last, and is inverted; give vegetation for each frame to decide"
            )
        images.earlier.append(values)


def from_files(
    paths: list[Path], how: ImageOptions, mask: object, mask_layer: str | None, notices: list[str]
) -> PatternImages:
    *others, image = (ImageFile(path, how.field, how.pixel_size, bands=how.bands, crs=how.crs) for path in paths)
    if image.is_placed and how.pixel_size is not None:
        raise InputError(f"pixel_size: {paths[-1]} is georeferenced, so its cells have a size already")
    if not image.is_placed and how.crs is not None:
        raise InputError(f"crs: {paths[-1]} has no world file or other georeferencing; give pixel_size instead")
    if not image.is_placed:
        notices.append(
            f"{paths[-1].name} has no georeferencing: north is taken as up"
            + ", and lengths are in pixels" * (not how.pixel_size)
        )
    notices += [notice for each in (*others, image) for notice in each.notices]
    pixels = image.read(window := imagery.window_of(image, mask, mask_layer))
    simulated = image.is_simulated and pixels.name not in ("soil_water", "surface_water", "ground")
    if image.is_simulated:
        values, vegetation, why, water = pixels.values, how.vegetation[-1] or "bright", "it is simulated", None
    else:
        values, vegetation, why, water = _interpreted(pixels, how.vegetation[-1], paths[-1].name, notices)
    layer = Layer(values, regridded(image.transform, (window.col_off, window.row_off)), image.metric_crs(notices))
    name = pixels.name if not pixels.is_colour else "greenness" if vegetation == "green" else "brightness"
    images = PatternImages(
        layer, name, "m" if image.is_placed or how.pixel_size else "pixel", vegetation=vegetation, rule=why
    )
    images.is_simulated, images.water, images.source = simulated, water, pixels.values
    earlier = []
    for other, given in zip(others, how.vegetation, strict=False):
        looks = [given or "bright"]

        def read(part: Window, other: ImageFile = other, given: str | None = given, looks: list[str] = looks) -> Floats:
            if other.is_simulated:
                return other.read(part).values
            shaded, looks[0], *_ = _interpreted(other.read(part), given, other.raster.path.name, notices)
            return shaded

        earlier.append((imagery.onto(layer, other, read, order=1), looks[0]))
    _alike(images, earlier, trusted=image.is_simulated or len(set(how.vegetation)) > 1, notices=notices)
    return images


def from_array(array: object, how: ImageOptions, notices: list[str], *, timed: bool) -> PatternImages:
    frames = imagery.as_floats(array, "measure")
    is_unsigned = np.asarray(array[-1] if timed else array).dtype.kind == "u"  # type: ignore[index]
    frames = frames if timed else frames[None]
    frames = frames[:, None] if frames.ndim == 2 else frames
    if frames.ndim == 4 and frames.shape[3] in (3, 4):
        frames = np.where(frames[..., 3:].all(axis=3, keepdims=True), frames[..., :3], np.nan)
    elif frames.ndim != 3 or frames.size == 0:
        raise InputError(
            "measure: give an array [x], [row, column] or [row, column, rgb]; for several frames, give times"
        )
    require_size(frames.shape[1] * frames.shape[2], "the array")
    *earlier, (values, vegetation, why, _) = (
        _interpreted(Pixels(frame, "array", is_unsigned), given, "the array", notices)
        for frame, given in zip(frames, how.vegetation, strict=False)
    )
    layer = Layer(values, upright(len(values), how.pixel_size or 1.0))
    images = PatternImages(
        layer, "array", "m" if how.pixel_size else "pixel", vegetation=vegetation, rule=why, source=frames[-1]
    )
    _alike(
        images, [(each, looks) for each, looks, *_ in earlier], trusted=len(set(how.vegetation)) > 1, notices=notices
    )
    return images
