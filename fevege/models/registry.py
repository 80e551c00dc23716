"""The models that a case file can name."""

from __future__ import annotations

from typing import Any

from fevege.errors import suggest
from fevege.models.base import Model
from fevege.models.gilad import Gilad, ScaledGilad
from fevege.tables import Misfit

_MODELS: dict[str, dict[str, type[Model]]] = {}


def register[M: type[Model]](model: M) -> M:
    """Let case files name this model. Use it as a class decorator."""
    _MODELS.setdefault(model.name, {})[model.units] = model
    return model


def model_from(entries: Any) -> Model:
    """The model that a `[model]` table describes."""
    if isinstance(entries, Model):
        return entries
    if not isinstance(entries, dict):
        raise ValueError("must be a table")
    entries = dict(entries)
    if (name := str(entries.pop("name", ""))) not in _MODELS:
        raise Misfit("name", f"{f'unknown model {name!r}' if name else 'is missing'}; {suggest(name, _MODELS)}")
    forms = _MODELS[name]
    if (units := str(entries.pop("units", next(iter(forms))))) not in forms:
        raise Misfit("units", f"{name} has no {units!r} units; {suggest(units, forms)}")
    return forms[units].model_validate(entries)


for _model in (Gilad, ScaledGilad):
    register(_model)
