"""What objects show of themselves at a prompt or in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any


def listing(title: str, /, **lines: object) -> str:
    """A title, and below it a line for each entry that is not empty."""
    width = max(map(len, lines), default=0)
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in lines.items() if text)])


def point_lines(points: Iterable[Mapping[str, Any]], vary: str) -> list[str]:
    """A line for each bifurcation along the parameter `vary`."""
    lines = []
    for point in points:
        details = [
            f"{key} {value:.6g}"
            for key, value in point.items()
            if key in ("wavenumber", "frequency", "speed") and value
        ]
        details += [f"invaded by {', '.join(point['invaders'])}"] if point.get("invaders") else []
        state = ", ".join(f"{name} {value:.4g}" for name, value in point["state"].items())
        lines.append(
            f"  {point['kind']:<13} at {vary} = {point['value']:.7g}{''.join(', ' + each for each in details)} ({state})"
        )
    return lines or ["  none"]
