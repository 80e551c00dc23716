import contextlib
import csv
import itertools
import signal

import pytest
from mpi4py import MPI

import fevege
from tests.helpers import ROOT, command, command_here, saved, small_case, solved
from tests.plugin import Explosion
from tests.test_resume import started, wait_for

LINE = {"size": [30.0], "slope": [0.04]}


def table(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_twelve_members_on_two_ranks_interrupted_once_equal_twelve_single_runs(tmp_path):
    case, folder = small_case(domain=LINE, time={"end": 5}, solver={"max_step": 0.02}), tmp_path / "out"
    arguments = (
        "sweep",
        saved(case, tmp_path),
        "--vary",
        "model.rain=100:200:3",
        "--vary",
        "model.shading_form=linear,saturating",
        "--seeds",
        2,
        "--output",
        folder,
    )
    process = started(*arguments, ranks=2)
    wait_for((folder / "members/00004/summary.json").exists, process)
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=60)
    assert 0 < sum(row["status"] == "finished" for row in table(folder)) < 12
    command(*arguments, "--resume", ranks=2)
    for row, values in zip(
        table(folder), itertools.product([100.0, 150.0, 200.0], ["linear", "saturating"], [0, 1]), strict=True
    ):
        settings = dict(zip(["model.rain", "model.shading_form", "initial.seed"], values, strict=True))
        single = fevege.run(case.with_settings(settings), tmp_path / row["member"], progress=False).summary
        assert [row[key] for key in settings] == list(map(str, values))
        assert [float(row[f"mean_{name}"]) for name in single["mean"]] == pytest.approx(
            list(single["mean"].values()), rel=1e-9
        )
    assert (folder / "diagram.png").exists()


def free_communicators():
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    for each in taken:
        each.Free()
    return len(taken)


@pytest.mark.parametrize(
    "method", ["staggered", *(pytest.param(each, marks=pytest.mark.slow) for each in ("coupled", "galerkin"))]
)
def test_members_give_back_their_communicators(method, tmp_path):
    """MPICH has 2,048, so a sweep that kept seven of each member would abort at the 290th."""
    case, left = small_case(domain=LINE, time={"end": 0.01}, solver={"method": method}), []
    for name in "first", "second":
        fevege.sweep(case, {"model.rain": [100, 150]}, tmp_path / name, progress=False)
        left.append(free_communicators())
    assert left[1] >= left[0]


@pytest.mark.slow
def test_groups_of_ranks_and_tasks_of_an_array_fill_one_table(tmp_path, capsys):
    arguments = "sweep", saved(small_case(), tmp_path), "--vary", "model.rain=100,150,200", "--output", tmp_path / "out"
    command(*arguments, "--task", 1, 2, "--ranks-per-member", 2, ranks=2)
    assert [row["status"] for row in table(tmp_path / "out")] == ["waiting", "finished", "waiting"]
    assert fevege.Results(tmp_path / "out/members/00001").summary["ranks"] == 2
    command_here(capsys, *arguments, "--task", 0, 2)
    assert [row["status"] for row in table(tmp_path / "out")] == ["finished"] * 3
    assert "already holds results" in command_here(capsys, *arguments, code=2).err
    assert "differs" in command_here(capsys, *arguments, "--resume", "--seeds", 2, code=2).err
    assert (
        "must not be negative"
        in command_here(capsys, *arguments, "--overwrite", "--vary", "model.evaporation=1,-1", code=2).err
    )
    assert len(table(tmp_path / "out")) == 3


def test_a_failed_member_does_not_stop_the_rest(tmp_path):
    case = fevege.Case(
        domain={"size": [3.0], "resolution": 1}, model=Explosion(), initial={"plants": 1}, time={"end": 1}
    )
    rows = fevege.sweep(case, {"model.rate": [0.2, 2, 0.5]}, tmp_path)
    assert [row["status"] for row in rows] == ["finished", "failed", "finished"]
    assert "cannot get past" in rows[1]["message"]
    assert rows[2]["mean_plants"] == pytest.approx(2, rel=0.01)


def test_a_ramp_shows_the_hysteresis_between_the_fold_and_the_invasion(tmp_path):
    """Uniform woody plants persist down to p = 0.653, and invade bare soil only above 1."""
    model = fevege.ScaledGilad(preset="section3", species={"herb": False})
    case = fevege.Case(
        domain={"size": [2.0], "periodic": True, "resolution": 0.4},
        model=model,
        initial={"noise": 1e-3},
        time={"end": 80},
    )
    rows = fevege.sweep(case, {"model.p": [0.5, 0.8, 1.3]}, tmp_path, ramp=True)
    assert [(row["model.p"], row["ramp"], row["state"]) for row in rows] == [
        (0.5, "up", "bare"), (0.8, "up", "bare"), (1.3, "up", "uniform"), (0.8, "down", "uniform"), (0.5, "down", "bare"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("model", "key", "values"),
    [
        ({"name": "gilad", "units": "scaled"}, "preset", ["section3", "fig7", "fig9"]),
        ({"name": "martinez-garcia"}, "variant", ["birth", "death", "kernel"]),
    ],
)
def test_a_new_preset_or_variant_brings_its_own_defaults(model, key, values, tmp_path):
    def case(value):
        return fevege.Case(domain={"size": [20.0], "resolution": 0.25}, model=model | {key: value}, time={"end": 0})

    fevege.sweep(case(values[0]), {f"model.{key}": values}, tmp_path)
    for index, value in enumerate(values):
        assert case(values[0]).with_settings({f"model.{key}": value}) == case(value)
        assert fevege.load_case(tmp_path / f"members/{index:05d}/case.toml").model == case(value).model
    assert len({case(value).to_toml() for value in values}) == len(values)


def test_settings_keep_what_was_given_by_any_name_and_from_any_folder(tmp_path, monkeypatch):
    (tmp_path / "my.toml").write_text(
        'domain = {size = [9], resolution = 1}\ntime.end = 1\n[model]\nname = "gilad"\nunits = "scaled"\npreset = "section3"\n'
        'p.file = "p.tif"\nspecies.herb = false\nspecies.woody.lambda_ = 1.5'
    )
    monkeypatch.chdir(tmp_path.parent)
    case = fevege.load_case(tmp_path / "my.toml").with_settings({"model.preset": "fig7"})
    assert case == fevege.load_case(tmp_path / "my.toml", {"model.preset": "fig7"})
    assert case.with_settings({"model.species.woody.lambda": 2.0}).model.species["woody"].lambda_ == 2
    copied = case.model_copy(update={"model": case.model.model_copy(update={"p": 0.77})})
    assert copied.with_settings({"time.end": 2.0}).model.p == 0.77


def test_values_that_the_case_overrides_draw_a_warning(tmp_path):
    case = fevege.Case(
        domain={"size": [2.0], "resolution": 0.25}, model=fevege.ScaledGilad(preset="fig7"), time={"end": 0}
    )
    with pytest.warns(fevege.Notice, match="give the same case"):
        fevege.sweep(fevege.Case(**case.to_dict()), {"model.preset": ["fig7", "fig9"]}, tmp_path)


def test_each_seed_has_its_own_storms(tmp_path):
    case = small_case(
        domain=LINE, model={"rain": {"mean": 140, "storms": 2, "duration": 30, "seed": 7}}, initial={"noise": 0}
    )
    rows = fevege.sweep(case, {}, tmp_path / "out", seeds=3)
    for index, row in enumerate(rows):
        single = fevege.run(case.with_settings({"model.rain.seed": 7 + index}), tmp_path / str(index))
        assert row["mean_shrub"] == single.summary["mean"]["shrub"]
    assert len({row["mean_shrub"] for row in rows}) == 3


@pytest.mark.parametrize("ranks_per_member", [1, 2])
@pytest.mark.slow
def test_an_invalid_combination_is_a_failed_row_on_two_ranks_with_a_plug_in(ranks_per_member, tmp_path):
    case = fevege.Case(
        domain={"size": [3.0], "resolution": 1}, model=Explosion(), initial={"plants": 0.1}, time={"end": 1}
    )
    vary = "--vary", "time.end=1e-7,2", "--vary", "output.every=1,1e-7", "--ranks-per-member", ranks_per_member
    arguments = "sweep", saved(case, tmp_path), "-o", tmp_path / "out", "--plugin", ROOT / "tests/plugin.py"
    said = command(*arguments, *vary, ranks=2, code=1).stderr
    assert "1 of 4 members failed" in said
    assert [row["status"] for row in table(tmp_path / "out")] == ["finished"] * 3 + ["failed"]
    assert "output.every" in table(tmp_path / "out")[3]["message"]


def test_the_table_has_the_wavelength_and_a_speed_that_sparse_frames_would_alias(tmp_path):
    domain = {"size": [60.0], "slope": [0.045], "periodic": True, "resolution": 0.5}
    start = {"shrub": "0.3*exp(2*cos(2*pi*x/20) - 2)", "noise": 0}
    case = small_case(domain=domain, initial=start, time={"end": 120}, output={"every": 30})
    bare, banded = fevege.sweep(case, {"model.rain": [20.0, 140.0]}, tmp_path, progress=False)
    simulation = solved(case)
    assert (bare["wavelength"], bare["speed"]) == (None, None)
    assert [banded["wavelength"], banded["speed"]] == pytest.approx([20, *simulation.find_steady_state()], rel=0.02)
    assert banded["speed"] * 30 > 20 / 2
    assert float(table(tmp_path)[1]["speed"]) == banded["speed"]
