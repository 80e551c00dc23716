"""A lattice's frames. Each site is a square of two triangles with corners of its own, so that no reader blends two sites."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fevege.lattice.setup import STATES
from fevege.lattice.sites import Sites
from fevege.models.base import Model
from fevege.results.frames import about_frames, frames_in
from fevege.results.rasters import Grid
from fevege.results.scene import Label
from fevege.results.snapshot import FrameCopy
from fevege.support.arrays import Floats
from fevege.support.parallel import Comm, on_first_rank

_CORNERS = ((0, 1), (1, 1), (1, 0), (0, 0))  # across and down: anticlockwise


class SiteFrames:
    """The first rank writes them."""

    def __init__(
        self, path: Path | FrameCopy, comm: Comm, sites: Sites, model: Model, times: Sequence[float], written: int
    ) -> None:
        self._comm = comm
        self._file = frames_in(path, MPI.COMM_SELF, STATES, times, 4 * sites.count)
        on_first_rank(comm, lambda: self._file.reopen(written) if written else self._create(sites, model))

    def _create(self, sites: Sites, model: Model) -> None:
        """Readers count a period from the origin, so a lattice that lies elsewhere declares none."""
        points = np.zeros((sites.count, 4, 3))
        for index, corner in enumerate(_CORNERS):
            points[:, index, :2] = sites.metric_crs.to_metres(sites.places(*corner))
        cells = 4 * np.arange(sites.count)[:, None] + np.array([0, 1, 2, 0, 2, 3])
        west, east, south, north = sites.extent
        spans = zip(sites.periodic, (west, south), (east, north), strict=True)
        about = about_frames(
            model.name,
            [Label(name, "1", "biomass" if name == "vegetated" else "other") for name in STATES],
            (sites.length_unit, model.time_unit),
            period=[high if joined and low == 0 else 0.0 for joined, low, high in spans],
            resolution=sites.spacing,
            crs=sites.metric_crs,
            grid=Grid(sites.transform, sites.present.shape),
        )
        self._file.create(points.reshape(-1, 3), np.zeros(4 * sites.count), cells.reshape(-1, 3), about)

    def write(self, state: Floats) -> None:
        on_first_rank(self._comm, lambda: self._file.write(np.repeat(values, 4) for values in state))
