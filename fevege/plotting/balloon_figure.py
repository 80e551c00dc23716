"""The Busse balloon, in the plane of a parameter and the wavenumber."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fevege.plotting.figures import LINE_COLOURS, picture
from fevege.results.scene import with_unit

_REGIONS = {
    "exists": ("bands exist", "#e3e3e3"),
    "stable_along": ("stable along the slope only", "#c5e0c0"),
    "stable": ("stable", "#5fae73"),
}


def _shade(axes: Axes, entries: Sequence[Mapping[str, Any]], key: str, colour: str) -> None:
    """A bar for each computed interval, and straight sides between neighbouring wavelengths that have equally many."""
    for entry in entries:
        for interval in entry[key]:
            axes.plot(
                interval, [2 * np.pi / entry["wavelength"]] * 2, color=colour, lw=4, solid_capstyle="butt", zorder=1
            )
    for pair in itertools.pairwise(entries):
        is_alike = len(pair[0][key]) == len(pair[1][key])
        for index, one in enumerate(pair[0][key]):
            overlapping = [other for other in pair[1][key] if other[0] < one[1] and one[0] < other[1]]
            for other in [pair[1][key][index]] if is_alike else overlapping:
                k = [2 * np.pi / each["wavelength"] for each in pair]
                axes.fill_betweenx(k, *np.transpose([one, other]), color=colour, lw=0, zorder=1)


def write_balloon(path: Path, found: Mapping[str, Any], parameter: str, length_unit: str) -> None:
    """`found` is a balloon's summary, and `parameter` the label of its x axis."""
    entries = found["wavelengths"]
    with picture(path, 9, 6) as figure:
        axes, handles = figure.subplots(), list[Any]()
        for key, (label, colour) in _REGIONS.items():
            if key != "stable_along" or any(each[key] != each["stable"] for each in entries):
                _shade(axes, entries, key, colour)
                handles.append(Patch(color=colour, label=label))
        edges = sorted(
            (edge["kind"], edge["value"], 2 * np.pi / each["wavelength"]) for each in entries for edge in each["edges"]
        )
        styles = zip(itertools.cycle("osD^v<>P"), itertools.cycle(LINE_COLOURS[1:]))
        for (kind, group), (marker, colour) in zip(
            itertools.groupby(edges, lambda edge: edge[0]), styles, strict=False
        ):
            _, values, k = zip(*group, strict=True)
            label = kind.title() if kind in ("eckhaus", "hopf", "turing") else kind
            handles += axes.plot(values, k, marker, color=colour, mec="k", mew=0.5, label=label)
        if site := found["site"]:
            k_site, high, low = 2 * np.pi / (site["wavelength"] + np.array([0, -1, 1]) * site["error"])
            bars = [[k_site - low], [high - k_site]]
            handles.append(
                axes.errorbar(site["value"], k_site, bars, fmt="k*", ms=14, mfc="w", capsize=3, label="the site")
            )
        axes.set(xlim=found["range"], xlabel=parameter, ylim=(0, None))
        axes.set_ylabel(with_unit("wavenumber", "1" if length_unit == "1" else f"1/{length_unit}"))
        right, ticks = axes.secondary_yaxis("right"), list[float]()
        for entry in entries:
            if not ticks or ticks[-1] - 2 * np.pi / entry["wavelength"] > 0.035 * axes.get_ylim()[1]:
                ticks.append(2 * np.pi / entry["wavelength"])
        right.set_ticks(ticks, [f"{2 * np.pi / each:.4g}" for each in ticks])
        right.set_ylabel(with_unit("wavelength", length_unit))
        figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
