"""These run on any number of ranks."""

import numpy as np
import pytest

from tests.helpers import ROOT, everywhere, space_for


@pytest.mark.parametrize(
    ("domain", "area", "euler"),
    [
        ({"size": [30.0, 20.0], "resolution": 1.0}, 600, 1),
        ({"size": [30.0, 20.0], "resolution": 0.13}, 600, 1),
        ({"size": [30.0, 20.0], "resolution": 0.13, "periodic": True}, 600, 0),
        ({"size": [60.0, 1.0], "resolution": 0.25, "periodic": True}, 60, 0),
        ({"size": [30.0, 20.0], "resolution": 0.2, "periodic": [True, False], "margin": 3.0}, 780, 0),
    ],
)
def test_meshes_are_whole_and_of_the_asked_size(domain, area, euler):
    space = space_for(**domain)
    mesh, comm = space.mesh, space.comm
    assert space.area == pytest.approx(area)
    assert space.results_area == pytest.approx(np.prod(domain["size"]))
    assert np.array_equal(np.sort(everywhere(space, mesh.numbers[: space.size])), np.arange(mesh.vertex_count))
    edges = comm.allreduce(np.where(space.head < space.size, 1, 0.5).sum())
    assert mesh.vertex_count - edges + comm.allreduce(len(mesh.cells)) == euler
    assert np.median(everywhere(space, space.spacing)) == pytest.approx(domain["resolution"], rel=0.1)
    assert max(comm.allgather(len(mesh.cells))) <= 1.02 * min(comm.allgather(len(mesh.cells)))


@pytest.mark.parametrize(
    ("name", "area", "relief"), [("valley", 19200, 6.9), ("ridge", 19200, 6.9), ("exclosure", 3600, 2.4)]
)
def test_the_hand_made_sites_carry_their_ground(name, area, relief):
    space = space_for(mesh=ROOT / "meshes" / f"{name}.geo")
    assert space.area == pytest.approx(area)
    assert np.ptp(everywhere(space, space.mesh.relief)) == pytest.approx(relief, rel=0.01)


def test_a_finer_area_gets_its_resolution():
    space = space_for(size=[60.0, 40.0], resolution=2.0, refine=[{"bounds": [20, 10, 35, 25], "resolution": 0.5}])
    (x, y), spacing = everywhere(space, space.points).T, everywhere(space, space.spacing)
    assert spacing[(abs(x - 27.5) < 7) & (abs(y - 17.5) < 7)].max() < 0.6
    assert np.median(spacing[x > 48]) > 1.7
