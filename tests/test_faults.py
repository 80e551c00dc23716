"""Each fault ends all ranks, within the helpers' time-out, with one message."""

import json
import os
import shutil
import subprocess

import h5py
import pytest

import fevege
from tests.helpers import ROOT, command, python, python_command, saved, small_case

PLUGIN = "--plugin", ROOT / "tests/plugin.py"


def one_message(done):
    assert "Traceback" not in done.stderr
    (message,) = (line for line in done.stderr.splitlines() if line.startswith("error:"))
    return message


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path):
    """On a real, small file system that only this test can see."""
    case, disk = small_case(time={"end": 20}, output={"every": 0.25}), tmp_path / "disk"
    disk.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"mount -t tmpfs -o size=400k tmpfs {disk}"
    if not shutil.which("unshare") or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("this system does not let a user mount a private file system")
    run = python_command("-m", "fevege", "run", saved(case, tmp_path), "--output", disk / "out", "--quiet", ranks=2)
    script = f'{mount}; "$@"; code=$?; cp -r {disk}/out {tmp_path}; exit $code'
    done = subprocess.run([*private, script, "sh", *run], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "No space left on device" in one_message(done)
    assert 2 < len(fevege.Results(tmp_path / "out").times) < 80
    assert fevege.run(case, tmp_path / "out", resume=True).series["time"].tolist() == case.frame_times()


def test_a_folder_that_cannot_be_written(tmp_path):
    done = command("run", saved(small_case(), tmp_path), "--output", "/proc/fevege/out", ranks=2, code=2)
    assert "cannot write to the output folder" in one_message(done)


@pytest.mark.parametrize("damage", ["one bit", "cut short", "empty", "record", "newer"])
def test_a_damaged_checkpoint_is_refused_and_nothing_changes(damage, tmp_path):
    folder, case = tmp_path / "out", small_case()
    fevege.run(case, folder)
    with h5py.File(path := folder / "checkpoint.h5", "r+") as file:
        place = {
            "one bit": file["states"].id.get_offset() + file["states"].nbytes - 8,
            "record": file["record"].id.get_offset() + 200,
        }
        file.attrs["format_version"] += damage == "newer"
    data = bytearray(path.read_bytes())
    if damage in place:
        data[place[damage]] ^= 1
    path.write_bytes(data[: {"cut short": len(data) // 2, "empty": 0}.get(damage)])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    if damage == "one bit":  # which only the second rank reads
        assert "is damaged" in one_message(
            command("run", saved(case, tmp_path), "--output", folder, "--resume", ranks=2, code=2)
        )
    else:
        with pytest.raises(fevege.InputError, match="format version 2" if damage == "newer" else "is damaged"):
            fevege.run(case, folder, resume=True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
def test_a_stale_compiler_cache_is_rebuilt_and_a_new_value_compiles_nothing(tmp_path):
    from fevege.support.cache import cache_folder

    case = small_case(domain={"size": [20.0], "slope": [0.04]})
    expected = fevege.run(case, tmp_path / "before").summary["mean"]
    cache = shutil.copytree(cache_folder(""), tmp_path / "cache", ignore=shutil.ignore_patterns("data"))
    libraries = sorted(cache.glob("forms*/*/*/*.so"))
    for library in libraries[::2]:
        library.write_bytes(library.read_bytes()[:2000])
    for marker in sorted(cache.glob("forms*/*/*/*.c.cached"))[1::2]:
        marker.unlink()
    for loop in [
        *cache.glob("loops/**/stepper.*.nbc"),
        *cache.glob("loops/**/field.*.nbi"),
        *cache.glob("loops/loop_*.py"),
    ]:
        loop.write_bytes(b"junk")
    arguments, environment = (
        ("run", saved(case, tmp_path), "--overwrite", "--output", tmp_path / "out"),
        os.environ | {"FEVEGE_CACHE": str(cache)},
    )
    command(*arguments, ranks=2, env=environment)
    assert libraries
    assert fevege.Results(tmp_path / "out").summary["mean"] == pytest.approx(expected, rel=1e-3)
    before = {path: path.stat().st_mtime_ns for path in cache.rglob("*") if path.suffix in (".so", ".nbc")}
    command(*arguments, "--set", "model.rain=99", "--set", "model.species.shrub.root_growth=2", env=environment)
    assert {path: path.stat().st_mtime_ns for path in cache.rglob("*") if path.suffix in (".so", ".nbc")} == before


def test_a_solver_that_cannot_go_on_keeps_its_last_state(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(
        '[domain]\nsize = [9]\nresolution = 1\n[model]\nname = "explosion"\n[initial]\nplants = 1\n[time]\nend = 2'
    )
    done = command("run", case, "--output", tmp_path / "out", "--quiet", *PLUGIN, ranks=2, code=1)
    assert "cannot get past t = " in one_message(done)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["status"], summary["time"]) == ("failed", pytest.approx(1, abs=0.02))
    assert fevege.Results(tmp_path / "out").field("plants", 0.8) == pytest.approx(5, rel=0.05)


def test_an_exception_on_one_rank_ends_the_others(tmp_path):
    fault = tmp_path / "fault.py"
    fault.write_text(
        "from mpi4py import MPI\nfrom fevege.solvers.stepper import Stepper\nstep = Stepper.step\n"
        "def faulty(self, until):\n    assert MPI.COMM_WORLD.rank == 0 or until < 2, 'a fault'\n"
        "    step(self, until)\nStepper.step = faulty\n"
    )
    done = command(
        "run",
        saved(small_case(), tmp_path),
        "--output",
        tmp_path / "out",
        "--quiet",
        "--plugin",
        fault,
        ranks=2,
        code=1,
    )
    assert "on rank 1: AssertionError: a fault" in one_message(done)
    assert fevege.run(small_case(), tmp_path / "out", resume=True).times.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "changes",
    [
        {"domain": {"size": [1.0], "slope": [0.04]}, "output": {"overview": True}},  # one cell
        pytest.param(  # the middle rank has no boundary
            {"domain": {"size": [30.0], "slope": [0.04]}, "solver": {"method": "coupled"}}, marks=pytest.mark.slow
        ),
        pytest.param({"domain": {"mesh": "two.geo"}}, marks=pytest.mark.slow),
        pytest.param({"domain": {"mesh": "two.geo"}, "solver": {"method": "galerkin"}}, marks=pytest.mark.slow),
        pytest.param(
            {"domain": {"size": [1.0], "slope": [0.04]}, "solver": {"method": "galerkin"}}, marks=pytest.mark.slow
        ),
    ],
)
def test_ranks_with_no_cells_or_no_boundary_are_fine(changes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.geo").write_text(
        "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0.04}; Point(3) = {1, 1, 0.04}; Point(4) = {0, 1, 0};\n"
        "Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};\n"
        "Transfinite Curve{1:4} = 2; Transfinite Surface{1};"
    )
    case = small_case(**changes)
    command("run", saved(case, tmp_path), "--output", "three", ranks=3)
    assert fevege.Results("three").summary["mean"] == pytest.approx(fevege.run(case, "one").summary["mean"], rel=1e-3)


def test_an_mpiexec_of_another_library_is_detected(tmp_path):
    """Open MPI's launcher sets this, and MPICH does not read it."""
    foreign = os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    done = command("run", saved(small_case(), tmp_path), "--output", tmp_path / "out", env=foreign, code=2)
    assert "each thinks that it is alone" in one_message(done)
    assert not (tmp_path / "out").exists()


def test_doctor_passes_this_stack_and_names_a_launcher_that_starts_lone_copies(tmp_path):
    (tmp_path / "mpiexec").write_text('#!/bin/sh\nshift 2\n"$@" && "$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    found = json.loads(
        command("doctor", "--json", env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}, code=1).stdout
    )
    assert [name for name, each in found.items() if each["status"] == "problem"] == ["mpiexec"]
    assert "alone" in found["mpiexec"]["finding"]


def test_a_run_waits_for_a_dying_run_to_let_go_of_the_folder(tmp_path):
    hold = "import fcntl, sys, time; fcntl.flock(f := open(sys.argv[1], 'a'), fcntl.LOCK_EX); print(flush=True); time.sleep(1)"
    with subprocess.Popen(python_command("-c", hold, tmp_path / ".lock"), stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert fevege.run(small_case(), tmp_path).times.tolist() == [0, 1, 2]
    assert holder.returncode == 0


def test_a_script_may_import_all_of_dolfinx_first(tmp_path):
    """That makes its HDF5 library global, and h5py has another."""
    folder = ROOT / "tests/data/format-1"
    code = f"from mpi4py import MPI; import dolfinx.fem.petsc, fevege; print(fevege.Results({str(folder)!r}).names)"
    assert "soil_water" in python("-c", code).stdout
