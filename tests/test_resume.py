import contextlib
import json
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
import pyvista

import fevege
from tests.helpers import ROOT, command, python_command, saved, small_case

STORY = {
    "model": {"rain": {"mean": 160, "storms": 2, "duration": 60, "seed": 1}},
    "events": [
        {"time": 1.6, "bounds": [0, 0, 8.5, 16], "clear": True},
        {"time": 2.5, "sow": {"shrub": 0.05}, "set": {"evaporation": 3.0}},
    ],
    "time": {"end": 3.0},
}


def differences(one, other):
    assert np.array_equal(one.times, other.times)
    assert np.array_equal(one.series["time"], one.times)
    assert one.series["rain"] == pytest.approx(other.series["rain"], rel=1e-9)
    fields = [(one.field(name, time), other.field(name, time)) for name in one.names for time in one.times]
    return max(abs(ours - theirs).max() / theirs.max() for ours, theirs in fields)


def started(*arguments, ranks=1):
    return subprocess.Popen(
        python_command("-m", "fevege", *arguments, ranks=ranks),
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def rows_in(folder):
    return (folder / "series.csv").read_text().count("\n") - 1 if (folder / "series.csv").exists() else 0


def kill(process):
    for each in [*psutil.Process(process.pid).children(recursive=True)[::-1], process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()
    process.communicate()


@pytest.mark.slow
def test_a_run_goes_on_from_two_to_three_to_one_rank(tmp_path):
    case, folder = small_case(**STORY), tmp_path / "out"
    for ranks, end in (2, 1), (3, 2):
        command("run", saved(case, tmp_path), "--output", folder, "--resume", "--set", f"time.end={end}", ranks=ranks)
    resumed = fevege.run(case, folder, resume=True)
    assert differences(resumed, fevege.run(case, tmp_path / "whole")) < 1e-3
    assert resumed.summary["water_budget_error"] < 1e-9
    assert pyvista.read(folder / "fields.vtkhdf").n_points == len(resumed.points)


@pytest.mark.parametrize(
    ("kills", "ranks"),
    [(2, 1), pytest.param(10, 1, marks=pytest.mark.slow), pytest.param(10, 2, marks=pytest.mark.slow)],
)
def test_runs_killed_at_random_moments_resume_to_the_unbroken_result(kills, ranks, tmp_path):
    """With so many frames most of the time goes to writing, and every other kill waits for a half-written checkpoint."""
    case, random = saved(small_case(**STORY, output={"every": 0.05}), tmp_path), np.random.default_rng(kills + ranks)
    command("run", case, "--output", tmp_path / "whole", ranks=ranks)
    for index in range(kills):
        folder, after = tmp_path / str(index), random.integers(50)
        process = started("run", case, "--output", folder, "--quiet", ranks=ranks)
        wait_for(
            lambda: rows_in(folder) >= after and (folder / (".draft-checkpoint.h5" if index % 2 else ".lock")).exists(),
            process,
        )
        time.sleep(0 if index % 2 else random.uniform(0, 0.03))
        kill(process)
        if (folder / "summary.json").exists():
            killed = fevege.Results(folder)
            assert killed.summary["status"] == "interrupted"
            assert np.array_equal(
                killed.field("shrub", killed.summary["time"]),
                fevege.Results(tmp_path / "whole").field("shrub", killed.summary["time"]),
            )
            assert pyvista.read(folder / "fields.vtkhdf")["shrub"].min() >= 0.15
        command("run", case, "--output", folder, "--resume", ranks=ranks) if ranks > 1 else fevege.run(
            fevege.load_case(case), folder, resume=True
        )
        assert differences(fevege.Results(folder), fevege.Results(tmp_path / "whole")) < 1e-9


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGTERM, 2),
        pytest.param(signal.SIGUSR1, 2, marks=pytest.mark.slow),
        pytest.param(signal.SIGINT, 1, marks=pytest.mark.slow),
    ],
)
def test_a_signal_stops_the_run_at_a_checkpoint_and_a_second_run_is_kept_out(number, ranks, tmp_path):
    case, folder = small_case(time={"end": 1000}, output={"every": 500}, solver={"max_step": 1e-3}), tmp_path / "out"
    process = started("run", saved(case, tmp_path), "--output", folder, "--quiet", ranks=ranks)
    try:
        wait_for((folder / "summary.json").exists, process)
        for flag in "resume", "overwrite":
            with pytest.raises(fevege.InputError, match="another run is writing"):
                fevege.run(case, folder, **{flag: True})
        process.send_signal(number)
        messages = process.communicate(timeout=60)[1]
    finally:
        if process.poll() is None:
            kill(process)
    assert process.returncode == 0
    assert messages.count("Interrupted by") == 1
    stopped = json.loads((folder / "summary.json").read_text())
    assert stopped["status"] == "interrupted"
    later = fevege.run(case, folder, resume=True, wall_time=1.5).summary
    assert later["status"] == "interrupted"
    assert later["time"] > stopped["time"] > 0
    assert rows_in(folder) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.rain": 141.0}, r"model\.rain was 140\.0 and is now 141\.0"),
        ({"domain.resolution": 0.9}, r"domain\.resolution was 1\.0"),
        ({"initial.seed": 1}, r"initial\.seed"),
        ({"events": [{"time": 0.5, "clear": True}]}, "events"),
        ({"time.end": 1.0}, "the checkpoint is at 2"),
    ],
)
def test_a_different_case_is_refused_by_its_difference(settings, message, tmp_path):
    fevege.run(small_case(), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(fevege.InputError, match=message):
        fevege.run(small_case().with_settings(settings), tmp_path, resume=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_version_1_folder_opens_and_goes_on(tmp_path):
    """The fixture was written by the first release, and must never be written again."""
    folder = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "old")
    old = fevege.Results(folder)
    assert old.times.tolist() == [0, 1, 2]
    assert old.summary["max"]["shrub"] == old.field("shrub").max()
    case = fevege.load_case(folder / "case.toml", {"time.end": 3.0})
    resumed, whole = fevege.run(case, folder, resume=True), fevege.run(case, tmp_path / "whole")
    assert resumed.times.tolist() == [0, 1, 2, 3]
    assert resumed.summary["mean"] == pytest.approx(whole.summary["mean"], rel=0.02)
    assert resumed.summary["water_budget_error"] < 1e-9
    assert list(resumed.series) == list(whole.series)
    assert np.isnan(resumed.series["correction_added"]).tolist() == [True, True, True, False]
    assert resumed.series["rain"] == pytest.approx(whole.series["rain"])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_memory_stays_level_over_5000_steps_and_500_frames(ranks, tmp_path):
    case = small_case(
        domain={"resolution": 0.3},
        model={"rain": 200.0},
        time={"end": 50},
        output={"every": 0.1},
        solver={"max_step": 0.01},
    )
    process, sizes = started("run", saved(case, tmp_path), "--output", tmp_path / "out", "--quiet", ranks=ranks), []
    for frames in 60, 490:
        wait_for(lambda: rows_in(tmp_path / "out") >= frames, process)
        whole = psutil.Process(process.pid)
        sizes.append(sum(each.memory_info().rss for each in [whole, *whole.children(recursive=True)]))
    process.communicate()
    print(f"{sizes[0] / 1e6:.1f} MB, then {sizes[1] / 1e6:.1f} MB")
    assert fevege.Results(tmp_path / "out").summary["steps"] >= 5000
    assert sizes[1] < 1.01 * sizes[0]
