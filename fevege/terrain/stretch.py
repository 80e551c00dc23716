"""The part of a site's boundary that one of a case's `[[boundaries]]` names."""

from __future__ import annotations

import numpy as np
import shapely

from fevege.case.boundaries import SIDES, Boundary
from fevege.errors import InputError, suggest
from fevege.support.arrays import Flags, Floats
from fevege.terrain.outline import area_in_metres
from fevege.terrain.site import Site


class Stretch:
    """It is checked against the site here, and chooses the facets once there is a mesh."""

    def __init__(self, boundary: Boundary, key: str, site: Site) -> None:
        self._side = SIDES.index(boundary.side) if boundary.side in SIDES else None
        self._shapes, self._reach = [], 1e-6 * site.resolution
        if site.period.all():
            raise InputError(f"{key}: a periodic domain has no boundary")
        if self._side is not None and ((axis := self._side % 2) >= site.dimension or site.period[axis]):
            reason = "is an interval" if axis >= site.dimension else "is periodic there"
            raise InputError(f"{key}.side: the domain {reason}, so it has no {boundary.side} side")
        if boundary.group is not None:
            if (name := str(boundary.group)) not in site.groups:
                advice = suggest(name, site.groups) if site.groups else "it has none"
                raise InputError(f"{key}.group: the mesh has no physical group {name!r} of lines or points; {advice}")
            self._shapes.append(site.groups[name])
        if boundary.is_given:
            area = area_in_metres(boundary, key, site.metric_crs, site.notices)
            if not (site.domain.size or site.drawn):  # the mesh follows an outline only so closely
                area = area.buffer(site.resolution / 4)
            rim = site.simulated if site.drawn else site.simulated.boundary
            if not shapely.dwithin(area, rim, self._reach):
                raise InputError(f"{key}: its area does not reach the boundary of the site and its margin")
            self._shapes.append(area)

    def holds(self, middles: Floats, normals: Floats) -> Flags:
        """For facets with these midpoints and outward normals."""
        middles, normals = (np.pad(each, ((0, 0), (0, 2 - each.shape[1]))) for each in (middles, normals))
        chosen = np.ones(len(middles), bool)
        if self._side is not None:
            chosen &= np.hstack([normals, -normals]).argmax(axis=1) == self._side
        for shape in self._shapes:
            shapely.prepare(shape)
            chosen &= shapely.dwithin(shape, shapely.points(middles), self._reach)
        return chosen
