"""The command line. Each command imports what it needs, so that help and checks start quickly."""

from __future__ import annotations

import json
import os
import re
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import cyclopts
from cyclopts import Parameter

from fevege.errors import InputError, Notice, SolveError
from fevege.launch import keep_freed_memory, launched_rank

if TYPE_CHECKING:
    from fevege.case import Case

app = cyclopts.App(
    name="fevege",
    help="Dryland vegetation on real terrain, by finite elements.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)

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


def _tell(text: object, *, stream: Any = None) -> None:
    if launched_rank() == 0:
        print(text, file=stream or sys.stdout, flush=True)


def _load(path: Path, settings: list[str] | None) -> Case:
    from fevege.case import load_case, parse_settings

    return load_case(path, parse_settings(settings or []))


def _load_together(path: Path, settings: list[str] | None) -> Case:
    from fevege.parallel import together, world

    with together(world()):
        return _load(path, settings)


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


@app.command
def example(name: str, folder: Path, /) -> None:
    """Write a case that is ready to run.

    Args:
        name: carrizo, bands or community.
        folder: Where to put case.toml and its data.
    """
    from fevege.examples import write_example

    path = write_example(name, folder)
    _tell(f"Wrote {path}. Run it with: fevege run {path} --output {folder / 'results'}")


@app.command
def check(case: Path, /, *, settings: Settings = None, as_json: Json = False) -> None:
    """Validate and describe a case, without solving it.

    Args:
        case: The case file.
    """
    from fevege.description import describe

    description = describe(_load(case, settings))
    for notice in description.notices:
        warnings.warn(notice, Notice, stacklevel=1)
    _tell(json.dumps(description.to_dict(), indent=2) if as_json else description)


@app.command
def run(
    case: Path,
    /,
    *,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    wall_time: WallTime = None,
    quiet: Quiet = False,
) -> None:
    """Run a case. Put `mpiexec -n N` in front to use N cores.

    Args:
        case: The case file.
    """
    from fevege.parallel import world
    from fevege.stopping import Stop

    with Stop(_seconds(wall_time)) as stop:
        loaded = _load_together(case, settings)
        from fevege.running import run_until

        results = run_until(
            stop, loaded, output, world(), resume=resume, overwrite=overwrite, progress=not quiet, keep=[case]
        )
    if launched_rank() == 0 and results.summary["status"] != "finished":
        _tell(
            f"Interrupted by {stop.reason} at t = {results.summary['time']:.6g}. Go on with --resume.",
            stream=sys.stderr,
        )
    elif launched_rank() == 0 and not quiet:
        means = ", ".join(f"{name} {value:.5g}" for name, value in results.summary["mean"].items())
        _tell(
            f"Finished in {results.summary['solve_seconds']:.1f} s of solving. Means: {means}.\nResults are in {output}"
        )


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell(f"warning: {message}", stream=sys.stderr)


def _fail(error: BaseException, message: str, code: int) -> int:
    """Say it once. If this rank may be alone in failing, take the others with it."""
    alone = (
        not getattr(error, "on_all_ranks", False) and (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1
    )
    if alone and mpi:
        print(f"error: on rank {mpi.COMM_WORLD.rank}: {message}", file=sys.stderr, flush=True)
        mpi.COMM_WORLD.Abort(code)
    _tell(f"error: {message}", stream=sys.stderr)
    return code


def main(arguments: list[str] | None = None) -> int:
    """Exits with 2 for bad input and with 1 for a failed solve. Set $FEVEGE_DEBUG to see tracebacks."""
    warnings.showwarning = _show_warning
    keep_freed_memory()
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except cyclopts.CycloptsError as error:
        return _fail(error, f"{error} (see `fevege --help`)", 2)
    except Exception as error:
        if os.environ.get("FEVEGE_DEBUG"):
            raise
        if isinstance(error, InputError | SolveError):
            return _fail(error, str(error), 2 if isinstance(error, InputError) else 1)
        return _fail(error, f"{type(error).__name__}: {error} (set FEVEGE_DEBUG=1 to see where)", 1)
    return 0
