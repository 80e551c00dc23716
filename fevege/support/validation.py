"""The base of every table in a case file: strict about keys, and plain about what is wrong."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from fevege.errors import InputError, suggest

_folder: ContextVar[Path] = ContextVar("folder")


@contextmanager
def paths_from(folder: Path) -> Iterator[None]:
    """Read relative paths as starting from `folder`, in place of the working directory."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def locate(path: Path) -> Path:
    folder = _folder.get(Path())
    if not os.path.exists(folder / path):
        path = Path(str(path).replace("\\", "/"))  # written on Windows
    return (folder / os.path.expanduser(path)).resolve()


def _no_text_or_flag(value: Any) -> Any:
    if isinstance(value, bool | np.bool_ | str):
        raise ValueError(f"must be a number, not {value!r}")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_no_text_or_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Seed = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_no_text_or_flag)]
File = Annotated[Path, AfterValidator(locate)]


class Misfit(ValueError):
    """Raised by a validator of a whole table, to blame one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def _describe(error: Any, prefix: str) -> str:
    cause = error.get("ctx", {}).get("error")
    place = [prefix, *error["loc"], getattr(cause, "key", "")]
    key = ".".join(str(part) for part in place if part != "").replace(".[key]", "")
    if error["type"] == "missing":
        problem = "is missing"
    elif cause is not None:
        problem = str(cause)
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"must be a table, not {error['input']!r:.60}"
    else:
        problem = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"
    return f"{key}: {problem}" if key else problem


@contextmanager
def plain_errors(prefix: str = "") -> Iterator[None]:
    """Turn pydantic's report into an InputError that names each key at fault."""
    try:
        yield
    except pydantic.ValidationError as report:
        lines = dict.fromkeys(_describe(error, prefix) for error in report.errors())
        raise InputError("; ".join(lines)) from None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _TableType
else:

    class _TableType(type(pydantic.BaseModel)):
        def __call__(cls, /, **entries: Any) -> Any:
            with plain_errors():
                return super().__call__(**entries)


class Table(pydantic.BaseModel, metaclass=_TableType):
    """A validated, read-only table. Bad entries raise InputError."""

    model_config = pydantic.ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        validate_by_name=True,
        serialize_by_alias=True,
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entries: Any) -> Any:
        if isinstance(entries, dict) and cls.model_config["extra"] == "forbid":
            known = [info.alias or name for name, info in cls.model_fields.items()]
            for key in entries:
                if key not in known and key not in cls.model_fields:
                    raise Misfit(key, f"unknown key; {suggest(str(key), known)}")
        return entries


@dataclass(frozen=True)
class Origin[T]:
    """What a table was made from. It plays no part in comparing tables."""

    value: T | None = field(default=None, compare=False)


def as_given(entries: Any, validated: Any) -> Any:
    """`entries` as plain data with absolute paths, from what validation made of them. No default is filled in."""
    if isinstance(entries, Table):
        return entries.model_dump(mode="json", exclude_unset=True)
    if not isinstance(entries, dict):
        return str(validated) if isinstance(validated, Path) else entries
    if isinstance(validated, Table):
        aliases = {name: info.alias or name for name, info in type(validated).model_fields.items()}
        entries = {aliases.get(key, key): value for key, value in entries.items()}
        validated = {alias: getattr(validated, name) for name, alias in aliases.items()}
    known = validated if isinstance(validated, dict) else {}
    return {key: as_given(value, known.get(key)) for key, value in entries.items()}


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def flattened(tables: Any, prefix: str = "") -> dict[str, Any]:
    """Nested tables as {"table.key": value}. Tables in a list are keyed by their place."""
    if isinstance(tables, list) and tables and isinstance(tables[0], dict):
        tables = dict(enumerate(tables))
    if not isinstance(tables, dict):
        return {prefix[:-1]: tables}
    return {key: value for name, table in tables.items() for key, value in flattened(table, f"{prefix}{name}.").items()}
