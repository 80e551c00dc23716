"""wall time of commands that solve little or nothing"""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import EXAMPLES


def main() -> None:
    case = str(EXAMPLES / "bands.toml")
    short = [
        "run",
        case,
        "--output",
        "out",
        "--overwrite",
        "--quiet",
        "--set",
        "time.end=0.1",
        "--set",
        "output.overview=false",
    ]
    short += ["--set", "domain.size=[10, 10]"]
    commands = {
        "--help": ["--help"],
        "check": ["check", case],
        "first run": short,
        "run with other rain": [*short, "--set", "model.p=1.5"],
    }
    with tempfile.TemporaryDirectory() as folder:
        seconds = {}
        for name, arguments in commands.items():
            start, empty_cache = time.perf_counter(), os.environ | {"FEVEGE_CACHE": folder}
            subprocess.run(
                [sys.executable, "-m", "fevege", *arguments],
                cwd=folder,
                env=empty_cache,
                capture_output=True,
                check=True,
            )
            seconds[name] = time.perf_counter() - start
            print(f"{name}: {seconds[name]:.1f} s")
    print(f"-> the cache makes a run start {seconds['first run'] / seconds['run with other rain']:.1f} times as fast")
