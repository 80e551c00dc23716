"""Stopping a long computation at a good moment, when asked to by a signal or by the clock."""

from __future__ import annotations

import math
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from mpi4py import MPI

from fevege.support.parallel import Comm, reduce

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Stop:
    """A context in which SIGTERM, SIGUSR1 and Ctrl-C only raise a flag. `wall_time` is in seconds from now."""

    def __init__(self, wall_time: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if wall_time is None else wall_time)
        self._signal = 0
        self._previous: dict[signal.Signals, Any] = {}
        self.reason: str | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signal = number

    def is_due(self, comm: Comm) -> bool:
        """The same answer on all ranks of `comm`, whichever of them was told."""
        number, late = reduce(comm, [self._signal, time.monotonic() > self._deadline], MPI.MAX)
        if number or late:
            self.reason = signal.Signals(int(number)).name if number else "the wall-time limit"
        return self.reason is not None
