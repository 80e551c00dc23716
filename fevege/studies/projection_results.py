"""From a projection's members to its tables, its map and its picture."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fevege.models.base import Definition
from fevege.patterns.layer import Layer
from fevege.results import tables
from fevege.results.rasters import Grid, paint, write_geotiff
from fevege.results.results import Results
from fevege.studies.members import Member
from fevege.studies.projection_start import CoverMap
from fevege.support.arrays import Floats
from fevege.terrain.crs import transform

_LOST = 0.5  # of the first cover
_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


class _OnTheMap:
    """The members' cover on the pixels of the picture that they started from, where it has data."""

    def __init__(self, cover: CoverMap, wavelength: float) -> None:
        self._cover, self._wavelength = cover, wavelength

    def _frames(self, member: Member, plants: Iterable[str]) -> Iterator[Floats]:
        results, layer = Results(member.folder), self._cover.placed
        points = transform(
            results._metric_crs.to_map(results.points), results._metric_crs.map_crs, layer.metric_crs.map_crs
        )
        for time in results.times:
            total = np.sum([results.field(name, time) for name in plants], axis=0)
            strips = paint(Grid(layer.transform, layer.values.shape), points, results.cells, total[None])
            image = np.concatenate(list(strips), axis=1)[0] + 0 * layer.values
            yield np.where(np.isnan(image), np.nan, image > member.settings["output.cover_threshold"])

    def followed(self, members: Sequence[Member], plants: Iterable[str]) -> tuple[Floats, Floats]:
        """Cover as [member, time]; and the chances [(of loss, of ending bare), row, column].

        Bands climb, so a place counts as lost when the cover within about a wavelength of it has halved. Where there
        was next to none, none can be lost.
        """
        layer, covers = self._cover.placed, []
        counts, totals = np.zeros((2, 2, *layer.values.shape))
        for member in members:
            first = last = next(frames := self._frames(member, plants))
            covers.append([np.nanmean(first), *(np.nanmean(last := each) for each in frames)])
            before, after = (layer.smoothed(self._wavelength / 2, each) for each in (first, last))
            known = np.array([before > 0.1 * covers[-1][0], np.isfinite(last)])
            counts += known * np.array([after < _LOST * before, last == 0])
            totals += known
        return np.array(covers), np.divide(counts, totals, np.full_like(counts, np.nan), where=totals > 0)


def _write_maps(path: Path, picture: Layer, maps: Mapping[float, Floats]) -> tuple[dict[float, Floats], Floats]:
    """Cropped to the site. Returns the chances of loss, and their height and width."""
    bands = np.concatenate(list(maps.values()))
    rows, columns = (slice(int(each.min()), int(each.max()) + 1) for each in np.nonzero(np.isfinite(bands[1])))
    part, bands = picture.part(rows, columns), bands[:, rows, columns]
    names = [f"chance of {what}, rain x {factor:g}" for factor in maps for what in ("loss", "bare ground")]
    write_geotiff(
        path, Grid(part.transform, part.values.shape), part.metric_crs.map_crs, names, ["1"] * len(names), [bands]
    )
    return dict(zip(maps, bands[::2], strict=True)), part.spacing * part.values.shape


def write_results(
    folder: Path, scenarios: Mapping[float, Sequence[Member]], cover: CoverMap | None, wavelength: float
) -> dict[str, Any]:
    """Returns the summary. Only members that start from one `cover` map give a map."""
    from fevege.plotting.projection_figure import write_projection

    model = next(iter(scenarios.values()))[0].base.model
    plants = Definition(model).plants
    rows = [
        {"rain_factor": factor}
        | {key: value for key, value in member.row(plants).items() if key not in member.settings}
        for factor, members in scenarios.items()
        for member in members
    ]
    tables.write_table(folder / "members.csv", rows)
    entries, curves, maps = [], dict[float, Any](), dict[float, Floats]()
    for factor, members in scenarios.items():
        if finished := [each for each in members if each.outcome()["status"] == "finished"]:
            if cover:
                covers, maps[factor] = _OnTheMap(cover, wavelength).followed(finished, plants)
            else:
                covers = np.array([Results(each.folder).series["cover"] for each in finished])
            curve = curves[factor] = {"time": Results(finished[0].folder).times}
            curve |= {key: np.quantile(covers, level, axis=0) for key, level in _QUANTILES.items()}
            curve["chance_of_loss"] = (covers < _LOST * covers[:, :1]).mean(axis=0)
            last = {key: float(values[-1]) for key, values in curve.items()}
            entries.append(
                {"rain_factor": factor, "members": len(finished), "first_cover": float(curve["median"][0])}
                | {"cover": {key: last[key] for key in _QUANTILES}, "chance_of_loss": last["chance_of_loss"]}
            )
    table = [
        {"rain_factor": factor} | dict(zip(columns, values, strict=True))
        for factor, columns in curves.items()
        for values in np.transpose(list(columns.values())).tolist()
    ]
    tables.write_table(folder / "cover.csv", table)
    if curves:
        losses, size = _write_maps(folder / "loss.tif", cover.observed, maps) if cover else ({}, None)
        write_projection(folder / "projection.png", curves, losses, size, (model.length_unit, model.time_unit))
    return {"scenarios": entries, "failed": sum(row["status"] == "failed" for row in rows)}
