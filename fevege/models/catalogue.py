"""What the registered models declare, as plain data."""

from __future__ import annotations

from typing import Any, Literal, get_args, get_origin

from fevege.models.base import Parameters, quantity_of
from fevege.models.registry import registered


def options_of(annotation: Any) -> list[Any]:
    """The words or numbers that a choice allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [option for part in get_args(annotation) for option in options_of(part)]


def _declared(table: type[Parameters], prefix: str, entry: dict[str, Any]) -> None:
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
                "meaning": info.description or "",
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
