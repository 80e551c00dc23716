"""The folder for what can be fetched or compiled again."""

from __future__ import annotations

import functools
import os
import tempfile
from pathlib import Path

import platformdirs


@functools.cache
def cache_folder(name: str) -> Path:
    """A subfolder of $FEVEGE_CACHE or the user's cache; a temporary one if that cannot be written."""
    folder = Path(os.environ.get("FEVEGE_CACHE") or platformdirs.user_cache_dir("fevege")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="fevege-"))
    return folder
