import codecs
import json

import numpy as np
import pytest

import fevege
from fevege.case.domain import Domain
from fevege.errors import InputError
from fevege.mesh.coarse import coarse_mesh
from fevege.terrain import geometry
from fevege.terrain.site import read_site
from fevege.terrain.survey import survey
from tests.helpers import ROOT, command, saved, small_case, write_raster

GEO = """// Peña
Point(1) = {0, 0, 0 SIZE}; Point(2) = {30, 0, 1.5 SIZE}; Point(3) = {30, 20, 1.5 SIZE}; Point(4) = {0, 20, 0 SIZE};
Point(9) = {900, 900, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
PLAIN = GEO.replace(" SIZE", "")
KITE = [(0, 0, 0), (10, -2, 1), (20, 0, 2), (10, 2, 1), (99, 99, 0)]


def msh(triangles, nodes=KITE):
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)]
    lines += [f"{7 * tag + 1} {x} {y} {z}" for tag, (x, y, z) in enumerate(nodes)]
    lines += ["$EndNodes", "$Elements", len(triangles)]
    lines += [f"{tag} 2 2 0 1 {7 * a + 1} {7 * b + 1} {7 * c + 1}" for tag, (a, b, c) in enumerate(triangles, 1)]
    return "\n".join(map(str, [*lines, "$EndElements", ""]))


DELAUNAY = msh([(0, 1, 3), (1, 3, 2)])


def site_of(path, content, **keys):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_site(Domain(mesh=path, **keys))


@pytest.mark.parametrize("resolution", [0.3, 1.4, 4.0])
@pytest.mark.parametrize(
    "script",
    [PLAIN, GEO.replace(" SIZE", ", 5"), PLAIN + 'Physical Curve("rim") = {1};', PLAIN + "Mesh.MeshSizeMax = 1;"],
    ids=["no sizes", "coarse sizes", "only lines in groups", "own limit"],
)
def test_a_geo_file_gets_the_resolution_that_is_asked_for(script, resolution, tmp_path):
    site = site_of(tmp_path / "plot.geo", script, resolution=resolution)
    mesh = coarse_mesh(site)
    length = np.median(geometry.edge_lengths(mesh.points[mesh.cells])) / mesh.splits
    assert length == pytest.approx(resolution, rel=0.15)
    assert (site.area, survey(site).median_slope) == pytest.approx((600, 0.05))


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
    ],
)
def test_a_mesh_needs_no_groups_and_may_have_unused_nodes(encode, tmp_path):
    site = site_of(tmp_path / "kite.MSH", encode(DELAUNAY))
    assert (site.area, site.vertices, survey(site).downhill) == pytest.approx((40, 4, 270))
    assert site.notices == []
    assert site_of(tmp_path / "plot.geo", encode(PLAIN)).area == pytest.approx(600)


def test_edges_that_are_not_delaunay_are_counted(tmp_path):
    (notice,) = site_of(tmp_path / "kite.msh", msh([(0, 1, 2), (0, 2, 3)])).notices
    assert "1 of the mesh's 5 edges are not Delaunay; results converge" in notice


def test_a_mesh_takes_its_ground_from_the_dem_and_must_lie_on_it(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", 100.5 + 0.1 * np.indices((20, 20))[0])

    def placed(x):
        nodes = np.add(KITE, (x, 3_999_980, 0))
        return site_of(tmp_path / "kite.msh", msh([(0, 1, 3), (1, 3, 2)], nodes), dem=dem)

    assert survey(placed(500_010)).downhill == pytest.approx(0, abs=1e-3)
    with pytest.raises(InputError, match=r"it spans \[0, .*off the DEM's \[500000"):
        placed(0)
    with pytest.raises(InputError, match="off the data of"):
        survey(placed(500_030))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geo", PLAIN + "Line(5) = {1, ;", "gmsh failed.*line 6"),
        ("a.geo", PLAIN + 'Include "other.geo";', "line 6 .* uses Include"),
        ("a.geo", PLAIN.replace("Plane Surface(1) = {1};", ""), "lines but no triangles"),
        ("a.geo", PLAIN + "Extrude {0, 0, 1} { Surface{1}; }", "holds volumes"),
        ("a.geo", GEO.replace(" SIZE", ", 0.008"), "limit is 5,000,000"),
        ("a.msh", PLAIN, "not a gmsh mesh"),
        ("a.msh", msh([]), "no triangles"),
        ("a.msh", msh([(0, 1, 2)], [(0, 0, 0), (1, 1, 0), (2, 2, 1)]), "no area"),
        ("a.stl", DELAUNAY, "must be a gmsh"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_fault_is_named(name, content, cause, tmp_path):
    with pytest.raises(InputError, match=f"domain.mesh: .*{cause}"):
        site_of(tmp_path / name, content)


@pytest.mark.parametrize(
    ("name", "area", "downhill"), [("valley", 19_200, 180), ("ridge", 19_200, 180), ("exclosure", 3600, 270)]
)
def test_the_hand_made_sites_are_as_their_comments_say(name, area, downhill):
    site = read_site(Domain(mesh=ROOT / "meshes" / f"{name}.geo", resolution=4.0))
    assert (site.area, survey(site).downhill) == pytest.approx((area, downhill), rel=2e-3)


@pytest.mark.slow
def test_a_mesh_file_gives_the_same_run_on_two_ranks(tmp_path):
    (tmp_path / "kite.msh").write_text(DELAUNAY)
    case = small_case(domain={"mesh": tmp_path / "kite.msh", "resolution": 0.8}, time={"end": 0.2})
    alone = fevege.run(case, tmp_path / "one", progress=False).summary
    command("run", saved(case, tmp_path), "--output", tmp_path / "two", ranks=2)
    shared = json.loads((tmp_path / "two/summary.json").read_text())
    assert shared["vertices"] == alone["vertices"]
    assert shared["mean"] == pytest.approx(alone["mean"], rel=1e-3)
