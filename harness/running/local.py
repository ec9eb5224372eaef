"""Cases run in another process of this machine, so that a crash costs one case and not the run."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from gvfmm.machine.cores import default_threads, on_any_core
from harness.measurements.peers import best_environment
from harness.records import Case, Json, Record, machine
from harness.running import server
from harness.running.execute import died, execute
from harness.running.rounds import Rounds, take_turns

START = "from harness.running.server import serve; serve()"


class ThisMachine:
    """Runs cases here, on `threads` threads: by default as many as PySCF would use."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or default_threads()

    def machines(self) -> list[Json]:
        return [machine(self.threads)]

    def run(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        """Yield each record as it is finished, and about once a second the case under way."""
        with closing(_Server(self.threads)) as process:
            yield from process.measure(cases, cache)

    def in_turns(self, visits: Iterable[Rounds], cache: Path) -> Iterator[Record | Case]:
        with closing(_Server(self.threads)) as process:
            for visit in visits:
                yield from take_turns(visit, partial(process.measure, cache=cache))


class _Server:
    """A process that runs `server.serve`. It is started when it is needed, and again if it dies."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.process: subprocess.Popen[bytes] | None = None

    def measure(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        for case in cases:
            process = self.process = self.process or self._start()
            assert process.stdin
            with suppress(BrokenPipeError):
                pickle.dump(pickle.dumps((execute, (case, cache, self.threads))), process.stdin)
                process.stdin.flush()
            while True:
                yield case
                with suppress(Empty):
                    record = self.answers.get(timeout=1.0)
                    break
            if record is None:
                status = process.wait()
                self.close()
                record = died(case, status, self.threads)
            yield record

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
        self.answers: SimpleQueue[Record | None] = SimpleQueue()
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


def _collect(source: Any, answers: SimpleQueue[Record | None]) -> None:
    """None tells that the process has ended."""
    with source, suppress(EOFError, pickle.UnpicklingError):
        while True:
            answers.put(pickle.load(source))
    answers.put(None)
