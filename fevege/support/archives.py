"""Zip and gzip files, whose size is checked before anything is unpacked."""

from __future__ import annotations

import gzip
import shutil
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from fevege.errors import InputError, suggest

MAX_BYTES = 4_000_000_000
MAX_MEMBERS = 100_000
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, NotImplementedError


def start_of(path: Path, count: int = 8) -> bytes:
    """A file's first bytes; none for a folder."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def is_zip(path: Path) -> bool:
    return start_of(path).startswith(b"PK\x03\x04")


def members(path: Path, what: str, limit: int = MAX_BYTES) -> list[str]:
    """The files in a zip archive, without those that macOS adds."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except _DAMAGE as error:
        raise InputError(f"{what}: the archive {path} is damaged or incomplete: {error}") from None
    if (size := sum(entry.file_size for entry in entries)) > limit or len(entries) > MAX_MEMBERS:
        raise InputError(
            f"{what}: {path} unpacks to {size:,} bytes in {len(entries):,} files; the limits are {limit:,} and {MAX_MEMBERS:,}"
        )
    names = [entry.filename for entry in entries if not entry.is_dir()]
    return [name for name in names if not (PurePosixPath(name).name.startswith(".") or name.startswith("__MACOSX"))]


def unpacked(path: Path, what: str, limit: int, member: str | None = None) -> bytes:
    """A member of a zip archive, or without one the content of a gzip file."""
    try:
        if member is None:
            with gzip.open(path) as file:
                data = file.read(limit + 1)
        else:
            with zipfile.ZipFile(path) as archive, archive.open(member) as file:
                data = file.read(limit + 1)
    except _DAMAGE as error:
        raise InputError(f"{what}: cannot unpack {path}: {error}") from None
    if len(data) > limit:
        raise InputError(f"{what}: {path} unpacks to more than the limit of {limit:,} bytes")
    return data


def named(names: Sequence[str], wanted: str, key: str, path: Path) -> str:
    """The layer, sheet or member that a user means: by its whole name, or else in any case without folder or ending."""
    forms = (
        str,
        str.casefold,
        lambda name: PurePosixPath(name).name.casefold(),
        lambda name: PurePosixPath(name).stem.casefold(),
    )
    for form in forms:
        if len(found := [name for name in names if form(name) in (wanted, wanted.casefold())]) == 1:
            return found[0]
    raise InputError(f"{key}: {path} has no {wanted!r}; {suggest(wanted, names):.400}")


def is_whole(path: Path) -> bool:
    """Whether a zip file has its directory, which one that was cut short lacks."""
    return zipfile.is_zipfile(path)


def extracted(path: Path, what: str, names: Sequence[str], folder: Path) -> list[Path]:
    """Copies of members, under names of their own, so that none can land outside the `folder`."""
    copies = [folder / f"{index}-{PurePosixPath(name).name}" for index, name in enumerate(names)]
    try:
        with zipfile.ZipFile(path) as archive:
            for name, copy in zip(names, copies, strict=True):
                with archive.open(name) as source, copy.open("wb") as target:
                    shutil.copyfileobj(source, target)
    except _DAMAGE as error:
        raise InputError(f"{what}: cannot unpack {path}: {error}") from None
    return copies
