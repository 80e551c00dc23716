"""Reading an output folder back. Only `mesh`, `function` and `integrate` need MPI and DOLFINx."""

from __future__ import annotations

import csv
import json
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fevege.errors import InputError, suggest
from fevege.results.scene import moment, with_unit
from fevege.results.tables import as_typed
from fevege.results.version import require_readable
from fevege.support.arrays import Floats, Integers
from fevege.support.hdf5_library import h5py
from fevege.support.interpolation import Interpolation
from fevege.support.reprs import listing
from fevege.support.text import read_text
from fevege.support.times import time_in
from fevege.support.validation import flattened
from fevege.terrain.crs import MetricCRS

if TYPE_CHECKING:
    import pandas
    import xarray


class Results:
    """The output folder of a run. Arrays are read when asked for, whole."""

    def __init__(self, folder: str | Path) -> None:
        self.folder, self._name = Path(folder), str(folder)
        with self._opened() as root:
            self._about: dict[str, Any] = json.loads(root.file.attrs["fevege"])
            require_readable(self._about["format_version"], str(folder))
            self.times: Floats = root["Steps/Values"][: root["Steps"].attrs["NSteps"]]
        self.names: list[str] = [field["name"] for field in self._about["fields"]]

    def __repr__(self) -> str:
        about, times = self._about, self.times
        span = moment(times[-1], about["time_unit"], since=times[0]) if len(times) else "none yet"
        fields = (with_unit(each["name"], each["unit"]) for each in about["fields"])
        return listing(
            f"Results of {self._name}",
            model=about["model"],
            fields=", ".join(fields),
            frames=f"{len(times):,}: {span}" + "; not finished" * bool(self._unfinished()),
            mesh=f"{len(self.points):,} points in {len(about['period'])}-D; CRS: {self._metric_crs.description}",
        )

    @contextmanager
    def _opened(self) -> Iterator[h5py.Group]:
        path = self.folder / "fields.vtkhdf"
        if not path.is_file():
            raise InputError(f"{self._name} is not the output folder of a run: it has no {path.name}")
        try:
            with h5py.File(path, "r", locking=False) as file:
                yield file["VTKHDF"]
        except (OSError, KeyError) as error:
            raise InputError(f"cannot read {path}: {error}") from None

    @property
    def _metric_crs(self) -> MetricCRS:
        return MetricCRS.from_dict(self._about["frame"])

    def _unfinished(self) -> list[str]:
        """A notice, if the last frame is not the end of the run."""
        try:
            status = self.summary["status"]
        except (OSError, ValueError, KeyError):
            status = "unknown"
        last = f"; its last frame is at t = {self.times[-1]:.6g}" if len(self.times) else ""
        return [] if status == "finished" else [f"the run in {self._name} is not finished (status: {status}){last}"]

    @cached_property
    def _case(self) -> dict[str, Any]:
        """The entries of case.toml by their keys, if it can be read."""
        with suppress(InputError, ValueError):
            return flattened(tomllib.loads(read_text(self.folder / "case.toml", "case", 10_000_000)))
        return {}

    @cached_property
    def _cover_threshold(self) -> float | None:
        return self._case.get("output.cover_threshold")

    def _inputs(self) -> list[Path]:
        """The files that the run read, which a picture or an export must not replace."""
        return [Path(each) for each in self._case.values() if isinstance(each, str) and each.startswith("/")]

    def _has_table(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def _interpolation(self, points: Floats, reach: float, *, strict: bool = True) -> Interpolation:
        """To `points`, which may lie up to about `reach` outside the cells."""
        period = np.array(self._about["period"])
        if len(period) != points.shape[1]:
            raise InputError(f"{self._name} is a run in {len(period)}-D, not {points.shape[1]}-D")
        found = Interpolation(self.points, self.cells, points, period, 1.5 * reach + 1e-6 * self._about["resolution"])
        if strict and found.outside.any():
            raise InputError(f"the run in {self._name} does not cover the point {points[found.outside][0].tolist()}")
        return found

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json"""
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))

    @cached_property
    def series(self) -> dict[str, Floats]:
        """The columns of series.csv."""
        return self._columns("series.csv")

    @cached_property
    def hydrograph(self) -> dict[str, Floats]:
        """The columns of hydrograph.csv, if the model resolves storms."""
        return self._columns("hydrograph.csv")

    @cached_property
    def storms(self) -> dict[str, Floats]:
        """The columns of storms.csv, likewise."""
        return self._columns("storms.csv")

    def _columns(self, name: str) -> dict[str, Floats]:
        if not self._has_table(name):
            reason = "; only a run that resolves storms writes one" * (name != "series.csv")
            raise InputError(f"{self._name} has no {name}{reason}")
        with (self.folder / name).open(encoding="utf-8", newline="") as file:
            columns, *rows = csv.reader(file)
        values = np.array([row for row in rows if len(row) == len(columns)], dtype=float).reshape(-1, len(columns))
        return dict(zip(map(as_typed, columns), values.T, strict=True))

    @cached_property
    def points(self) -> Floats:
        """[point, axis]. A vertex on a periodic seam appears on both sides."""
        with self._opened() as root:
            return np.array(root["Points"][:, : len(self._about["period"])])

    @cached_property
    def cells(self) -> Integers:
        """[cell, corner]"""
        with self._opened() as root:
            return np.array(root["Connectivity"]).reshape(len(root["Types"]), -1)

    @cached_property
    def mesh(self) -> Any:
        """A `dolfinx.mesh.Mesh` of `points` and `cells`, whole on each rank that asks."""
        from fevege.mesh.distributed import serial_mesh

        if self.cells.shape[1] != self.points.shape[1] + 1:
            raise InputError(f"{self._name} is a run on a lattice, which has no mesh")
        return serial_mesh(self.points, self.cells)

    def function(self, name: str, time: float | str | None = None) -> Any:
        """A `field` as a piecewise linear `dolfinx.fem.Function` on `mesh`."""
        from fevege.operators.functions import linear_function

        return linear_function(self.mesh, self.field(name, time), name)

    def integrate(self, integrand: Any) -> float:
        """A UFL expression over the site, or any form on `mesh`."""
        from fevege.operators.functions import integrate

        return integrate(integrand, self.mesh)

    def frame_at(self, time: float | str | None) -> int:
        """The index of the frame at `time`, which may be text such as "20 min"; the last for None."""
        if len(self.times) == 0:
            raise InputError(f"{self._name} holds no frame yet")
        try:
            time = time_in(time, self._about["time_unit"]) if isinstance(time, str) else time
        except ValueError as error:
            raise InputError(f"time: {error}") from None
        index = len(self.times) - 1 if time is None else int(np.argmin(abs(self.times - time)))
        if time is not None and not abs(self.times[index] - time) <= 1e-6 * self.times[-1]:
            raise InputError(f"{self._name} has no frame at t = {time:g}; the nearest is at {self.times[index]:g}")
        return index

    def field(self, name: str, time: float | str | None = None) -> Floats:
        """The values at `points` of a field, or of "ground". By default the last frame."""
        if name not in (*self.names, "ground"):
            raise InputError(f"{self._name} has no field {name!r}; {suggest(name, [*self.names, 'ground'])}")
        with self._opened() as root:
            count = len(root["Points"])
            start = 0 if name == "ground" else count * self.frame_at(time)
            return np.array(root["PointData"][name][start : start + count])

    def to_xarray(self) -> xarray.Dataset:
        """All frames on the grid of final.tif, as [time, y, x] with units and CRS, and NaN off the site. An interval has no y."""
        from fevege.results.gridded import Gridded

        return Gridded(self).dataset(self.times)

    def to_pyvista(self, time: float | str | None = None) -> Any:
        """A frame, by default the last, as a `pyvista.UnstructuredGrid` whose points lie on the ground."""
        from fevege.results.vtk_files import frame_grid

        return frame_grid(self, time)

    def to_dataframe(self, table: str = "series") -> pandas.DataFrame:
        """The "series", or the "hydrograph" or "storms" of a run that resolves storms."""
        import pandas

        if table not in (known := ("series", "hydrograph", "storms")):
            raise InputError(f"table: {table!r} is unknown; {suggest(table, known)}")
        return pandas.DataFrame(getattr(self, table))
