"""Dryland vegetation on real terrain, by finite elements.

The names below are the public API; all modules are private. Each is imported on first use, so that
reading a case or results loads neither MPI nor DOLFINx.
"""

from __future__ import annotations

import importlib
from typing import Any

from fevege.launch import one_thread_each as _one_thread_each

_MODULES = {
    "errors": ("InputError", "Notice", "SolveError"),
    "case": ("Case", "load_case"),
    "description": ("Description", "describe"),
    "examples": ("write_example",),
    "site.carrizo": ("carrizo_dem",),
    "models.gilad": ("Gilad", "ScaledGilad"),
    "models.kyriazopoulos": ("Kyriazopoulos",),
    "models.nathan": ("Nathan", "ScaledNathan"),
    "models.martinez_garcia": ("MartinezGarcia",),
    "models.kefi": ("Kefi",),
    "models.klausmeier": ("Klausmeier",),
    "models.rietkerk": ("Rietkerk",),
    "models.base": ("Model", "Parameter", "Preset", "parameter"),
    "models.terms": ("Diffusion", "Drift", "Equation", "Field", "Kernel", "Roots", "Runoff", "maximum"),
    "models.registry": ("register",),
    "models.gilad_scaling": ("GiladScales",),
    "simulation": ("Simulation",),
    "running": ("run",),
    "analysis.stability": ("Stability", "UniformState", "stability"),
    "analysis.branches": ("Bifurcation",),
    "continuing": ("Branches", "continuation"),
    "sweeping": ("sweep",),
    "analysis.measure": ("Measures", "measure"),
    "results.reading": ("Results",),
}
__all__ = sorted(name for names in _MODULES.values() for name in names)

_one_thread_each()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("fevege")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"fevege.{module}"), name)
    raise AttributeError(f"module 'fevege' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
