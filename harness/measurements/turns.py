"""A measuring process's side of taking turns: when it may start, and a clock that stops with it.

`running/slices.py` has the other side. The two share one `Turn` in a mapped file. Its path is in
the environment, so a process that a measurement starts takes the same turns.
"""

import ctypes
import mmap
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

VARIABLE = "GVFMM_TURN"
# The states of a turn, in their order. The measuring process sets READY and DONE.
FREE, READY, RUNNING, DONE = range(4)
POLL = 0.002  # seconds

wall_clock = time.perf_counter  # `current_turn` replaces `time.perf_counter`


class Turn(ctypes.Structure):
    _fields_ = [
        ("stopped", ctypes.c_double),  # seconds for which the process has been stopped so far
        ("state", ctypes.c_int64),
        ("rounds", ctypes.c_int64),  # how many samples are wanted
        ("shortest", ctypes.c_double),  # seconds: quicker work is repeated until it lasts so long
        ("began", ctypes.c_double),  # the Unix time of the round, which is its name
        ("cpu_seconds", ctypes.c_double),  # that the process used in the round
        ("disturbed", ctypes.c_bool),
    ]

    @classmethod
    def at(cls, path: Path) -> "Turn":
        with path.open("a+b") as stream:
            stream.truncate(ctypes.sizeof(cls))
            return cls.from_buffer(mmap.mmap(stream.fileno(), 0))

    def clock(self) -> float:
        """Wall time, less the time for which the process has been stopped."""
        while True:
            stopped, now = self.stopped, wall_clock()
            if stopped == self.stopped:  # else it was stopped between the two readings
                return now - stopped

    @contextmanager
    def one_round(self) -> Iterator[None]:
        """Enter when all cases are ready, and leave when all are done."""
        self._wait_as(READY)
        start = cpu_seconds()
        yield
        self.cpu_seconds = cpu_seconds() - start
        self._wait_as(DONE)

    def _wait_as(self, state: int) -> None:
        self.state = state
        while self.state == state:
            time.sleep(POLL)


def current_turn() -> Turn | None:
    """This process's turn, if it takes turns."""
    return _joined(os.environ[VARIABLE]) if VARIABLE in os.environ else None


@cache
def _joined(path: str) -> Turn:
    """From now on `time.perf_counter` stops with the process, for the engine's phases as well."""
    turn = Turn.at(Path(path))
    time.perf_counter = turn.clock
    return turn


def cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    ended = os.times()
    return time.process_time() + ended.children_user + ended.children_system
