"""Bifurcation diagrams and dispersion curves."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from fevege.models.base import Model
from fevege.plotting.figures import COLOURS, LINE_COLOURS, picture
from fevege.results.scene import with_unit
from fevege.support.arrays import Floats

type Rows = Sequence[Mapping[str, Any]]

_UNIFORM = "#999999"
_STATES = {"bare": "o", "patterned": "^", "uniform": "s"}
_STYLES = {True: ("stable", "-"), False: ("unstable", "--"), None: ("stability not computed", ":")}
_MARKERS = {"fold": "o", "turing": "^", "hopf": "s", "transcritical": "D"}


def _draw_rows(axes: Axes, rows: Rows, name: str, colours: Iterable[str]) -> None:
    for colour, (_, group) in zip(
        itertools.cycle(colours), itertools.groupby(rows, lambda row: row["branch"]), strict=False
    ):
        line = list(group)
        known = [index for index, row in enumerate(line) if row["stable"] is not None]
        nearest = [
            line[min(known, key=lambda other: abs(other - index))]["stable"] if known else None
            for index in range(len(line))
        ]
        for stable, run in itertools.groupby(range(len(line)), nearest.__getitem__):
            indices = list(run)
            part = line[indices[0] : indices[-1] + 2]
            x, y = ([row[key] for row in part] for key in ("value", f"mean_{name}"))
            axes.plot(x, y, _STYLES[stable][1], color=colour, lw=1 + bool(stable))


def draw_branches(axes: Axes, rows: Rows, points: Rows, name: str, uniform: Rows) -> None:
    """A field's mean along the parameter: solid where stable, dashed where not. The `uniform` states are grey."""
    _draw_rows(axes, uniform, name, [_UNIFORM])
    _draw_rows(axes, rows, name, LINE_COLOURS)
    for point in points:
        axes.plot(point["value"], point["state"][name], _MARKERS[point["kind"]], color="k", mfc="w", ms=6)
    kinds = [kind for kind in _MARKERS if any(point["kind"] == kind for point in points)]
    styles = {
        name: style
        for key, (name, style) in _STYLES.items()
        if (key is None) == all(row["stable"] is None for row in rows)
    }
    keys = [Line2D([], [], color="k", ls=style, lw=1 + (style == "-")) for style in styles.values()]
    keys += [Line2D([], [], marker=_MARKERS[kind], color="k", mfc="w", ls="") for kind in kinds]
    names = [*styles, *(kind.title() if kind in ("turing", "hopf") else kind for kind in kinds)]
    if uniform:
        keys, names = [*keys, Line2D([], [], color=_UNIFORM, lw=2)], [*names, "uniform"]
    axes.legend(keys, names, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)
    axes.spines[["top", "right"]].set_visible(False)


def parameter_label(model: Model, key: str) -> str:
    """Such as "rain (mm/yr)" for "model.rain". Any other key stays as it is."""
    path, units = key.removeprefix("model."), {path: quantity.unit for path, quantity, _ in model._walk()}
    return with_unit(path.removeprefix("species."), units[path]) if path in units else key


def write_diagram(
    path: Path, rows: Rows, points: Rows, parameter: str, fields: Mapping[str, str], uniform: Rows = ()
) -> None:
    """One panel for each of `fields`, given with their units."""
    with picture(path, 1 + 6 * len(fields), 5) as figure:
        for axes, (name, unit) in zip(figure.subplots(1, len(fields), squeeze=False)[0], fields.items(), strict=True):
            draw_branches(axes, rows, points, name, uniform)
            axes.set(xlabel=parameter, ylabel=with_unit(f"mean {name}", unit))


def write_dispersion(path: Path, curves: Mapping[str, tuple[Floats, Any]], length_unit: str, time_unit: str) -> None:
    """Each curve is wavenumbers and their complex growth rates."""
    per = {unit: "1" if unit == "1" else f"1/{unit}" for unit in (length_unit, time_unit)}
    with picture(path, 12, 5) as figure:
        growth, speed = figure.subplots(1, 2, sharex=True)
        lines = [growth.plot(k, rates.real)[0] for k, rates in curves.values()]
        for k, rates in curves.values():
            speed.plot(k[1:], -rates.imag[1:] / k[1:])
        top = max(abs(rates.real).max(where=rates.real > 0, initial=abs(rates[0].real)) for _, rates in curves.values())
        growth.axhline(0, color="k", lw=0.6)
        growth.set(ylim=(-2 * top - 1e-12, 1.2 * top + 1e-12), ylabel=with_unit("growth rate", per[time_unit]))
        speed.set(
            ylabel=with_unit("speed of crests uphill", "1" if length_unit == "1" else f"{length_unit}/{time_unit}")
        )
        for axes in growth, speed:
            axes.set(xlabel=with_unit("wavenumber", per[length_unit]))
        figure.legend(lines, [f" {name}" for name in curves], loc="outside lower center", frameon=False)


def write_state_diagram(path: Path, rows: Rows, keys: Sequence[str], name: str, unit: str, model: Model) -> None:
    """A field's mean along one parameter, or as colour over the first two. The marker is the kind of state."""
    label, place = (
        with_unit(f"mean {name}", unit),
        lambda value: value if isinstance(value, int | float) else str(value),
    )
    with picture(path, 8, 5.5) as figure:
        axes, means = figure.subplots(), [row[f"mean_{name}"] for row in rows]
        x, y = [place(row[keys[0]]) for row in rows], [place(row[keys[1]]) for row in rows] if len(keys) > 1 else means
        handles: dict[str, Line2D] = {}
        for direction, colour in ("up", LINE_COLOURS[2]), ("down", LINE_COLOURS[1]):
            for _, chain in itertools.groupby(range(len(rows)), lambda index: rows[index].get("initial.seed")):
                members = [index for index in chain if rows[index].get("ramp") == direction]
                members = [members[0] - 1, *members] if members and direction == "down" else members
                handles |= (
                    {f"ramp {direction}": axes.plot([x[i] for i in members], [y[i] for i in members], color=colour)[0]}
                    if members
                    else {}
                )
        scale = ScalarMappable(Normalize(0, max(means) or 1), COLOURS["biomass"])
        for state, marker in _STATES.items():
            if chosen := [index for index, row in enumerate(rows) if row["state"] == state]:
                colours = scale.to_rgba(np.array(means)[chosen])
                axes.scatter(
                    [x[i] for i in chosen],
                    [y[i] for i in chosen],
                    70 if len(keys) == 1 else 160,
                    colours,
                    marker=marker,
                    edgecolors="k",
                    zorder=3,
                )
                handles[state] = Line2D([], [], marker=marker, color="k", mfc="w", ls="")
        axes.set(
            xlabel=parameter_label(model, keys[0]), ylabel=parameter_label(model, keys[1]) if len(keys) > 1 else label
        )
        if len(keys) > 1:
            figure.colorbar(scale, ax=axes, label=label)
        figure.legend(handles.values(), handles, loc="outside upper center", ncols=5, frameon=False)
