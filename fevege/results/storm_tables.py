"""hydrograph.csv, which has a row for each step of a run that resolves storms, and storms.csv, which sums it up."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fevege.errors import InputError
from fevege.results import tables
from fevege.support.times import YEAR

FILES = HYDROGRAPH, STORMS = "hydrograph.csv", "storms.csv"
OWN_COLUMNS = ("time", "storm", "minutes", "rain", "outflow", "total_rain", "total_runoff")
_STORM_COLUMNS = (
    "storm", "start", "duration", "rain", "peak_intensity", "runoff", "runoff_coefficient", "peak_outflow", "time_to_peak",
)  # fmt: skip


def keep_until(path: Path, time: float) -> None:
    """Drop what a killed run wrote after its last checkpoint."""
    if not path.is_file():
        raise InputError(f"{path} is missing, and the checkpoint counts on it")
    with path.open("rb") as file:
        size, last = len(file.readline()), -1.0
        for line in file:
            try:
                if not (line.endswith(b"\n") and (when := float(line.partition(b",")[0])) <= time):
                    break
            except ValueError:
                break
            size, last = size + len(line), when
    if last != time:
        raise InputError(f"{path} lacks rows that the checkpoint counts on")
    os.truncate(path, size)


def _storms(path: Path) -> Iterator[list[Any]]:
    """A storm's runoff is all that leaves the site until the next begins."""
    rain = runoff = 0.0
    with path.open(encoding="utf-8") as file:
        rows = ([*map(float, line.split(","))] for line in itertools.islice(file, 1, None))
        for number, group in itertools.groupby(rows, lambda row: row[1]):
            start, duration, intensity, peak, when = None, 0.0, 0.0, 0.0, float("nan")
            for time, _, minutes, rate, outflow, *_, total_rain, total_runoff in group:  # noqa: B007
                start = round(time - minutes / (YEAR / 60), 15) + 0.0 if start is None else start
                duration, intensity = minutes if rate > 0 else duration, max(intensity, rate)
                peak, when = (outflow, minutes) if outflow > peak else (peak, when)
            fallen, left, rain, runoff = total_rain - rain, total_runoff - runoff, total_rain, total_runoff
            if number:
                yield [
                    int(number),
                    start,
                    duration,
                    fallen,
                    intensity,
                    left,
                    left / (fallen or float("nan")),
                    peak,
                    when,
                ]


def write_storms(folder: Path) -> None:
    tables.write_text(folder / STORMS, tables.lines([_STORM_COLUMNS, *_storms(folder / HYDROGRAPH)]))
