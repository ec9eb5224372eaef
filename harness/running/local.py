"""Cases run in another process of this machine, so that a crash costs one case and not the run."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import psutil

from gvfmm.machine.cores import default_threads, on_any_core
from harness.measurements.peers import best_environment
from harness.records import Case, Json, Record, machine
from harness.running import server
from harness.running.execute import died
from harness.running.rounds import Rounds, whole_builds

START = "from harness.running.server import serve; serve()"
ROOM = 0.8  # of the free memory, for the cases that take turns


class ThisMachine:
    """Runs cases here, on `threads` threads: by default as many as PySCF would use."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or default_threads()

    def machines(self) -> list[Json]:
        return [machine(self.threads)]

    def run(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        """Yield each record as it is finished, and about once a second the case under way."""
        with closing(_Server(self.threads)) as process:
            for case in cases:
                yield from process.ask([case], server.measure, case, cache)

    def in_turns(self, visits: Iterable[Rounds], cache: Path) -> Iterator[Record | Case]:
        """In slices, or in whole builds where the cases do not fit into memory together."""
        with closing(_Server(self.threads)) as process:
            for visit in visits:
                if hasattr(os, "fork") and (len(visit.cases) == 1 or fit_together(visit.cases)):
                    yield from process.ask(visit.cases, server.take_turns, visit, cache)
                else:
                    yield from whole_builds(visit, lambda cases: self.run(cases, cache))


def fit_together(cases: Iterable[Case]) -> bool:
    needed = sum(case.measurement.gigabytes(case.inputs) for case in cases)
    return 1e9 * needed <= ROOM * psutil.virtual_memory().available


class _Server:
    """A process that runs `server.serve`. It is started when it is needed, and again if it dies."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.process: subprocess.Popen[bytes] | None = None

    def ask(
        self, cases: Sequence[Case], work: Callable[..., list[Record]], *arguments: Any
    ) -> Iterator[Record | Case]:
        """The records of `work(*arguments, threads)`, or of the failure of all `cases`."""
        process = self.process = self.process or self._start()
        assert process.stdin
        with suppress(BrokenPipeError):
            pickle.dump(pickle.dumps((work, (*arguments, self.threads))), process.stdin)
            process.stdin.flush()
        records: list[Record] | None = []
        while True:
            yield cases[-1]
            with suppress(Empty):
                records = self.answers.get(timeout=1.0)
                break
        if records is None:
            status = process.wait()
            self.close()
            records = [died(case, status, self.threads) for case in cases]
        yield from records

    @on_any_core()
    def _start(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | best_environment() | {"PYTHONPATH": path},
            start_new_session=True,
        )
        self.answers: SimpleQueue[list[Record] | None] = SimpleQueue()
        threading.Thread(target=_collect, args=(process.stdout, self.answers), daemon=True).start()
        return process

    def close(self) -> None:
        if process := self.process:
            self.process = None
            process.kill()
            server.end_session(process.pid)
            process.wait()
            with suppress(BrokenPipeError):
                assert process.stdin
                process.stdin.close()


def _collect(source: Any, answers: SimpleQueue[list[Record] | None]) -> None:
    """None tells that the process has ended."""
    with source, suppress(EOFError, pickle.UnpicklingError):
        while True:
            answers.put(pickle.load(source))
    answers.put(None)
