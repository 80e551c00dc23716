"""fevege fit."""

import json
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from fevege.cli.common import (
    Json,
    Output,
    Overwrite,
    Quiet,
    Resume,
    Settings,
    WallTime,
    load,
    long_job,
    tell,
    tell_interrupted,
)
from fevege.errors import InputError, SolveError

Several = Annotated[list[str] | None, Parameter(json_list=False, consume_multiple=True)]


def _pairs(texts: list[str] | None, option: str, form: str) -> dict[str, tuple[float, float]]:
    pairs = {}
    for text in texts or []:
        key, _, numbers = (part.strip() for part in text.partition("="))
        try:
            first, second = map(float, numbers.split(":"))
        except ValueError:
            raise InputError(f"{option} {text!r}: write {form}") from None
        if key in pairs:
            raise InputError(f"{option}: {key} is given twice")
        pairs[key] = first, second
    return pairs


def _site_names(paths: list[Path]) -> list[str]:
    """The files' names, or else their folders'."""
    for names in [each.stem for each in paths], [each.resolve().parent.name for each in paths]:
        if len(set(names)) == len(paths):
            return names
    raise InputError(
        "the sites are named after their case files, or after those files' folders; make one or the other differ"
    )


def measured_pictures(texts: list[str], sites: list[str], **options: Any) -> dict[str, Any]:
    """The measures of the files of --observed, by site."""
    from fevege.patterns.measure import measure

    files: dict[str, list[str]] = {}
    for text in texts:
        site, colon, rest = text.partition(":")
        if not (is_named := colon and site in sites) and len(sites) > 1:
            raise InputError(f"--observed {text!r}: write SITE:FILE, where SITE is one of {', '.join(sites)}")
        files.setdefault(site if is_named else sites[0], []).append(rest if is_named else text)
    if not files and (stray := next((key for key, value in options.items() if value is not None), None)):
        raise InputError(f"--{stray.replace('_', '-')} needs --observed")
    return {site: measure(paths, **options) for site, paths in files.items()}


def fit(
    case: Path,
    /,
    *more: Path,
    output: Output,
    vary: Several = None,
    match: Several = None,
    observed: Several = None,
    transect: float | None = None,
    runs: int | None = None,
    times: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    mask: Path | None = None,
    pixel_size: float | None = None,
    vegetation: str | None = None,
    threshold: float | None = None,
    ranks_per_member: int = 1,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    wall_time: WallTime = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Fit parameters to a site's bands, with intervals.

    Args:
        case: The case file.
        more: The cases of other sites. Put SITE: before a key, a name or a file that holds at only one; SITE is its case's name.
        vary: KEY=LOW:HIGH, for each parameter.
        match: NAME=VALUE:ERROR, for any of wavelength, cover, speed and band_width. The error is a standard deviation.
        observed: A picture to measure the wavelength and cover from; or several, with --times, for the speed too.
        transect: Run on an endless 1-D slope of this length, which is far cheaper than the site itself.
        runs: How many to make at each site; by default 60 for each parameter, and 60 more.
        times: Of each picture, in years.
        mask: As for `fevege measure`.
        pixel_size: As for `fevege measure`.
        vegetation: As for `fevege measure`.
        threshold: As for `fevege measure`.
        ranks_per_member: Under mpiexec, how many ranks share one run.
    """
    ranges, targets = _pairs(vary, "--vary", "KEY=LOW:HIGH"), _pairs(match, "--match", "NAME=VALUE:ERROR")
    sites = _site_names([case, *more])
    with long_job(case, settings, wall_time) as (stop, loaded, comm):
        from fevege.studies.fit import fit
        from fevege.support.parallel import shared, together

        with together(comm):
            cases = dict(zip(sites, [loaded, *(load(each, settings) for each in more)], strict=True))
            options = {
                "times": times,
                "mask": mask,
                "pixel_size": pixel_size,
                "vegetation": vegetation,
                "threshold": threshold,
            }
            pictures = measured_pictures(observed or [], sites, **options) if comm.rank == 0 else {}
        found = fit(
            cases,
            ranges,
            output,
            match=targets,
            observed=pictures,
            transect=transect,
            runs=runs,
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
    elif not found.parameters:
        raise shared(SolveError(f"there is no best case; {output / 'runs.csv'} lists the runs"))
    elif not (quiet or as_json):
        tell(f"{found}\nResults are in {output}")
