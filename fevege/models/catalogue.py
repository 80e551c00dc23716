"""What the registered models declare, as plain data."""

from __future__ import annotations

import ast
import inspect
import itertools
import textwrap
from contextlib import suppress
from typing import Any, Literal, get_args, get_origin

from fevege.models.base import Parameters, quantity_of
from fevege.models.registry import registered
from fevege.support.validation import Table


def options_of(annotation: Any) -> list[Any]:
    """The words or numbers that a choice allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [option for part in get_args(annotation) for option in options_of(part)]


def meanings(table: type[Table]) -> dict[str, str]:
    """Each key's description, or else the docstring below it. Pydantic would parse the source for those at every start."""
    found = {}
    for each in reversed(table.__mro__[: table.__mro__.index(Table)]):
        with suppress(OSError, TypeError, SyntaxError):  # a class that was typed at a prompt has no source
            source: Any = ast.parse(textwrap.dedent(inspect.getsource(each))).body[0]
            for pair in itertools.pairwise(source.body):
                match pair:
                    case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = inspect.cleandoc(text)
    return {name: info.description or found.get(name, "") for name, info in table.model_fields.items()}


def _declared(table: type[Parameters], prefix: str, entry: dict[str, Any]) -> None:
    texts = meanings(table)
    for name, info in table.model_fields.items():
        key, default = prefix + (info.alias or name), None if info.is_required() else info.default
        if quantity := quantity_of(info):
            entry["parameters"][key] = {
                "default": default,
                **{each: getattr(quantity, each) for each in ("unit", "symbol", "meaning")},
            }
        elif get_origin(info.annotation) is dict:
            _declared(get_args(info.annotation)[1], f"{key}.NAME.", entry)
        else:
            entry["choices"][key] = {
                "default": default,
                "options": options_of(info.annotation),
                "meaning": texts[name],
            }


def catalogue() -> list[dict[str, Any]]:
    entries = []
    for model in (model for forms in registered().values() for model in forms.values()):
        entry: dict[str, Any] = {
            "name": model.name,
            "units": model.units,
            "summary": (model.__doc__ or "").split("\n")[0],
        }
        entry["module"] = model.__module__
        entry |= {
            "presets": {name: preset.source for name, preset in model.presets().items()},
            "choices": {},
            "parameters": {},
        }
        _declared(model, "", entry)
        entries.append(entry)
    return entries
