"""The folder for what can be fetched, compiled or computed again."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from fevege.support.files import atomically

_MOST_ENTRIES = 100  # in one folder of `cached_arrays`; the oldest go first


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


def cached_arrays(
    folder: str, key: bytes, names: Sequence[str], compute: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """What `compute` gave before for this `key`, which must hold all that it depends on. A damaged entry is computed again."""
    import numpy as np

    path = cache_folder(folder) / f"{hashlib.sha256(key).hexdigest()}.npz"
    with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        if stored.zip.testzip() is None:
            return {name: stored[name] for name in names}
    arrays = compute()
    with suppress(OSError):  # a full disk, or another process that is clearing up too
        with atomically(path, shared=True) as draft:
            np.savez(draft, **arrays)
        for old in sorted(path.parent.iterdir(), key=lambda each: each.stat().st_mtime)[:-_MOST_ENTRIES]:
            old.unlink()
    return arrays
