"""Cases run one at a time in a child process, so that a crash costs one case and not the run."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path

from pyscf import lib

from harness.records import Case, Json, Record, machine
from harness.running.execute import execute, failed


class ThisMachine:
    """Runs cases here, on `threads` threads: by default as many as PySCF would use."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or lib.num_threads()

    def machines(self) -> list[Json]:
        return [machine(self.threads)]

    def run(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        """Yield each record as it is finished, and about once a second the case under way."""
        context = multiprocessing.get_context("spawn")  # a fork aborts once OpenMP has started
        waiting = iter(cases)
        for first in waiting:
            ours, theirs = context.Pipe()
            child = context.Process(target=_serve, args=(theirs, cache, self.threads))
            child.start()
            theirs.close()
            try:
                for case in itertools.chain([first], waiting):
                    ours.send(case)
                    yield case
                    while not ours.poll(1.0):
                        yield case
                    yield ours.recv()
            except (EOFError, ConnectionError):
                child.join()
                message = f"the measuring process died with status {child.exitcode}"
                if child.exitcode == -signal.SIGKILL:
                    message += ", perhaps for lack of memory"
                yield failed(case, message, self.threads)
            finally:
                child.kill()
                child.join()
                ours.close()

    in_turns = run


def _serve(connection: Connection, cache: Path, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends us
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        while True:
            connection.send(execute(connection.recv(), cache, threads))
    except (EOFError, ConnectionError):
        return


def _end_with_parent() -> None:
    """An orphan would go on computing, and spoil the timings of the run that resumes."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
