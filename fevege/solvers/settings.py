"""The `[solver]` table."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from fevege.tables import Positive, Table


class Solver(Table):
    """How the equations are solved. The defaults suit most studies."""

    method: Literal["staggered", "coupled"] = "staggered"
    """One field after another, or all at once by Newton-Krylov, which costs more a step and takes longer steps."""
    tolerance: Annotated[Positive, Field(ge=1e-10, le=0.1)] = 4e-3
    """Error allowed in one time step, relative and in the L2 norm of each field."""
    kernel_tolerance: Annotated[Positive, Field(ge=1e-8, le=0.1)] = 2e-3
    """Error allowed in the root integrals."""
    max_step: Positive | None = None
    """The longest time step."""
    petsc: dict[str, Any] = {}
    """PETSc options, such as `ksp_monitor = true`. Start one with a field's name, or "coupled", to aim it at that solver."""

    @pydantic.field_validator("petsc")
    @classmethod
    def _plain_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        for name, value in options.items():
            if not re.fullmatch(r"-?[^\W\d]\w*", name) or not isinstance(value, str | int | float):
                raise ValueError(f"{name!r} must be an option's name, with a word, a number or true as its value")
        return {name.lstrip("-"): value for name, value in options.items()}
