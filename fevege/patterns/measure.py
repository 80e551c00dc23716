"""Measures of a pattern: the same for a run, an observed raster, a plain image and an array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fevege.errors import InputError, suggest
from fevege.patterns import imagery
from fevege.patterns.image_file import BandRoles
from fevege.patterns.layer import Layer
from fevege.patterns.local_bands import LocalBands
from fevege.patterns.pattern_images import ImageOptions, PatternImages, from_array, from_files, from_run
from fevege.patterns.report import Measures
from fevege.patterns.statistics import FEWEST_CELLS, measured
from fevege.results.guard import IMAGES, require_new
from fevege.results.results import Results
from fevege.results.snapshot import Live, with_snapshot
from fevege.support.arrays import Flags
from fevege.terrain.crs import parse_crs

__all__ = ["Measures", "measure"]

MAX_FRAMES = 100
_VEGETATION = ("dark", "bright", "green")


def measure(
    source: str | Path | Results | Live | Sequence[str | Path] | ArrayLike,
    *,
    field: str | int | None = None,
    time: float | str | None = None,
    times: Sequence[float] | None = None,
    dem: str | Path | ArrayLike | None = None,
    mask: str | Path | ArrayLike | None = None,
    pixel_size: float | None = None,
    vegetation: str | Sequence[str] | None = None,
    threshold: float | None = None,
    maps: str | Path | None = None,
    overwrite: bool = False,
    bands: BandRoles | None = None,
    crs: str | None = None,
    dem_layer: str | int | None = None,
    mask_layer: str | None = None,
    picture: str | Path | None = None,
) -> Measures:
    """Measure a run, a `Simulation`, a raster or image file, or an array whose first row is the northern one.

    Args:
        source: With `times`, several files or arrays. The latest is measured, and the others give the speed.
            Of a simulation it is the present state, which has no speed; all its ranks make the call, and get the result.
        field: A run's field, or a raster's band. By default all biomass, or the first band.
        time: Of a run's frame; by default the last.
        times: Of the files or arrays.
        dem: The ground, as a raster or an array of the same shape. A run has its own.
        mask: An outline, or a raster or array that is 0 or nodata where the pattern is to be left out.
        pixel_size: In metres, for an array or an image without georeferencing.
        vegetation: Whether it is "dark", "bright" (high values) or "green"; or one of those for each file.
        threshold: The value that divides vegetation from bare ground.
        maps: A GeoTIFF to write the local wavelength, orientation, coherence and angle to the slope into.
        overwrite: Whether `maps` and `picture` may replace a file.
        bands: Which are red and near infrared, for NDVI: "red=3,nir=4", or all in order, as "blue,green,red,nir".
        crs: Of rasters that name none or a wrong one, as a picture with only a world file.
        dem_layer: The variable, band or member of an archive that holds the heights.
        mask_layer: The layer of the mask.
        picture: An image file to draw into what was counted as vegetation, as bare and as water.
    """
    if isinstance(source, Live):
        options = {key: value for key, value in locals().items() if key != "source"}
        return with_snapshot(source, lambda results: measure(results, **options), share=True)  # type: ignore[return-value]
    looks = [None] if vegetation is None else vegetation.split(",") if isinstance(vegetation, str) else list(vegetation)
    for each in (each for each in looks if each not in (None, *_VEGETATION)):
        raise InputError(f"vegetation: {each!r} is unknown; {suggest(str(each), _VEGETATION)}")
    if pixel_size is not None and not 1e-9 < pixel_size < 1e9:
        raise InputError(f"pixel_size: must be a positive number of metres, not {pixel_size}")
    if threshold is not None and not np.isfinite(threshold):
        raise InputError(f"threshold: must be finite, not {threshold}")
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    inputs = [Path(each) for each in (*sources, dem, mask) if isinstance(each, str | Path)]
    for path, endings in (maps, ("tif", "tiff")), (picture, IMAGES):
        if path is not None:
            require_new(Path(path), endings, overwrite=overwrite, inputs=inputs)
    notices: list[str] = []
    how = ImageOptions(looks, pixel_size, field, bands, parse_crs(crs, "crs") if crs else None)
    images = _pattern_images(source, sources, time, times, how, mask, mask_layer, notices)
    images.threshold = images.threshold if threshold is None else threshold
    images.cover = images.cover if mask is None else None
    if dem is not None:
        images.ground = imagery.ground_under(dem, dem_layer, images.layer, notices)
    _crop(images, True if mask is None else imagery.kept_by(mask, mask_layer, images.layer, notices))
    measures, local, covered = measured(images, notices)
    if dem is not None and measures.downhill is None:
        notices.append(_why_level(images))
    if maps is not None:
        _write_maps(Path(maps), images, local)
    if picture is not None:
        _write_picture(Path(picture), images, covered, measures)
    notices[:] = dict.fromkeys(notices)
    cover_map = images.layer.holding(np.where(np.isfinite(images.layer.values), covered, np.float16(np.nan)))
    return replace(measures, _cover_map=cover_map, _files=tuple(inputs))


def _pattern_images(
    source: Any,
    sources: list[Any],
    time: float | str | None,
    times: Sequence[float] | None,
    how: ImageOptions,
    mask: object,
    mask_layer: str | None,
    notices: list[str],
) -> PatternImages:
    are_paths = bool(sources) and all(isinstance(each, str | Path) for each in sources)
    is_folder = (
        are_paths and len(sources) == 1 and Path(sources[0]).is_dir() and not Path(sources[0], "hdr.adf").exists()
    )
    if isinstance(source, Results) or is_folder:
        for key, value in (
            ("times", times),
            ("pixel_size", how.pixel_size),
            ("vegetation", how.vegetation[0]),
            ("bands", how.bands),
            ("crs", how.crs),
        ):
            if value is not None:
                raise InputError(f"{key}: is for rasters and images, not for a run")
        results = source if isinstance(source, Results) else Results(sources[0])
        notices += results._unfinished() if time is None else []
        return from_run(results, None if how.field is None else str(how.field), time)
    if time is not None:
        raise InputError("time: chooses a frame of a run; for several rasters give times")
    for key, value in (("field", how.field), ("bands", how.bands), ("crs", how.crs)) if not are_paths else ():
        if value is not None:
            raise InputError(f"{key}: is for runs and rasters, not for an array")
    if how.field is not None and how.bands is not None:
        raise InputError("give field or bands, not both")
    frames, order = sources if are_paths else source, [0]
    if times is not None or (are_paths and len(sources) > 1):
        when = imagery.as_floats([] if times is None else times, "times")
        count = len(frames) if hasattr(frames, "__len__") else 1
        if when.shape != (count,) or np.isnan(when).any() or len(set(when)) < count:
            raise InputError(f"times: give a different time for each of the {count} frames")
        if count > MAX_FRAMES:
            raise InputError(f"times: there are {count:,} frames and the limit is {MAX_FRAMES}")
        order = np.argsort(when).tolist()
        frames = [frames[index] for index in order]
    if len(how.vegetation) not in (1, len(order)):
        raise InputError(f"vegetation: give one word, or one for each of the {len(order)} frames")
    how = replace(how, vegetation=[how.vegetation[index % len(how.vegetation)] for index in order])
    if are_paths:
        images = from_files([Path(each) for each in frames], how, mask, mask_layer, notices)
    else:
        images = from_array(frames, how, notices, timed=times is not None)
    return images if times is None else replace(images, times=np.sort(when))


def _crop(images: PatternImages, kept: Flags | bool) -> None:
    """Crop to the box around the valid cells, so that the spectrum's taper falls on the data."""
    water = images.water is not None and images.water & kept
    kept = kept & np.isfinite(images.layer.values)
    if (count := int(np.sum(kept))) < FEWEST_CELLS:
        raise InputError(f"measure: only {count} cells are neither nodata nor masked; it takes {FEWEST_CELLS} or more")
    rows, columns = (slice(int(each.min()), int(each.max()) + 1) for each in np.nonzero(kept | water))
    images.layer = images.layer.holding(np.where(kept, images.layer.values, np.nan)).part(rows, columns)
    images.earlier = [np.where(kept, frame, np.nan)[rows, columns] for frame in images.earlier]
    images.ground = None if images.ground is None else np.where(kept, images.ground, np.nan)[rows, columns]
    images.water = None if images.water is None else np.asarray(water)[rows, columns]
    images.source = None if images.source is None else images.source[rows, columns]


def _why_level(images: PatternImages) -> str:
    assert images.ground is not None
    if not np.isfinite(images.ground).any():
        return "there is no downhill: the DEM has no heights under the pattern"
    if np.nanmax(images.ground) - np.nanmin(images.ground) < 1e-6:
        return "there is no downhill: the DEM is level under the whole pattern, as on one terrace of a coarse DEM; give a finer one"
    return "there is no downhill: the ground's slopes cancel, as in a basin or on a dome; measure each side with a mask"


def _write_picture(path: Path, images: PatternImages, covered: Flags, measures: Measures) -> None:
    from fevege.plotting.classes import write_classes

    values = images.layer.values
    classes = np.select([False if images.water is None else images.water, np.isnan(values), covered], [2, 3, 1], 0)
    side = "below" if images.vegetation == "dark" else "above"
    level = "" if measures.threshold is None else f": {measures.field} {side} {measures.threshold:.4g}"
    write_classes(
        path, values if images.source is None else images.source, classes, f"cover {measures.cover:.1%}{level}"
    )


def _write_maps(path: Path, images: PatternImages, local: LocalBands | None) -> None:
    from fevege.results.rasters import Grid, write_geotiff

    if local is None:
        reason = "an interval has none" if images.layer.is_line else "the pattern has no dominant wavelength to map"
        raise InputError(f"maps: {reason}")
    layer: Layer = local.layer
    units = {"wavelength": images.length_unit, "orientation": "degree", "coherence": "1", "angle_to_slope": "degree"}
    bands = np.array([getattr(local, name) for name in units])
    grid = Grid(layer.transform, (bands.shape[1], bands.shape[2]))
    write_geotiff(path, grid, layer.metric_crs.map_crs, list(units), list(units.values()), [bands])
