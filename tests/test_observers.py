import numpy as np
import pytest

import fevege
from tests.helpers import Interrupter, python, saved, small_case, write_raster
from tests.lattice.cases import lattice_case


class Diary(fevege.Observer):
    def __init__(self):
        self.calls, self.steps = [], 0

    def start(self, simulation):
        self.calls.append(("start", simulation.time))

    def step(self, simulation):
        self.steps += 1

    def frame(self, simulation):
        self.calls.append(("frame", simulation.time))

    def finish(self, simulation, status, message):
        self.calls.append((status, simulation.time))


@pytest.mark.parametrize("make", [small_case, lattice_case])
def test_meshes_and_lattices_call_the_same_observers(make, tmp_path):
    case, diary, covers = make(time={"end": 2.0}, output={"every": 1.0}), Diary(), []
    results = fevege.run(case, tmp_path, observers=[diary, lambda simulation: covers.append(simulation.cover)])
    assert diary.calls == [("start", 0), ("frame", 0), ("frame", 1), ("frame", 2), ("finished", 2)]
    assert covers == results.series["cover"].tolist()
    assert diary.steps == (results.summary["steps"] if make is small_case else 2)
    fevege.run(case.with_settings({"time.end": 3.0}), tmp_path, resume=True, observers=[diary := Diary()])
    assert diary.calls == [("start", 2), ("frame", 3), ("finished", 3)]
    with pytest.raises(fevege.InputError, match="observers: give instances"):
        fevege.run(case, tmp_path, overwrite=True, observers=[Diary])


def test_what_an_observer_changes_at_a_frame_is_in_the_checkpoint(tmp_path):
    fevege.run(
        small_case(time={"end": 1.0}),
        tmp_path,
        observers=[lambda each: each.set_fields({"shrub": 0.1 * (not each.time)})],
    )
    assert fevege.run(small_case(), tmp_path, resume=True).series["mean_shrub"][-1] == 0


def test_ctrl_c_gives_a_warning_and_so_does_each_use_of_the_unfinished_run(tmp_path):
    with pytest.warns(fevege.Notice, match="interrupted by SIGINT"):
        results = fevege.run(small_case(), tmp_path / "cut", observers=[Interrupter()])
    assert results.summary["status"] == "interrupted"
    assert "not finished" in fevege.measure(results).notices[0]
    with pytest.warns(fevege.Notice, match="not finished"):
        fevege.plot(results)
    with pytest.warns(fevege.Notice, match="initial: the run in .* is not finished"):
        fevege.Simulation(small_case(initial={"from_run": results.folder}))
    finished = fevege.run(small_case(), tmp_path / "cut", resume=True)
    assert not any("finished" in notice for notice in fevege.measure(finished).notices)


PROBE = """
import sys, numpy as np, pytest, fevege
simulation = fevege.Simulation(fevege.load_case(sys.argv[1]))
plane = lambda points: 3 + (points - [500_000, 4_000_000]) @ [0.5, -0.25]
places = [500_000, 3_999_984] + 16 * np.random.default_rng(0).random((200, 2))
places = np.vstack([places, *simulation.comm.allgather(simulation.points)])
assert simulation.at(plane(simulation.points), places) == pytest.approx(plane(places), abs=1e-7)
assert simulation.at("shrub", [500_008, 3_999_990]) == pytest.approx(0.15)
with pytest.raises(fevege.InputError, match="not on the site"):
    simulation.at("shrub", [500_017, 3_999_990])
"""


@pytest.mark.slow
def test_a_probe_is_exact_for_a_plane_on_two_ranks(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", 100 + 0.08 * np.indices((8, 8))[1])
    python(
        "-c", PROBE, saved(small_case(domain={"dem": dem, "resolution": 1.0}, initial={"noise": 0}), tmp_path), ranks=2
    )


def test_probes_on_a_ring_and_on_a_lattice(tmp_path):
    ring = {"size": [20.0], "slope": [0.04], "periodic": True, "resolution": 0.1}
    simulation = fevege.Simulation(small_case(domain=ring, initial={"shrub": "2 + sin(pi*x/10)", "noise": 0}))
    assert simulation.at("shrub", [5, 19.97, 35]) == pytest.approx(
        2 + np.sin(np.pi * np.array([0.5, 1.997, 3.5])), abs=1e-5
    )
    seen, case = [], lattice_case(initial={"vegetated": "step(x - 12)*step(4 - y)", "degraded": 0.0}, time={"end": 0.0})
    fevege.run(
        case, tmp_path, observers=[lambda each: seen.extend(each.at("vegetated", [[13, 1.5], [11, 1.5], [13, 9]]))]
    )
    assert seen == [1, 0, 0]
