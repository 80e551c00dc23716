"""A run on a regular grid, as an xarray Dataset or a NetCDF file, by the CF conventions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from fevege.errors import InputError
from fevege.results.frame_images import stored_grid
from fevege.results.rasters import paint
from fevege.results.results import Results
from fevege.support.arrays import Floats
from fevege.support.files import atomically
from fevege.support.memory import OVERRIDE, available_bytes

_CRS = "spatial_ref"  # where rioxarray looks first


def _variable_names(fields: Sequence[str]) -> list[str]:
    """A field keeps its name unless NetCDF forbids that, or a coordinate has it."""
    taken, names = {"time", "y", "x", "ground", _CRS}, []
    for field in fields:
        name = re.sub(r"^(?=[^\w\x80-\U0010ffff])|[\x00-\x1f\x7f]| $", "_", field)
        while name in taken or (name != field and name in fields):
            name += "_"
        taken.add(name)
        names.append(name)
    return names


class Gridded:
    """The grid is that of final.tif, in the map's coordinates. An interval keeps its own points, and has no y."""

    def __init__(self, results: Results) -> None:
        results.frame_at(None)
        self._results, self._crs = results, results._metric_crs
        self.names = _variable_names(results.names)
        self._points, self._grid = results.points, None
        if results.points.shape[1] == 1:
            self._order = np.argsort(results.points[:, 0])
            self.shape: tuple[int, ...] = (len(self._order),)
            return
        self._points, self._grid = self._crs.to_map(results.points), stored_grid(results)
        self.shape = self._grid.shape

    def _images(self, values: Floats) -> Floats:
        if self._grid is None:
            return values[:, self._order]
        return np.concatenate(list(paint(self._grid, self._points, self._results.cells, values)), axis=1)

    def frame(self, time: float) -> Floats:
        """[field, y, x], with NaN off the site."""
        return self._images(np.array([self._results.field(name, time) for name in self._results.names]))

    def _coordinates(self) -> dict[str, Any]:
        unit, crs = self._results._about["length_unit"], self._crs.map_crs
        if (scale := self._crs.metres_per_unit) != 1:
            unit = f"{scale:.15g} m"
        described = {axis: {"axis": axis, "long_name": axis.lower(), "units": unit} for axis in "XY"}
        if self._grid is None:
            return {"x": ("x", self._points[self._order, 0], described["X"])}
        place = self._grid.transform
        x = place.c + place.a * (np.arange(self.shape[1]) + 0.5)
        y = place.f + place.e * (np.arange(self.shape[0]) + 0.5)
        described |= {each["axis"]: each for each in crs.cs_to_cf()} if crs else {}
        found = {"y": ("y", y, described["Y"]), "x": ("x", x, described["X"])}
        if crs is None:
            return found
        for_gdal = {_CRS: crs.to_wkt(), "GeoTransform": " ".join(map(str, place.to_gdal()))}
        return found | {_CRS: ((), np.int32(0), crs.to_cf() | for_gdal)}

    def dataset(self, times: Floats) -> xarray.Dataset:
        about, coordinates = self._results._about, self._coordinates()
        if (size := 4 * len(times) * len(self.names) * np.prod(self.shape, dtype=float)) > available_bytes():
            raise InputError(
                f"all frames of {self._results._name} take {size / 1e9:.3g} GB on a grid; write them with `fevege export` to "
                f"a .nc file, which xarray.open_dataset reads as it is needed. {OVERRIDE}"
            )
        values = np.empty((len(self.names), len(times), *self.shape), np.float32 if self._grid else float)
        for index, time in enumerate(times):
            values[:, index] = self.frame(time)
        heights = self._results.field("ground")
        ground = self._images((heights - heights.min())[None])[0].astype(float) + heights.min()
        axes, placed = ("y", "x")[-len(self.shape) :], {"grid_mapping": _CRS} if _CRS in coordinates else {}
        variables = {
            name: (("time", *axes), frames, {"long_name": field["name"], "units": field["unit"], **placed})
            for name, frames, field in zip(self.names, values, about["fields"], strict=True)
        }
        variables["ground"] = axes, ground, {"long_name": "ground", "units": about["length_unit"], **placed}
        clock = {"axis": "T", "long_name": "time from the start of the run", "units": about["time_unit"]}
        entries = {"Conventions": "CF-1.11", "title": f"A run of the model {about['model']}"}
        entries |= {"source": f"fevege {metadata.version('fevege')}"}
        entries |= {"crs": self._crs.map_crs.to_string()} if self._crs.map_crs else {}
        return xarray.Dataset(variables, {"time": ("time", np.array(times), clock), **coordinates}, entries)


def write_netcdf(results: Results, path: Path) -> None:
    """One frame at a time, so that a run of any length fits in memory."""
    from fevege.results.hdf5 import hdf5_file, require_room  # which starts MPI, and `to_xarray` need not

    gridded, times = Gridded(results), results.times
    first, chunk = gridded.dataset(times[:1]), tuple(min(each, 1024) for each in gridded.shape)
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in first.coords}
    encoding |= {name: {"zlib": True, "complevel": 1, "chunksizes": (1, *chunk)} for name in gridded.names}
    with atomically(path) as draft:
        draft.write_bytes(first.to_netcdf(engine="h5netcdf", encoding=encoding, unlimited_dims=["time"]))
        with hdf5_file(draft, "r+") as file:
            for index, time in enumerate(times[1:], 1):
                frame = gridded.frame(time)
                require_room(path, 2 * frame.nbytes)
                for name, values in zip(["time", *gridded.names], [time, *frame], strict=True):
                    file[name].resize(index + 1, axis=0)
                    file[name][index] = values
                file.flush()
