"""Questions about a field on a distributed mesh: its value at given places, and the area where it exceeds a level."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fevege.errors import InputError
from fevege.mesh.distributed import Mesh
from fevege.support.arrays import Floats
from fevege.support.interpolation import Interpolation
from fevege.support.parallel import reduce, shared
from fevege.terrain import geometry
from fevege.terrain.site import Site

_REMEMBERED = 64


class Probes:
    """Interpolates a field at places in the map's coordinates. Places asked for lately are not searched for again."""

    def __init__(self, mesh: Mesh, site: Site) -> None:
        self._mesh, self._site = mesh, site
        self._known: dict[bytes, tuple[Interpolation, Floats]] = {}

    def __call__(self, values: Floats, places: ArrayLike) -> Any:
        mesh, given = self._mesh, np.asarray(places, float)
        given = given[..., None] if mesh.dimension == 1 and (given.ndim < 2 or given.shape[-1] != 1) else given
        if given.shape[-1:] != (mesh.dimension,) or not np.isfinite(given).all():
            raise shared(InputError(f"at: give a place (x, y) or a list of them, not {given.tolist()!s:.80}"))
        if (key := given.tobytes()) not in self._known:
            self._known = dict(list(self._known.items())[-_REMEMBERED:]) | {
                key: self._find(given.reshape(-1, mesh.dimension))
            }
        interpolation, finders = self._known[key]
        return (reduce(mesh.comm, interpolation(mesh.on_all_corners(values))) / finders).reshape(given.shape[:-1])[()]

    def _find(self, places: Floats) -> tuple[Interpolation, Floats]:
        """Locate the places in this rank's cells, and count the ranks that hold each: more than one, where their parts meet."""
        mesh, site = self._mesh, self._site
        shape, chosen, basis = (
            mesh.elements.mesh.geometry,
            mesh.elements_in_results,
            mesh.elements.element.basix_element,
        )
        points, cells = shape.x[:, : mesh.dimension], shape.dofmaps[0][chosen]
        targets = site.metric_crs.to_metres(places) if mesh.dimension == 2 else places
        found = Interpolation(points, cells, targets, mesh.period, 1e-6 * site.resolution)
        found.use_basis(mesh.element_nodes[chosen], lambda places: basis.tabulate(0, places)[0, :, :, 0])
        if not (finders := reduce(mesh.comm, ~found.outside)).all():
            raise shared(InputError(f"at: the place {places[finders == 0][0].tolist()} is not on the site"))
        return found, finders


def area_above(mesh: Mesh, values: Floats, level: float) -> tuple[float, float]:
    """The area where `values` exceed `level`, and its perimeter. Fronts fall off exponentially, so logarithms are interpolated."""
    points, cells, source = mesh.cut_open()
    logs = mesh.on_all_corners(np.log(np.maximum(values / level, 1e-3)))[source]
    size, boundary = reduce(mesh.comm, geometry.positive_part(points[cells], logs[cells]))
    return float(size), float(boundary)
