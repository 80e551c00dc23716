"""fevege continue."""

from pathlib import Path
from typing import Annotated

from fevege.cli.common import (
    RANGE,
    VARY,
    Output,
    Overwrite,
    Quiet,
    Resume,
    Settings,
    WallTime,
    long_job,
    tell,
    tell_interrupted,
)
from fevege.support.reprs import point_lines


def continue_(
    case: Path,
    /,
    *,
    vary: Annotated[str, VARY],
    span: Annotated[tuple[float, float], RANGE],
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    wall_time: WallTime = None,
    quiet: Quiet = False,
) -> None:
    """Let the case settle, then follow its branch of steady or travelling states both ways.

    Stability is that on the case's own domain; `fevege balloon` gives that of endless bands.
    The case's [continuation] table sets the steps, the eigenvalues, and starts from Turing points.

    Args:
        case: The case file.
    """
    with long_job(case, settings, wall_time) as (stop, loaded, comm):
        from fevege.studies.continuation import continuation

        found = continuation(
            loaded, vary, span, output, resume=resume, overwrite=overwrite, progress=not quiet, comm=comm
        )
    if found.summary["status"] != "finished":
        tell_interrupted(stop)
    elif not quiet:
        tell("\n".join(["Points:", *point_lines(found.summary["points"], vary), f"Results are in {output}"]))
