"""A progress bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float, *, shown: bool) -> Iterator[Callable[[float, str], None]]:
    """Give a function that takes how much is done, and a few words on it."""
    if not shown:
        yield lambda *_: None
    elif sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        words = bars.TextColumn("{task.description}", markup=False)
        with bars.Progress(
            bars.BarColumn(), bars.TaskProgressColumn(), words, bars.TimeRemainingColumn(), console=Console(stderr=True)
        ) as bar:
            task = bar.add_task("", total=total)
            yield lambda done, text: bar.update(task, completed=done, description=text)
    else:  # mpiexec too gives its ranks pipes
        tenths, last = 0, time.monotonic()

        def log(done: float, text: str) -> None:
            nonlocal tenths, last
            share = done / total if total else 1.0
            if int(10 * share) > tenths or time.monotonic() > last + 60:
                tenths, last = int(10 * share), time.monotonic()
                print(f"[{'#' * int(20 * share):<20}] {share:4.0%} {text}", file=sys.stderr, flush=True)

        yield log


def say(text: str) -> None:
    """Tell the user, leaving standard output to results."""
    print(text, file=sys.stderr, flush=True)
