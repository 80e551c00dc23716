"""A case from a stranger runs no code, and writes no file."""

import os
from pathlib import Path

import gmsh
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fevege
from tests.helpers import command, command_here, saved, small_case
from tests.terrain.test_gmsh_files import PLAIN, site_of

WET = {"soil_water": 10, "surface_water": 1}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "line",
    [
        'StringToName["SystemCall"] "touch MARK";',
        'S2N[StrCat("System", "Call")] "touch MARK";',
        'Sys~{1} = 1; x = "SystemCall"; S2N[x] "touch MARK";',
        'x = 1;SystemCall "touch MARK";',
        'Printf("x") > "MARK";',
        'Printf("a;b") /* */ >> "MARK";',
        'Printf("%n%n%s");',
        'x = "' + "a" * 1023 + "; SystemCall 'touch MARK'; //\";",
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK"; Background Field = 1;',
        'Mesh 2; S2N["Save"] "MARK.msh";',
        'Color.SystemCall "touch MARK";',
        'x[] = ListFromFile("plot.geo");',
        'x = GetEnv("HOME");',
    ],
    ids=lambda line: line[:30],
)
def test_a_geo_script_reaches_nothing_outside(line, tmp_path, capsys):
    (tmp_path / "plot.geo").write_text(PLAIN + line.replace("MARK", str(tmp_path / "mark")))
    case = saved(small_case(domain={"mesh": "plot.geo"}), tmp_path)
    assert "line 6" in command_here(capsys, "check", case, code=2).err
    assert sorted(os.listdir()) == ["input.toml", "plot.geo"]


@given(st.lists(st.sampled_from([*"\"';/*\n\0.]", "If(0)", "EndIf", "1", "x", "Mesh", "Color", " Exit;"]), max_size=12))
def test_no_command_starts_a_statement_of_a_screened_script(pieces):
    import re

    from fevege.terrain.geo_script import GeoScript

    try:
        text = GeoScript("".join(pieces), Path("a.geo")).text
    except fevege.InputError:
        return
    assert not re.search(r"(^|;|\)|EndIf)\s*Exit", re.sub(r"\"[^\"]*\"|'[^']*'", "''", text))


def test_an_ordinary_geo_script_keeps_its_variables_macros_loops_and_fields(tmp_path):
    script = """SetFactory("OpenCASCADE"); // Save nothing
    DefineConstant[ lc = {2, Min 0.1, Max 5, Step 0.1, Name "Parameters/size"} ];
    Width = 30; Print_ = 20; hole~{1} = 2;
    Rectangle(1) = {0, 0, 0, Width, Print_};
    Macro Pit
      Disk(k + 1) = {10*k, 10, 0, hole_1};
    Return
    For k In {1:2}
      If (k > 0) Call Pit; Else Printf("Else %g", k); EndIf
    EndFor
    BooleanDifference{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }
    Physical Surface("SystemCall; 100% sand") = {1}; Color Red{ Surface{1}; }
    Field[1] = MathEval; Field[1].F = Sprintf("%g/4 + x/100", lc); Background Field = 1;
    Mesh.Algorithm = 5; Geometry.Color.Points = Orange;"""
    assert site_of(tmp_path / "plot.geo", script).area == pytest.approx(600 - 8 * np.pi, rel=2e-3)


def test_trust_lets_a_script_include_another(tmp_path, capsys):
    (tmp_path / "part.geo").write_text(PLAIN)
    (tmp_path / "plot.geo").write_text('Include "part.geo";\n')
    case = saved(small_case(domain={"mesh": "plot.geo"}), tmp_path)
    assert "area 600" in command_here(capsys, "check", case, "--trust").out
    assert "--trust" in command_here(capsys, "check", case, code=2).err


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "python", "pc_python_type": "mine.py:Mine"},
        {"PC_TYPE": "python"},
        {"ksp_monitor": "ascii:notes.txt"},
        {"soil_water_ksp_converged_reason": ":notes.txt"},
        {"ksp_view_mat": "binary"},
        {"ksp_monitor_python": "mine.py"},
        {"options_file": "notes.txt"},
    ],
    ids=str,
)
def test_petsc_options_load_and_write_no_file(options, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for use in fevege.describe, fevege.Simulation:
        with pytest.raises(fevege.InputError, match=r"solver\.petsc.*--trust"):
            use(small_case(solver={"petsc": options}))
    assert (os.listdir(), (tmp_path / "notes.txt").read_text()) == (["notes.txt"], "mine")


def test_an_unknown_flag_is_left_out_with_a_warning():
    with pytest.warns(fevege.Notice, match="pc_mg_dump_binary"):
        fevege.Simulation(small_case(solver={"petsc": {"pc_type": "gamg", "pc_mg_dump_binary": True}})).advance(0.1)
    assert os.listdir() == []


@pytest.mark.slow
def test_ordinary_options_need_no_trust_and_others_get_it_on_two_ranks(tmp_path, capfd):
    usual = {"ksp_type": "bcgs", "pc_type": "asm", "sub_pc_factor_levels": 1, "ksp_rtol": "1e-9", "ksp_monitor": True}
    fevege.Simulation(small_case(solver={"petsc": usual}))
    assert "KSP Residual norm" in capfd.readouterr().out
    case = saved(small_case(solver={"petsc": {"ksp_monitor": "ascii:log.txt"}}), tmp_path)
    command("run", case, "--output", "out", "--trust", ranks=2)
    assert "KSP Residual norm" in (tmp_path / "log.txt").read_text()


@pytest.mark.parametrize("initial", [{}, WET])
def test_an_option_that_breaks_the_solves_is_blamed_before_anything_is_replaced(initial):
    fevege.run(small_case(), "out")
    with pytest.raises(fevege.InputError, match=r"solver\.petsc.*ksp_max_it"):
        fevege.run(small_case(initial=initial, solver={"petsc": {"ksp_max_it": 0}}), "out", overwrite=True)
    assert fevege.Results("out").summary["status"] == "finished"


def test_a_gmsh_that_the_user_has_open_is_left_alone_and_changes_nothing(tmp_path):
    (tmp_path / "plot.geo").write_text(PLAIN)
    cases = small_case(), small_case(domain={"mesh": "plot.geo", "resolution": 1.0})
    expected = [fevege.Simulation(case).points for case in cases]
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 2.5)
        found = [fevege.Simulation(case).points for case in cases]
        options = [
            gmsh.option.getNumber(name) for name in ("Mesh.MeshSizeFactor", "Mesh.MeshSizeMax", "General.Terminal")
        ]
        assert (options, gmsh.model.getCurrent()) == ([2.5, 1e22, 1], "mine")
    finally:
        gmsh.finalize()
    assert all(map(np.array_equal, found, expected))
