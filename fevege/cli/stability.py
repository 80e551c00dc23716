"""fevege stability."""

import json
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fevege.cli.common import (
    RANGE,
    VARY,
    Json,
    Overwrite,
    Settings,
    load,
    tell,
)
from fevege.support.launch import launched_rank


def stability(
    case: Path,
    /,
    *,
    vary: Annotated[str | None, VARY] = None,
    span: Annotated[tuple[float, float] | None, RANGE] = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Annotated[
        Path | None, Parameter(name=("--output", "-o"), help="A folder for the table and the plots.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the uniform states, how waves grow on them, and their thresholds along a parameter.

    Args:
        case: The case file.
    """
    from fevege.studies.stability import save, stability

    found = stability(loaded := load(case, settings), vary, span)
    if output is not None and launched_rank() == 0:
        save(found, loaded, vary, output, overwrite=overwrite)
    tell(json.dumps(found.to_dict(), indent=2) if as_json else found)
