"""The overview of a run that resolves storms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fevege.plotting import figures
from fevege.plotting.maps import draw_maps
from fevege.results.scene import Scene, with_unit
from fevege.results.storm_tables import OWN_COLUMNS
from fevege.support.arrays import Floats
from fevege.support.times import DAY, YEAR

type Columns = Mapping[str, Floats]

_RAIN, _RUNOFF = "#9ecae1", figures.LINE_COLOURS[1]


def draw_hydrograph(axes: Axes, hydrograph: Columns, storms: Columns, unit: str, time_unit: str) -> None:
    """Of the storm with the highest peak. Its rain hangs from the top, as is the custom."""
    best = np.lexsort((storms["rain"], storms["peak_outflow"]))[-1] if len(storms["storm"]) else None
    own = np.flatnonzero(hydrograph["storm"] == (0 if best is None else storms["storm"][best]))
    flows = {name: values[own] for name, values in hydrograph.items() if name == "outflow" or name not in OWN_COLUMNS}
    minutes, rain, size = hydrograph["minutes"][own], hydrograph["rain"][own], np.abs([*flows.values()]).max(axis=0)
    last = minutes[(rain > 0) | (size > 0.01 * size.max())].max(initial=0) or minutes[-1] or 1.0
    start = slice(None) if minutes[0] else slice(1, None)
    lines = {name: np.append(hydrograph[name][max(own[0] - 1, 0)], values)[start] for name, values in flows.items()}
    figures.draw_lines(axes, np.append(0, minutes)[start], lines, "time in the storm (min)", f"discharge ({unit})")
    axes.legend(axes.lines, [f" {name}" for name in lines], loc="center right", frameon=False)
    axes.set(
        xlim=(0, min(1.3 * last, minutes[-1] or 1.0)),
        ylim=(min(0, *map(np.min, flows.values())), 1.6 * size.max() or 1),
    )
    above = axes.twinx()
    above.stairs(rain, np.append(0, minutes), fill=True, color=_RAIN)
    above.set(ylim=(3.2 * rain.max() or 1, 0), ylabel="rain (mm/h)")
    if best is not None:
        axes.set_title(
            f"storm {storms['storm'][best]:.0f}, at t = {storms['start'][best]:.4g} {time_unit}: {storms['rain'][best]:.3g} mm"
        )


def draw_storms(axes: Axes, storms: Columns, end: float, unit: str) -> None:
    for name, colour in ("rain", _RAIN), ("runoff", _RUNOFF):
        axes.vlines(
            storms["start"],
            0,
            storms[name],
            colour,
            linewidth=np.clip(150 / (len(storms[name]) + 1), 0.6, 12),
            label=name,
        )
    share = storms["runoff"].sum() / (storms["rain"].sum() or np.inf)
    axes.set(
        xlabel=with_unit("time", unit),
        ylabel="depth of each storm (mm)",
        xlim=(-0.03 * end, 1.03 * end or 1),
        ylim=(0, 1.2 * storms["rain"].max(initial=0) or 1),
    )
    axes.set_title(f"{len(storms['rain']):,} storm(s); {share:.1%} of their rain left the site")
    axes.legend(frameon=False, ncols=2, loc="upper right")
    axes.spines[["top", "right"]].set_visible(False)


def write_storm_overview(
    path: Path, scene: Scene, series: Columns, hydrograph: Columns, storms: Columns, title: str
) -> None:
    unit, scale = ("min", YEAR / 60) if scene.time < 2e-3 else ("d", YEAR / DAY) if scene.time < 0.3 else ("yr", 1)
    scene, series = replace(scene, time=scale * scene.time, time_unit=unit), {**series, "time": scale * series["time"]}
    storms = {**storms, "start": scale * storms["start"]}
    maps = [figures.total_biomass(scene), *scene.of_kind("soil_water")[:1], *scene.of_kind("depth", "gain")]
    west, east, south, north = scene.extent
    columns = 2 if east - west > 1.8 * (north - south) else len(maps)
    height = (
        4.5
        if scene.x is not None
        else float(np.clip(14 / columns * (north - south) / (east - west), 1, 5) + 1) * -(-len(maps) // columns)
    )
    with figures.picture(path, 18, height + 7.5) as figure:
        figure.suptitle(f"{title}, {scene.when}", fontsize="x-large")
        top: Any
        top, middle, bottom = figure.subfigures(3, 1, height_ratios=(height, 4, 3))  # type: ignore[misc]
        if scene.x is None:
            draw_maps(top, scene, maps, columns)
        else:
            for axes, (label, values) in zip(top.subplots(1, len(maps)), maps, strict=True):
                figures.draw_lines(axes, scene.x, {label.name: values}, with_unit("x", scene.length_unit), str(label))
                axes.get_legend().remove()
        left, right = middle.subplots(1, 2)
        draw_storms(left, storms, scene.time, unit)
        draw_hydrograph(right, hydrograph, storms, "m³/s" if scene.x is None else "m²/s", unit)
        figures.draw_series(bottom, scene, series)
