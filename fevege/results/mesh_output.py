"""The frames, rasters and pictures of a distributed state. Pixels are brought to the first rank a strip at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from fevege.mesh.distributed import Mesh
from fevege.models.base import Definition
from fevege.models.time_scales import TimeScales
from fevege.results.frames import about_frames
from fevege.results.mesh_frames import MeshFrames
from fevege.results.rasters import Grid, map_grid, paint, write_geotiff
from fevege.results.scene import PICTURE_PIXELS, STORM_MAPS, Label, Scene
from fevege.results.snapshot import FrameCopy
from fevege.support.arrays import Floats, Integers
from fevege.support.parallel import together
from fevege.terrain.site import Site


class MeshOutput:
    def __init__(self, site: Site, mesh: Mesh, definition: Definition, scales: TimeScales | None) -> None:
        self._site, self._mesh, self._model = site, mesh, definition.model
        self._labels = [Label(field.name, field.unit, field.kind_of_field) for field in definition.fields]
        self._labels += [Label(name, scales.depth.unit, kind) for name, kind in STORM_MAPS.items()] if scales else []
        self.names = [label.name for label in self._labels]
        self._grid = map_grid(site, mesh.vertex_count) if site.dimension == 2 else None

    def frames(
        self,
        path: Path | FrameCopy,
        times: Sequence[float],
        written: int,
        time_unit: str,
        maps: Callable[[], Iterable[Floats]],
    ) -> MeshFrames:
        """`maps` gives what follows the fields in each frame."""
        site, units = self._site, (self._model.length_unit, time_unit)
        about = about_frames(
            self._model.name,
            self._labels,
            units,
            period=site.period.tolist(),
            resolution=site.resolution,
            crs=site.metric_crs,
            grid=self._grid,
        )
        return MeshFrames(path, self._mesh, self.names, times, about, written, maps)

    def _cut_open(self, state: Floats) -> tuple[Floats, Integers, Floats]:
        """Points, cells and values, with the ground last."""
        mesh = self._mesh
        points, cells, source = mesh.cut_open()
        ground = mesh.relief[source] + mesh.plane(points)
        return points, cells, np.vstack([*(mesh.on_all_corners(field)[source] for field in state), ground])

    def _strips(self, grid: Grid, points: Floats, cells: Integers, values: Floats) -> Iterator[Floats]:
        for strip in paint(grid, points, cells, values):
            painted = ~np.isnan(strip[0])
            for where, part in self._mesh.comm.gather((np.flatnonzero(painted), strip[:, painted])) or []:
                strip.reshape(len(strip), -1)[:, where] = part
            yield strip

    def write_raster(self, path: Path, state: Floats) -> None:
        """The other ranks keep sending strips even if the first fails to write, so it must keep taking them."""
        if self._grid is None:
            return
        (points, cells, values), crs = self._cut_open(state), self._site.metric_crs
        names, units = [label.name for label in self._labels], [label.unit for label in self._labels]
        strips = self._strips(self._grid, crs.to_map(points), cells, values[:-1])
        with together(self._mesh.comm):
            try:
                if self._mesh.comm.rank == 0:
                    write_geotiff(path, self._grid, crs.map_crs, names, units, strips)
            finally:
                for _ in strips:
                    pass

    def scene(self, state: Floats, time: float, pixels: float = PICTURE_PIXELS) -> Scene | None:
        """The state with so many pixels along its longer side, on the first rank."""
        mesh, units = self._mesh, (self._model.length_unit, self._model.time_unit)
        points, cells, values = self._cut_open(state)
        west, south, east, north = bounds = self._site.region.bounds
        if mesh.dimension == 1:
            used = np.unique(cells)[:: mesh.vertex_count // round(8 * max(pixels, PICTURE_PIXELS)) + 1]
            parts = mesh.comm.gather(np.vstack([points[used, 0], values[:, used]]))
            if parts is None:
                return None
            x, *lines = (joined := np.hstack(parts))[:, np.argsort(joined[0])]
            return Scene(time, self._labels, np.array(lines[:-1]), lines[-1], (west, east, 0, 0), *units, x=x)
        grid = Grid.over(bounds, [max(east - west, north - south) / pixels] * 2)
        image = np.concatenate(list(self._strips(grid, points, cells, values)), axis=1)
        return Scene(time, self._labels, image[:-1], image[-1], grid.extent, *units) if mesh.comm.rank == 0 else None
