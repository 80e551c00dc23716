"""fevege project."""

import json
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fevege.cli.common import (
    Json,
    Output,
    Overwrite,
    Quiet,
    Resume,
    WallTime,
    load,
    stoppable_job,
    tell,
    tell_interrupted,
)
from fevege.cli.fit import measured_pictures


def project(
    fit: Path,
    /,
    *,
    output: Output,
    rain_factor: Annotated[list[float], Parameter(consume_multiple=True)],
    duration: float,
    observed: Path | None = None,
    over: float = 0.0,
    site: str | None = None,
    case: Path | None = None,
    downhill: float | None = None,
    members: int | None = None,
    mask: Path | None = None,
    pixel_size: float | None = None,
    vegetation: str | None = None,
    threshold: float | None = None,
    ranks_per_member: int = 1,
    resume: Resume = False,
    overwrite: Overwrite = False,
    wall_time: WallTime = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Run a fit's ensemble on under a change in rain, for the spread of cover and a map of the chance of loss.

    Args:
        fit: The output folder of `fevege fit`.
        rain_factor: One or more factors on the rain, such as 1 0.8 0.6. Include 1, as a control.
        duration: Of the runs, in years or the model's own unit.
        observed: The picture to start from. Without one, each member goes on from its own run, and there is no map.
        over: Change the rain linearly over this time, and not at once.
        site: Which site of the fit, if it has several.
        case: Another case of the same model to run on, such as one with the DEM.
        downhill: For a case that is a plane or a transect: the azimuth towards which the picture's ground falls.
        members: Take only so many of the ensemble.
        mask: As for `fevege measure`.
        pixel_size: As for `fevege measure`.
        vegetation: As for `fevege measure`.
        threshold: As for `fevege measure`.
        ranks_per_member: Under mpiexec, how many ranks share one run.
    """
    with stoppable_job(wall_time) as (stop, comm):
        from fevege.studies.projection import project
        from fevege.support.parallel import on_first_rank, together

        with together(comm):
            other = None if case is None else load(case, None)
        options = {"mask": mask, "pixel_size": pixel_size, "vegetation": vegetation, "threshold": threshold}
        pictures = on_first_rank(comm, lambda: measured_pictures([str(observed)] * bool(observed), ["site"], **options))
        found = project(
            fit,
            rain_factor,
            duration,
            output,
            observed=pictures.get("site"),
            over=over,
            site=site,
            case=other,
            downhill=downhill,
            members=members,
            ranks_per_member=ranks_per_member,
            resume=resume,
            overwrite=overwrite,
            progress=not (quiet or as_json),
            comm=comm,
        )
    if as_json:
        tell(json.dumps(found.summary, indent=2))
    if found.summary["status"] != "finished":
        tell_interrupted(stop)
    elif not (quiet or as_json):
        tell(f"{found}\nResults are in {output}")
