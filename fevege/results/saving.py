"""Where a picture or an export may be written."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from fevege.errors import InputError

IMAGES = ("png", "jpg", "jpeg", "pdf", "svg")
_RESULTS = ("final.tif", "overview.png", "diagram.png")  # those of an output folder that are pictures or rasters


def require_new(path: Path, endings: Collection[str], *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if path.suffix[1:].lower() not in endings:
        raise InputError(f"{path}: the name must end in " + " or ".join(f".{ending}" for ending in endings))
    real = path.resolve()
    if real.name.lower() in _RESULTS and any(
        real.with_name(name).exists() for name in ("summary.json", "fields.vtkhdf")
    ):
        raise InputError(f"{path} is one of a run's own results; choose another name")
    if any(real == each.resolve() for each in inputs):
        raise InputError(f"{path} is an input; choose another name")
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite to replace it")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder is read-only")
