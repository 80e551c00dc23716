"""What the field demos share: the quick start's illustrative shrub, and a map of it."""

from typing import Any

from matplotlib.axes import Axes

import fevege

SOWN = {"shrub": 0.15, "noise": 0.05}


def shrubland(rain: Any, stretch: float = 1, **changes: Any) -> dict[str, Any]:
    """The model, with every length multiplied by `stretch`. It needs a resolution of `stretch` metres or finer."""
    shrub = {"root_radius": stretch, "root_growth": 1.0, "uptake": 6.0, "dispersal": 0.3 * stretch**2}
    water = {"soil_diffusion": 4.0 * stretch**2, "runoff_conductance": 0.288 * stretch**2}
    return {"name": "gilad", "rain": rain, "species": {"shrub": shrub}} | water | changes


def draw(panel: Axes, results: fevege.Results, title: str, top: float | None = 0.5) -> None:
    fevege.figure(results, ax=panel, vmin=0, vmax=top)
    panel.set_title(title, loc="left")
