import json
import runpy
import sys

import numpy as np
from PIL import Image

from tests.helpers import ROOT


def quick_numbers(name, tmp_path, monkeypatch, *arguments):
    """Run a demo's quick setting in this process, require a figure, and give what it reported."""
    monkeypatch.syspath_prepend(ROOT / "demos")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path), *map(str, arguments)])
    runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")
    assert np.asarray(Image.open(next((tmp_path / name).glob("*.png"))).convert("L")).std() > 5
    return json.loads((tmp_path / name / "numbers.json").read_text())
