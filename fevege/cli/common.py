"""Options and helpers that several commands share."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from fevege.errors import InputError
from fevege.support.launch import launched_rank

if TYPE_CHECKING:
    from fevege.case.case import Case
    from fevege.support.parallel import Comm
    from fevege.support.stopping import Stop

Settings = Annotated[
    list[str] | None,
    Parameter(
        name="--set", json_list=False, help="Change one entry of the case, as table.key=value. Repeat it for more."
    ),
]
Json = Annotated[bool, Parameter(name="--json", help="Print only JSON.")]
Output = Annotated[Path, Parameter(name=("--output", "-o"), help="The folder for the results.")]
Resume = Annotated[bool, Parameter(help="Go on from the folder's checkpoint, or start if there is none.")]
Overwrite = Annotated[bool, Parameter(help="Replace results that the folder holds.")]
WallTime = Annotated[
    str | None, Parameter(help="Checkpoint and stop after this long: seconds, or 30m, 12h, 2d, H:MM:SS.")
]
Quiet = Annotated[bool, Parameter(help="Print only warnings and errors.")]
RANGE = Parameter(name="--range", allow_leading_hyphen=True, help="From where to where.")
VARY = Parameter(help="The parameter, such as model.p.")


def tell(text: object, *, stream: Any = None) -> None:
    if launched_rank() == 0:
        try:
            print(text, file=(stream := stream or sys.stdout), flush=True)
        except BrokenPipeError:  # a reader such as `head` has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell_interrupted(stop: Stop, where: str = "") -> None:
    tell(f"Interrupted by {stop.reason}{where}. Go on with --resume.", stream=sys.stderr)


def load(path: Path, settings: list[str] | None) -> Case:
    from fevege.case.case import load_case, parse_settings

    return load_case(path, parse_settings(settings or []))


def _seconds(text: str | None) -> float | None:
    if text is None:
        return None
    if found := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return float(
            sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
        )
    if found := re.fullmatch(r"(\d+\.?\d*|\.\d+)([smhd]?)", text):
        return float(found[1]) * {"m": 60, "h": 3600, "d": 86400}.get(found[2], 1)
    raise InputError(f"--wall-time: write seconds, or 30m, 12h, 2d or H:MM:SS, not {text!r}")


@contextmanager
def stoppable_job(wall_time: str | None) -> Iterator[tuple[Stop, Comm]]:
    """Catch signals from now on."""
    limit = _seconds(wall_time)
    from fevege.support.parallel import world
    from fevege.support.stopping import stoppable

    with stoppable(limit) as stop:
        yield stop, world()


@contextmanager
def long_job(case: Path, settings: list[str] | None, wall_time: str | None) -> Iterator[tuple[Stop, Case, Comm]]:
    """The same, with the case read on all ranks."""
    with stoppable_job(wall_time) as (stop, comm):
        from fevege.support.parallel import together

        with together(comm):
            loaded = load(case, settings)
        yield stop, loaded, comm
