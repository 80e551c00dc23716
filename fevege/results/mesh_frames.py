"""The frames of a distributed mesh, in an order that does not depend on the ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fevege.mesh.distributed import Mesh
from fevege.results.file_order import FileOrder
from fevege.results.frames import frames_in
from fevege.results.snapshot import FrameCopy
from fevege.support.arrays import Floats, Integers
from fevege.support.parallel import block


def _number_points(mesh: Mesh) -> tuple[Integers, Integers]:
    """The file's points are the corners of the results' cells, with a periodic seam cut open.

    Returns the keys (4 * vertex number + shift) of this rank's block of points, and its cells in point numbers.
    """
    comm = mesh.comm
    keys, cells = np.unique((4 * mesh.numbers[mesh.cells] + mesh.shifts)[mesh.in_results], return_inverse=True)
    starts = np.array(comm.allgather(4 * block(comm, mesh.vertex_count).start))
    asked = comm.alltoall(np.split(keys, np.searchsorted(keys, starts[1:])))
    own = np.unique(np.concatenate(asked))
    first = comm.exscan(len(own)) or 0
    numbers = np.concatenate(comm.alltoall([first + np.searchsorted(own, each) for each in asked]))
    return own, numbers[cells].reshape(-1, mesh.cells.shape[1])


class MeshFrames:
    """With `written`, so many are kept from the file that is there."""

    def __init__(
        self,
        path: Path | FrameCopy,
        mesh: Mesh,
        names: Sequence[str],
        times: Sequence[float],
        about: dict[str, Any],
        written: int = 0,
        maps: Callable[[], Iterable[Floats]] = tuple,
    ) -> None:
        self._maps = maps
        keys, cells = _number_points(mesh)
        self._ordering = FileOrder(mesh, keys // 4)
        self._file = frames_in(path, mesh.comm, names, times, len(keys))
        if written:
            self._file.reopen(written)
            return
        points = np.zeros((len(keys), 3))
        for axis, period in enumerate(mesh.period):
            points[:, axis] = self._ordering.to_file(mesh.points[: mesh.owned, axis]) + period * (keys >> axis & 1)
        ground = self._ordering.to_file(mesh.relief[: mesh.owned]) + mesh.plane(points[:, : mesh.dimension])
        self._file.create(points, ground, cells, about)

    def write(self, state: Floats) -> None:
        """Add the next frame."""
        self._file.write(self._ordering.to_file(values) for values in (*state, *self._maps()))
