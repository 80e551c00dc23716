"""A fit's ensemble, run on under a change in rain: the spread of cover in time, and a map of the chance of loss."""

from __future__ import annotations

import hashlib
import json
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fevege.case.case import Case, Initial, load_case, require_mesh
from fevege.errors import InputError, SolveError, suggest
from fevege.models.base import Definition
from fevege.results import tables
from fevege.results.guard import PROJECTION, claim
from fevege.studies.backends import describe
from fevege.studies.fit_results import Fit
from fevege.studies.members import Member, folder_of, open_manifest, require_groups, run_members
from fevege.studies.projection_results import write_results
from fevege.studies.projection_start import CoverMap, on_the_map, rain_settings, start_settings
from fevege.studies.targets import Observed, observed_pattern
from fevege.support.parallel import Comm, on_first_rank, shared, together, warn
from fevege.support.stopping import stoppable

_FRAMES = 20


@dataclass(frozen=True)
class Projection:
    """What `project` found."""

    folder: Path
    summary: dict[str, Any]
    """summary.json. Its `scenarios` have, for each `rain_factor`, the last `cover` and the `chance_of_loss`."""

    def __repr__(self) -> str:
        if not self.summary.get("scenarios"):
            return f"There is no result in {self.folder}."
        return "\n".join(
            f"rain x {each['rain_factor']:g}: cover goes from {each['first_cover']:.2f} to {each['cover']['median']:.2f} "
            f"({each['cover']['low']:.2f} to {each['cover']['high']:.2f}); {each['chance_of_loss']:.0%} of "
            f"{each['members']} members lose over half of it"
            for each in self.summary["scenarios"]
        )


class _Plan:
    """The members of a projection, for any folder."""

    def __init__(self, fit: Fit, site: str | None, case: Case | None, count: int | None) -> None:
        sites = list(fit.summary["sites"])
        if site not in sites and (site is not None or len(sites) > 1):
            raise InputError(f"--site: say which of the fit's sites is meant; {suggest(site or '', sites)}")
        self.site, self._fit, self._index = site or sites[0], fit, sites.index(site or sites[0])
        if not fit.parameters or not (rows := fit.ensemble):
            raise InputError(f"the fit in {fit.folder} has no ensemble, since its parameters gave no pattern")
        if count is not None and count < 1:
            raise InputError(f"--members: must be at least 1, not {count}")
        self.keys: dict[str, str] = fit.summary["sites"][self.site]
        self.rows = [
            row | {key.removeprefix(f"{self.site}:"): value for key, value in row.items()} for row in rows[:count]
        ]
        for name in ("member", "cover_threshold", "wavelength", *self.keys.values()):
            if not all(math.isfinite(row.get(name, math.nan)) for row in self.rows):
                raise InputError(f"{fit.folder / 'ensemble.csv'} lacks values of {name}")
        self.case = case or fit.best(self.site)
        require_mesh(self.case, "a projection")
        self.cover: CoverMap | None = None

    def own_run(self, row: dict[str, float]) -> Path:
        return folder_of(self._fit.folder, int(row["member"]) + self._index)

    def members(self, folder: Path, factors: Sequence[float], duration: float, over: float) -> list[list[Member]]:
        """[factor, member]. The threshold of cover stays that of the fit, so that thinning bands count as lost."""
        timing = {"time.end": duration, "output.every": duration / _FRAMES, "output.checkpoint_frames": 0}
        plants, found = list(Definition(self.case.model).plants), list[list[Member]]([] for _ in factors)
        for place, row in enumerate(self.rows):
            if self.cover is None:
                base = load_case(self.own_run(row) / "case.toml")
                start: dict[str, Any] = {"initial.from_run": str(self.own_run(row))}
            else:
                fitted = {key: row[name] for key, name in self.keys.items() if not key.startswith("initial.")}
                base, start = self.case.with_settings(fitted), start_settings(folder / "start.tif", row, plants)
            base = base.model_copy(update={"initial": Initial()})
            for index, factor in enumerate(factors):
                settings = (
                    rain_settings(base, factor, over)
                    | start
                    | timing
                    | {"output.cover_threshold": row["cover_threshold"]}
                )
                number, offset = index * len(self.rows) + place, place * (self.cover is not None)
                found[index].append(Member(folder_of(folder, number), base, settings, offset, refines=True))
        return found


def project(
    fit: Fit | str | Path,
    rain_factors: float | Sequence[float],
    duration: float,
    output: str | Path,
    *,
    observed: Observed | None = None,
    over: float = 0.0,
    site: str | None = None,
    case: Case | None = None,
    downhill: float | None = None,
    members: int | None = None,
    ranks_per_member: int = 1,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    progress: bool = True,
    comm: Comm = MPI.COMM_WORLD,
) -> Projection:
    """Run a fit's ensemble for a `duration`, with its rain multiplied by each of the factors, at once or `over` some time.

    The members start from the `observed` picture, on the fit's best case or another `case`. A transect or rectangle
    becomes a periodic plane under the picture, which falls towards the azimuth `downhill`. With no picture, each member
    goes on from its own run in the fit. `members` takes only so many of the ensemble.
    """
    path, factors, files = Path(output).absolute(), np.atleast_1d(rain_factors).astype(float).tolist(), list[Path]()
    with together(comm):
        require_groups(comm, ranks_per_member)
        if not (factors and len(set(factors)) == len(factors) and all(0 <= each < math.inf for each in factors)):
            raise InputError("--rain-factor: give different numbers of 0 or more, such as 0.8 for a fifth less rain")
        if not (0 < duration < math.inf and 0 <= over < math.inf and math.isfinite(downhill or 0)):
            raise InputError("--duration must be positive, --over not negative, and --downhill finite")
        if observed is None and (case is not None or downhill is not None):
            raise InputError(
                "--case and --downhill need --observed, since otherwise the members go on from their own runs"
            )
        fitted = fit if isinstance(fit, Fit) else Fit.open(fit)

    def planned() -> _Plan:
        """The first member is checked in a folder of its own, since the output must stay as it is until then."""
        plan = _Plan(Fit.open(fitted.folder), site, case, members)
        if observed is not None:
            picture = observed_pattern(observed)
            assert picture._cover_map is not None
            plan.case, plan.cover = on_the_map(plan.case, picture._cover_map, downhill)
            files.extend(picture._files)
        with tempfile.TemporaryDirectory() as trial:
            if plan.cover:
                plan.cover.write(Path(trial, "start.tif"))
            describe(plan.members(Path(trial), factors, duration, over)[0][0].case())
        return plan

    with stoppable(wall_time) as stop:
        plan = on_first_rank(comm, planned)
        if not fitted.summary["fits"]:
            warn(comm, "this fit did not match its site, so the projection says little about it")
        if plan.case.events and case is None:
            warn(comm, "the fitted case's events happen again in the projection, which starts at t = 0")
        inputs = [*files, *(plan.own_run(row) for row in plan.rows)]
        with claim(path, PROJECTION, [plan.case], comm, resume=resume, overwrite=overwrite, inputs=inputs) as folder:
            folder.start()
            start = plan.cover and hashlib.sha256(plan.cover.observed.values.tobytes()).hexdigest()[:16]
            study = {
                "the rain factors": factors,
                "the duration": duration,
                "over": over,
                "the digest of the cover map": start,
            }
            study["the digest of the ensemble"] = hashlib.sha256(json.dumps(plan.rows).encode()).hexdigest()[:16]
            open_manifest(folder, "projection.json", plan.case, study, {}, comm)
            if (cover := plan.cover) is not None:
                on_first_rank(comm, lambda: cover.write(folder / "start.tif"))
            folder.settle()
            with together(comm):
                scenarios = dict(zip(factors, plan.members(path, factors, duration, over), strict=True))
            chains = [[member] for each in zip(*scenarios.values(), strict=True) for member in each]
            run_members(chains, comm, ranks_per_member, stop, resuming=False, progress=progress)
            if stop.reason:
                stop.warn_unfinished(comm, f"the projection in {output}")
                return Projection(path, {"status": "interrupted"})
            wavelength = float(np.median([row["wavelength"] for row in plan.rows]))
            summary = on_first_rank(comm, lambda: write_results(path, scenarios, plan.cover, wavelength))
            if not summary["scenarios"]:
                raise shared(SolveError(f"all members failed; {path / 'members.csv'} says why"))
            if summary["failed"]:
                warn(comm, f"{summary['failed']} members failed, and are left out; members.csv says why")
            summary = tables.summary("finished", summary)
            on_first_rank(comm, lambda: tables.write_json(path / "summary.json", summary))
            return Projection(path, summary)
