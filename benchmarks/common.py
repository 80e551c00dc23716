"""Running fevege as a user would, and reporting against a target."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import fevege

EXAMPLES = Path(fevege.__file__).parent / "examples"
REFERENCES = Path(__file__).parents[1] / "tests" / "data"


def carrizo_window(side: float, end: float) -> fevege.Case:
    """The quick start's case on a square of another size."""
    bounds = [241048.0, 3909738.0 - min(side - 150, 400), 241048.0 + side, 3909738.0 - min(side - 150, 400) + side]
    settings = {"domain.dem": str(fevege.carrizo_dem()), "domain.bounds": bounds, "time.end": end, "output.every": end}
    return fevege.load_case(EXAMPLES / "carrizo.toml", settings)


def run(case: fevege.Case, ranks: int = 1) -> dict[str, Any]:
    """The summary of `fevege run` in new processes, with the peak memory of the largest of them."""
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.toml").write_text(case.to_toml())
        command = [*launcher, sys.executable, "-m", "fevege", "run", "in.toml", "--output", "out", "--quiet"]
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
        assert process.stderr is not None
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(messages)
        return json.loads(Path(folder, "out/summary.json").read_text()) | {"peak_bytes": 1024 * usage.ru_maxrss}


def verdict(what: str, value: float, *, most: float | None = None, least: float | None = None) -> None:
    met = value <= most if most is not None else least is not None and value >= least
    target = f"at most {most:g}" if most is not None else f"at least {least:g}"
    print(f"-> {what}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})", flush=True)
