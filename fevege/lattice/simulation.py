"""A lattice case behind the same calls as a `Simulation`. The first rank holds the fields, and does all the writing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fevege.base_simulation import BaseSimulation, StateWriter
from fevege.case.case import Case
from fevege.errors import InputError
from fevege.lattice.approximation import Approximation
from fevege.lattice.frames import SiteFrames
from fevege.lattice.replicates import Replicates
from fevege.lattice.setup import STATES, LatticeSetup
from fevege.results import checkpoint as checkpoints
from fevege.results.checkpoint import Checkpoint
from fevege.results.hdf5 import hdf5_file
from fevege.results.rasters import Grid, write_geotiff
from fevege.results.snapshot import FrameCopy
from fevege.support.arrays import Floats
from fevege.support.files import atomically
from fevege.support.parallel import Comm, on_first_rank
from fevege.terrain.raster import apply


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    """JSON has no NaN."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


class LatticeSimulation(BaseSimulation):
    """Fields are those of the first replicate, and means are over all. A step is a batch of attempted events."""

    def __init__(self, case: Case, comm: Comm, *, inputs: LatticeSetup, checkpoint: Checkpoint | None = None) -> None:
        super().__init__(case, comm, checkpoint)
        self._model, self._is_stochastic = inputs.model, inputs.model.variant == "lattice"
        self._process = (
            Replicates(inputs, case.initial.seed, case.initial.replicates, comm)
            if self._is_stochastic
            else Approximation(inputs, comm)
        )
        self._sites = self._process.sites
        if checkpoint:
            self._process.restore(checkpoint.time, checkpoint.arrays)

    def _step(self, until: float) -> None:
        self._process.advance(min(until, self.time + self._process.stride))

    @property
    def time(self) -> float:
        return self._process.time

    @property
    def steps(self) -> int:
        return self._process.steps

    @property
    def vertices(self) -> int:
        return self._sites.count

    @property
    def points(self) -> Floats:
        return self._sites.places()[: None if self.comm.rank == 0 else 0]

    @property
    def state(self) -> Floats:
        return self._process.fields()

    @property
    def fields(self) -> dict[str, Floats]:
        return dict(zip(STATES, self.state, strict=True))

    @property
    def cover(self) -> float:
        return self.mean("vegetated")

    def mean(self, field: str) -> float:
        self._require_field(field, STATES)
        return self._process.census().means[field]

    def at(self, field: str, places: ArrayLike) -> Any:
        self._require_field(field, STATES)
        values, sites, given = self.fields[field], self._sites, np.asarray(places, float)

        def look_up() -> Any:
            cells = np.floor(apply(~sites.transform, given.reshape(-1, 2)))[:, ::-1]
            inside = ((cells >= 0) & (cells < sites.present.shape)).all()
            if not inside or np.isnan(found := sites.image(values[None])[0][*cells.astype(int).T]).any():
                raise InputError(f"at: there is no site at {given.tolist()!s:.80}")
            return found.astype(float).reshape(given.shape[:-1])[()]

        return on_first_rank(self.comm, look_up)

    def series_row(self) -> dict[str, float]:
        census = self._process.census()
        means = census.means
        row = {"time": self.time, **{f"mean_{name}": means.pop(name) for name in STATES}}
        row |= {"cover": row["mean_vegetated"], **means}
        if len(census.counts) > 1:
            row |= {f"standard_error_{name}": error for name, error in census.standard_errors.items()}
            row["surviving"] = census.surviving
        return row

    def summary(self) -> dict[str, Any]:
        census, model = self._process.census(), self._model
        means, shares = _finite(census.means), census.counts[:, :3]
        least, most = (
            (np.floor(shares), np.ceil(shares)) if self._is_stochastic else (shares, shares)
        )  # a site is 0 or 1
        thresholds = {kind: model.invasion_threshold(kind) for kind in ("pair", "mean-field")}
        return {
            "variant": model.variant,
            "water_budget_error": None,
            "mean": {name: means[name] for name in STATES},
            "min": dict(zip(STATES, least.min(axis=0).tolist(), strict=True)),
            "max": dict(zip(STATES, most.max(axis=0).tolist(), strict=True)),
            "cover": means["vegetated"],
            "vegetated_neighbours": means["vegetated_neighbours"],
            "clustering": means["clustering"],
            "standard_error": _finite(census.standard_errors),
            **({"replicates": len(shares), "surviving": census.surviving} if self._is_stochastic else {}),
            "invasion": {
                kind: None if b is None else {**_finite({"threshold": b}), "invades": model.b > b}
                for kind, b in thresholds.items()
            },
        }

    def frame_writer(self, path: Path | FrameCopy, times: Sequence[float], written: int = 0) -> StateWriter:
        return SiteFrames(path, self.comm, self._sites, self._model, times, written)

    def write_checkpoint(self, path: Path, record: Mapping[str, Any]) -> None:
        arrays = self._process.arrays()

        def write() -> None:
            with atomically(path) as draft, hdf5_file(draft, "w") as file:
                checkpoints.write(file, "lattice", {**record, "time": self.time}, arrays)

        on_first_rank(self.comm, write)

    def write_raster(self, path: Path) -> None:
        sites, state = self._sites, self.state
        grid, crs = Grid(sites.transform, sites.present.shape), sites.metric_crs.map_crs
        on_first_rank(self.comm, lambda: write_geotiff(path, grid, crs, STATES, ["1"] * 3, [sites.image(state)]))

    def write_overview(self, path: Path, series: Mapping[str, Floats]) -> None:
        sites, state = self._sites, self.state

        def draw() -> None:
            from fevege.plotting.lattice_overview import write_overview

            images = dict(zip(STATES, sites.image(state), strict=True))
            write_overview(path, images, sites.extent, sites.length_unit, series, self._model.variant)

        on_first_rank(self.comm, draw)
