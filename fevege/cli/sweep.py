"""fevege sweep."""

import re
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from fevege.cli.common import Output, Overwrite, Quiet, Resume, Settings, WallTime, long_job, tell, tell_interrupted
from fevege.errors import InputError, SolveError


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    from fevege.case.case import parse_settings

    axes = {}
    for text in texts:
        key, _, values = text.partition("=")
        if not values or key in axes:
            raise InputError(f"--vary {text!r}: write table.key=A,B,C or table.key=FIRST:LAST:COUNT, once for each key")
        if found := re.fullmatch(r"([-+.\deE]+):([-+.\deE]+):(\d{1,6})", values):
            try:
                first, last, count = float(found[1]), float(found[2]), int(found[3])
            except ValueError:
                raise InputError(f"--vary {text!r}: FIRST and LAST must be numbers") from None
            axes[key] = [float(f"{first + (last - first) * index / max(count - 1, 1):.12g}") for index in range(count)]
        elif isinstance(listed := parse_settings([f"key=[{values}]"])["key"], list):
            axes[key] = listed
        else:
            axes[key] = [parse_settings([f"key={value.strip()}"])["key"] for value in values.split(",")]
    return axes


def sweep(
    case: Path,
    /,
    *,
    output: Output,
    vary: Annotated[list[str] | None, Parameter(json_list=False)] = None,
    seeds: int | None = None,
    ramp: bool = False,
    ranks_per_member: int = 1,
    task: tuple[int, int] | None = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    wall_time: WallTime = None,
    quiet: Quiet = False,
) -> None:
    """Run a case for a grid of values, into one table and a state diagram.

    Args:
        case: The case file.
        vary: table.key=A,B,C or table.key=FIRST:LAST:COUNT. Repeat it for a grid.
        seeds: Run each combination with this many seeds, for the noise and for random storms.
        ramp: Go through the values and back, each run starting where the last ended.
        ranks_per_member: Under mpiexec, how many ranks share one run.
        task: INDEX COUNT: do this share, from 0, as one task of a job array.
    """
    axes = _axes(vary or [])
    with long_job(case, settings, wall_time) as (stop, loaded, comm):
        from fevege.studies.sweep import sweep
        from fevege.support.parallel import shared

        rows = sweep(
            loaded,
            axes,
            output,
            seeds=seeds,
            ramp=ramp,
            ranks_per_member=ranks_per_member,
            task=task,
            resume=resume,
            overwrite=overwrite,
            progress=not quiet,
            comm=comm,
        )
    finished, failed = (sum(row["status"] == status for row in rows) for status in ("finished", "failed"))
    if stop.reason and finished < len(rows):
        tell_interrupted(stop)
    if not quiet:
        tell(f"{finished} of {len(rows)} members have finished. The table is {output / 'sweep.csv'}")
    if failed:
        raise shared(SolveError(f"{failed} of {len(rows)} members failed; {output / 'sweep.csv'} says why"))
