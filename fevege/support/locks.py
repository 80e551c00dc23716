"""Locks between processes. The system drops one when its holder dies, so none is ever stale."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock


@contextmanager
def locked(path: Path, timeout: float) -> Iterator[None]:
    """Hold the lock file `path`, or raise TimeoutError. On a file system without locks, go on without."""
    lock = filelock.FileLock(path, timeout=timeout, fallback_to_soft=False)
    try:
        lock.acquire()
    except (NotImplementedError, OSError) as error:
        if isinstance(error, TimeoutError):
            raise
    try:
        yield
    finally:
        with suppress(OSError):
            lock.release()
