"""Writing a file so that a reader, or a run that is killed, sees all of it or none."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def draft_of(path: Path) -> Path:
    """Where `path` is written before it is complete."""
    return path.with_name(f".draft-{path.name}")


def publish(draft: Path, path: Path) -> None:
    """Put a finished draft in place, and on the disk."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)


@contextmanager
def atomically(path: Path, *, shared: bool = False) -> Iterator[Path]:
    """Give a draft to write, which becomes `path` on success. `shared`: others may be writing it too."""
    draft = draft_of(path.with_name(f"{os.urandom(6).hex()}-{path.name}") if shared else path)
    try:
        yield draft
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)
