import numpy as np
import pytest
import pyvista
import rasterio
from PIL import Image

import fevege
from tests.helpers import HILLSLOPE, SHRUB, command_here, saved, small_case


def test_results_are_replaced_only_with_the_flag_and_only_by_a_run_that_starts(tmp_path, capsys):
    case, out = saved(small_case(), tmp_path), tmp_path / "out"
    command_here(capsys, "run", case, "--output", out)
    (out / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in out.iterdir()}
    assert "--overwrite" in command_here(capsys, "run", case, "--output", out, code=2).err
    command_here(capsys, "run", case, "--output", out, "--overwrite", "--set", "solver.petsc.pc_type=no", code=2)
    assert "input" in command_here(capsys, "run", out / "case.toml", "--output", out, "--overwrite", code=2).err
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    command_here(capsys, "run", case, "--output", out, "--overwrite", "--set", "time.end=1")
    assert fevege.Results(out).times.tolist() == [0, 1]
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("size", [[20.0], [20.0, 16.0]])
def test_a_periodic_seam_is_cut_open(size, tmp_path):
    domain = {"size": size, "periodic": True, "slope": [0.04, 0.01][: len(size)]}
    results = fevege.run(small_case(domain=domain, initial={"shrub": "0.2 + 0.1*cos(2*pi*x/20)", "noise": 0}), tmp_path)
    frame = pyvista.read(tmp_path / "fields.vtkhdf")
    assert frame.compute_cell_sizes()[["Length", "Area"][len(size) - 1]].sum() == pytest.approx(np.prod(size))
    assert frame["shrub"] == pytest.approx(0.2 + 0.1 * np.cos(2 * np.pi * frame.points[:, 0] / 20))
    assert frame["ground"] == pytest.approx(results.points @ domain["slope"])
    assert (tmp_path / "final.tif").exists() == (len(size) == 2)


def test_odd_names_stay_text_and_the_overview_needs_no_opengl(tmp_path, monkeypatch):
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkXOpenGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "none.json"))
    monkeypatch.delenv("DISPLAY", raising=False)
    names = ['=SUM(1,2) "a"', r"_$\frac{é$ <b>&"]
    tables = small_case(output={"overview": True}).to_dict()
    tables |= {"model": HILLSLOPE | {"species": dict.fromkeys(names, SHRUB)}, "initial": dict.fromkeys(names, 0.1)}
    results = fevege.run(fevege.Case(**tables), tmp_path)
    assert list(results.summary["mean"])[:2] == names
    assert results.series[f"mean_{names[0]}"][0] == pytest.approx(0.1)
    assert set(names) < set(pyvista.read(tmp_path / "fields.vtkhdf").array_names)
    assert list(fevege.load_case(tmp_path / "case.toml").model.species) == names
    with rasterio.open(tmp_path / "final.tif") as file:
        assert list(file.descriptions[:2]) == names
    assert np.asarray(Image.open(tmp_path / "overview.png").convert("L")).std() > 30
