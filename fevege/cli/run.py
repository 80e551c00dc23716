"""fevege run."""

from pathlib import Path

from fevege.cli.common import (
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
from fevege.support.launch import launched_rank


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
    with long_job(case, settings, wall_time) as (stop, loaded, comm):
        from fevege.studies.run import run

        results = run(loaded, output, resume=resume, overwrite=overwrite, progress=not quiet, comm=comm)
    if launched_rank() == 0 and results.summary["status"] != "finished":
        tell_interrupted(stop, f" at t = {results.summary['time']:.6g}")
    elif launched_rank() == 0 and not quiet:
        means = ", ".join(f"{name} {value:.5g}" for name, value in results.summary["mean"].items())
        tell(
            f"Finished in {results.summary['solve_seconds']:.1f} s of solving. Means: {means}.\nResults are in {output}"
        )
