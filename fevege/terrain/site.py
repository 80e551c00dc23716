"""A `[domain]` table with its files read: the shape and the ground of the site, in metres."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pyproj
import shapely

from fevege.case.domain import Domain
from fevege.errors import InputError
from fevege.support.arrays import Floats, Integers
from fevege.support.formula import Formula
from fevege.terrain import dem, geometry
from fevege.terrain.crs import MetricCRS, horizontal, parse_crs
from fevege.terrain.dem_faults import judge_cells
from fevege.terrain.gmsh_file import read_mesh
from fevege.terrain.outline import area_in_metres, extent_of, in_crs, polygons, read_outline, tidied
from fevege.terrain.raster import Raster
from fevege.terrain.surface import RasterSurface


@dataclass
class Site:
    """All coordinates are those of `metric_crs`, in metres. An interval's `region` is a strip of unit width."""

    domain: Domain
    dimension: int
    resolution: float
    region: shapely.Geometry
    """Where results are wanted. For a mesh file, its bounding box."""
    metric_crs: MetricCRS = field(default_factory=MetricCRS)
    dem: RasterSurface | None = None
    drawn: tuple[Floats, Integers] | None = None
    """Points (x, y, height) and cells of a mesh file."""
    groups: dict[str, shapely.Geometry] = field(default_factory=dict)
    """Its physical curves, or on an interval its physical points, by name and by number."""
    finer: list[tuple[shapely.Geometry, float]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @property
    def period(self) -> Floats:
        """Along each axis; 0 where it is bounded."""
        return np.zeros(self.dimension) + np.multiply(self.domain.size or 0.0, self.domain.periodic)

    @property
    def slope(self) -> Floats:
        return np.zeros(self.dimension) + (self.domain.slope or 0.0)

    @property
    def origin(self) -> Floats:
        """Near the site. The uniform slope has the height 0 there."""
        return np.zeros(2) if self.domain.size else np.floor(self.region.bounds[:2])

    @property
    def area(self) -> float:
        """Of the results; the length of an interval."""
        return float(geometry.sizes(self.drawn[0][self.drawn[1]]).sum() if self.drawn else self.region.area)

    @property
    def simulated(self) -> shapely.Geometry:
        """The region and its margin."""
        if self.domain.size is None:
            return self.region.buffer(self.domain.margin, quad_segs=2) if self.domain.margin else self.region
        rim = np.append(self.domain.margin * (self.period == 0), 0.0)[:2]
        return shapely.box(*-rim, *(self.region.bounds[2:] + rim))

    @property
    def splits(self) -> int:
        """Into how many each edge of a mesh file is cut, to come near the resolution."""
        assert self.drawn is not None
        return max(1, round(float(np.median(geometry.edge_lengths(self.drawn[0][self.drawn[1]]))) / self.resolution))

    @property
    def finest(self) -> float:
        return min([self.resolution, *(size for _, size in self.finer)])

    @property
    def vertices(self) -> float:
        """An estimate, without meshing."""
        with np.errstate(all="ignore"):
            size = np.float64(self.resolution)
            if self.drawn:
                points, cells = self.drawn
                return len(points) + len(cells) * (np.float64(self.splits) ** self.dimension - 1) / self.dimension
            if self.dimension == 1:
                return float(self.simulated.area / size + (not self.period.any()))
            count = self.simulated.area / size**2 + sum(
                shape.area * (fine**-2 - size**-2) for shape, fine in self.finer
            )
            rim = 0 if self.period.all() else self.simulated.length / size / 2
            return float(count / geometry.AREA_PER_VERTEX + rim)

    @property
    def reach(self) -> float:
        """How far outside the region a vertex may lie: in the margin, or on a simplified outline."""
        coarsening = math.ceil(min(self.vertices / 200_000, 1e4) ** 0.5) if math.isfinite(self.vertices) else 1
        return 1.1 * self.domain.margin + 2 * self.resolution * coarsening

    def relief(self, points: Floats) -> Floats:
        """The ground from the DEM and the formula. The uniform slope, and a mesh file's heights, come on top."""
        heights = self.dem(points) if self.dem else np.zeros(len(points))
        if self.domain.ground is not None:
            heights += Formula(self.domain.ground).at("domain.ground", points)
        return heights


def read_site(domain: Domain) -> Site:
    """Read and check every file that `domain` names."""
    if domain.size is not None:
        width, height = (*domain.size, 1.0)[:2]
        site = Site(domain, len(domain.size), domain.resolution or 0.0, shapely.box(0, 0, width, height))
        _check_rectangle(site)
    else:
        site = _mapped_site(domain)
    if 0 < domain.margin < site.resolution:
        raise InputError(f"domain.margin: {domain.margin:g} is narrower than the resolution, {site.resolution:g}")
    for index, area in enumerate(domain.refine):
        shape = area_in_metres(area, f"domain.refine.{index}", site.metric_crs, site.notices).intersection(
            site.simulated
        )
        if shape.area == 0:
            raise InputError(f"domain.refine.{index}: the area lies outside the site")
        site.finer.append((shape, area.resolution))
    return site


def _check_rectangle(site: Site) -> None:
    size = np.array(site.domain.size)
    if (size < site.resolution * np.where(site.period > 0, 4, 1)).any():
        raise InputError(f"domain.resolution: {site.resolution:g} is too coarse for a domain of size {size.tolist()}")
    if site.domain.margin and site.period.all():
        raise InputError("domain.margin: a periodic domain has no edge to put a margin on")
    for axis in np.flatnonzero(site.period):
        near = np.linspace(0, 1, 101)[:, None] * size
        scale, far = abs(site.relief(near)).max(), near.copy()
        near[:, axis], far[:, axis] = 0, size[axis]
        if abs(site.relief(near) - site.relief(far)).max() > 1e-6 * scale + 1e-12:
            raise InputError("domain.ground: the formula must be periodic like the domain; give a tilt as domain.slope")


def _mapped_site(domain: Domain) -> Site:
    notices: list[str] = []
    raster = (
        dem.open_dem(domain.dem, "domain.dem", domain.dem_layer, "domain.dem_layer", notices) if domain.dem else None
    )
    crs = dem.dem_crs(raster, domain.crs, notices) if raster else parse_crs(domain.crs or "local", "domain.crs")
    region = raster.footprint if raster else None
    if domain.bounds is not None and raster:
        region = _window(raster, domain.bounds, crs)
    if domain.outline is not None:
        shape, own_crs = read_outline(domain.outline, "domain.outline", notices, domain.outline_layer)
        crs = crs if raster or domain.crs else own_crs
        moved = in_crs(shape, own_crs, horizontal(crs), region)
        if region is not None and moved.intersection(region).area == 0:
            advice = "; set domain.crs to the DEM's CRS" if crs is None else ""
            raise InputError(
                f"domain.outline: it spans {extent_of(shape, own_crs)} and does not overlap the DEM's "
                f"{extent_of(region, crs)}{advice}"
            )
        if region is not None and (share := moved.intersection(region).area / moved.area) < 0.999:
            notices.append(
                f"only {share:.1%} of the outline lies on the DEM and within its bounds; the rest is left out"
            )
        region = moved if region is None else moved.intersection(region)
    drawn = read_mesh(domain.mesh, domain.resolution) if domain.mesh else None
    if drawn:
        region = shapely.box(*drawn[0][:, :2].min(axis=0), *drawn[0][:, :2].max(axis=0))
        if raster and (drawn[1].shape[1] == 2 or not raster.footprint.intersects(region)):
            raise InputError(
                f"domain.mesh: it spans {extent_of(region, crs)}, off the DEM's {extent_of(raster.footprint, crs)}"
            )
    assert region is not None
    metric_crs = MetricCRS.around(np.reshape(region.bounds, (2, 2)).mean(axis=0), crs)
    if raster:
        factor = dem.metres_per_height(raster, crs, domain.z_units, notices)
        if domain.nodata is None:
            notices += judge_cells(raster, region, factor, unit_is_given=domain.z_units is not None)
        else:
            given = np.array(domain.nodata)
            raster.codes = [*given, *given.astype(np.float32).tolist(), *(given * raster.scale + raster.offset)]
        valid = polygons(dem.valid_area(raster, region, notices, smoothed=domain.smooth > 0))
        if valid.is_empty:
            raise InputError(f"domain.dem: {raster.path} has only nodata on the site")
        region = region if drawn else valid
    site = Site(domain, 2, domain.resolution or 0.0, metric_crs.shape_in_metres(region), metric_crs, notices=notices)
    if drawn:
        _take_mesh(site, *drawn)
    elif site.area < site.resolution**2:
        raise InputError(f"domain.resolution: {site.resolution:g} m is too coarse for a site of {site.area:.4g} m2")
    else:
        _check_outline(site)
    if raster:
        site.dem = RasterSurface(
            raster, metric_crs, 0.0 if drawn else site.reach, domain.smooth, factor, is_ground=True
        )
        if domain.margin:
            rim = shapely.transform(site.simulated, metric_crs.to_map)
            if dem.valid_area(raster, rim, [], smoothed=True).area < 0.999 * rim.area:
                notices.append("the margin reaches beyond the DEM's data; there the ground continues along its slope")
    return site


def _check_outline(site: Site) -> None:
    """Say so if the site is too intricate for its mesh."""
    if site.domain.refine or not 0.1 * site.area < site.region.length * site.resolution or site.vertices > 1e6:
        return
    if (followed := tidied(site.region, site.resolution)).is_empty:
        raise InputError(f"domain.resolution: at {site.resolution:g} the site is too narrow to mesh; make it finer")
    if (share := followed.symmetric_difference(site.region).area / site.area) > 0.05:
        site.notices.append(
            f"at resolution {site.resolution:g} the mesh cannot follow the site's edges and holes: "
            f"it differs by {share:.0%} of the area"
        )


def _window(raster: Raster, bounds: list[float], crs: pyproj.CRS | None) -> shapely.Geometry:
    """The box of `bounds`, which may overhang the DEM by less than a cell."""
    box, cell = (
        in_crs(shapely.box(*bounds), None, horizontal(crs), raster.footprint),
        abs(raster.transform.determinant) ** 0.5,
    )
    if not raster.footprint.buffer(cell, join_style="mitre").contains(box):
        where = "reach off" if raster.footprint.intersects(box) else "lie off"
        raise InputError(f"domain.bounds: {bounds} {where} the DEM, which spans {extent_of(raster.footprint, crs)}")
    return box.intersection(raster.footprint)


def _take_mesh(site: Site, points: Floats, cells: Integers, groups: dict[str, Floats]) -> None:
    site.dimension = cells.shape[1] - 1
    for name, pieces in groups.items():
        ends = site.metric_crs.to_metres(pieces.reshape(-1, 2)).reshape(pieces.shape)
        site.groups[name] = (
            shapely.multilinestrings(ends) if site.dimension == 2 else shapely.multipoints(ends[:, 0] * (1, 0))
        )
    points[:, :2] = site.metric_crs.to_metres(points[:, :2])
    if site.domain.dem is not None:
        points[:, 2] = 0
    site.drawn, corners = (points, cells), points[cells]
    lengths = geometry.edge_lengths(corners)
    site.resolution = site.resolution or float(np.median(lengths))
    if site.dimension == 1:
        site.region = shapely.box(points[:, 0].min(), 0, points[:, 0].max(), 1)
    if len(site.domain.slope or site.period) != site.dimension:
        raise InputError(f"domain.slope: needs {site.dimension} value(s), one for each axis of the mesh")
    if flat := int((geometry.sizes(corners) <= 1e-12 * lengths.max(axis=1) ** site.dimension).sum()):
        raise InputError(f"domain.mesh: {flat:,} of its cells have no area when seen from above")
    if doubled := len(points) - len(np.unique(points[:, :2], axis=0)):
        site.notices.append(f"{doubled:,} nodes of the mesh lie on top of others; nothing flows across those cracks")
    if site.dimension == 2:
        _, opposite = geometry.edges_of(cells)
        shared = np.bincount(opposite.ravel())
        if shared.max() > 2:
            raise InputError("domain.mesh: its triangles overlap: some edges belong to more than two")
        weights = np.bincount(opposite.ravel(), geometry.cotangents(corners).ravel())
        if bad := int(((weights < -1e-6) & (shared == 2)).sum()):
            site.notices.append(
                f"{bad:,} of the mesh's {len(shared):,} edges are not Delaunay; results converge, "
                "but need shorter edges there than well-shaped triangles would"
            )
