"""Cases run in another process of this machine, so that a crash costs one case and not the run."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gvfmm.machine.cores import default_threads, on_any_core, with_threads
from harness.measurements.programs import best_environment
from harness.records import Case, Json, Record, machine, package_versions
from harness.running import server
from harness.running.rounds import Rounds, take_turns

START = "from harness.running.server import serve; serve()"
WORTH_A_PROCESS = 20.0  # estimated seconds of cases that may run side by side
# glibc then keeps what a build frees for the next. A virtual machine returns free memory to its
# host within seconds, and fetching it back made a build up to 30% slower, depending on the case
# before it. Whole calculations do without this, since PySCF budgets by the size of its process.
KEEP_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": str(2**31),
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_ARENA_MAX": "1",
}


def execute(case: Case, cache: Path, threads: int) -> Record:
    """Measure `case` in this process. An exception becomes the record of a failure."""
    blank = failed(case, "unfinished", threads)  # first: sources may be edited during a long case
    start = time.perf_counter()
    try:
        with with_threads(threads):
            case.measurement.warm_up(case.inputs)
            measured = case.measurement.function(cache, **case.inputs)
        result, failure = json.loads(json.dumps(measured, allow_nan=False, default=_plain)), None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"  {Path(f.filename).name}:{f.lineno} in {f.name}" for f in frames]
        result, failure = {}, "\n".join([f"{type(error).__name__}: {error}", *places])
    seconds = round(time.perf_counter() - start, 3)
    return replace(blank, result=result, error=failure, finished=_now(), wall_seconds=seconds)


def failed(case: Case, message: str, threads: int) -> Record:
    """The record of a case that has given no result."""
    provenance = case.fingerprint(), machine(threads), package_versions(), _now()
    return Record(case.measurement.name, case.inputs, {}, message, *provenance, wall_seconds=0.0)


def died(case: Case, status: int, threads: int) -> Record:
    """The record of a case whose process has ended with `status`."""
    hint = ", perhaps for lack of memory" if -status == getattr(signal, "SIGKILL", 9) else ""
    return failed(case, f"the measuring process died with status {status}{hint}", threads)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a record cannot hold a {type(value).__name__}")


class ThisMachine:
    """Runs cases here, on `threads` threads: by default as many as PySCF would use."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or default_threads()

    def machines(self) -> list[Json]:
        return [machine(self.threads)]

    def run(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        """Yield each record as it is finished, and about once a second the case under way."""
        cases = list(cases)
        paired = [case for case in cases if _may_share(case)]
        if self.threads > 1 and sum(case.seconds for case in paired) > WORTH_A_PROCESS:
            yield from self._side_by_side(deque(paired), cache)
            cases = [case for case in cases if case not in paired]
        with closing(_Server(self.threads)) as process:
            yield from process.measure(cases, cache)

    def _side_by_side(self, waiting: deque[Case], cache: Path) -> Iterator[Record | Case]:
        """Compiling and much of a small case take one core, and a second process fills the other.

        The two start from either end, so that they do not compile the same kernels.
        """

        def lane(take: Callable[[], Case]) -> Generator[Record | Case, None, None]:
            with closing(_Server(self.threads, patience=0.01)) as process:
                while waiting:
                    yield from process.measure([take()], cache)

        with closing(lane(waiting.popleft)) as first, closing(lane(waiting.pop)) as second:
            for step, events in enumerate(zip_longest(first, second)):
                shown = (Record, Case) if step % 50 == 0 else Record
                yield from (event for event in events if isinstance(event, shown))

    def in_turns(self, visits: Iterable[Rounds], cache: Path) -> Iterator[Record | Case]:
        plain, keeping = _Server(self.threads), _Server(self.threads, environment=KEEP_MEMORY)
        with closing(plain), closing(keeping):
            for visit in visits:
                keeps = all(case.measurement.keeps_memory for case in visit.cases)
                process = keeping if keeps else plain
                yield from take_turns(visit, partial(process.measure, cache=cache))


def _may_share(case: Case) -> bool:
    needed = 1e9 * case.measurement.gigabytes(case.inputs)
    return case.measurement.side_by_side and needed < psutil.virtual_memory().available / 8


class _Server:
    """A process that runs `server.serve`. It is started when it is needed, and again if it dies."""

    def __init__(
        self, threads: int, patience: float = 1.0, environment: Json | None = None
    ) -> None:
        self.threads, self.environment = threads, environment or {}
        self.patience = patience  # seconds between two reports of the case under way
        self.process: Any = None
        self.reader = ThreadPoolExecutor(1)

    def measure(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        for case in cases:
            process = self.process = self.process or self._start()
            with suppress(BrokenPipeError):
                pickle.dump(pickle.dumps((execute, (case, cache, self.threads))), process.stdin)
                process.stdin.flush()
            answer = self.reader.submit(pickle.load, process.stdout)
            yield case
            while wait([answer], self.patience).not_done:
                yield case
            try:
                record = answer.result()
            except (EOFError, pickle.UnpicklingError):
                record = died(case, process.wait(), self.threads)
                self.close()
            yield record

    @on_any_core()
    def _start(self) -> Any:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        inherited = dict(os.environ)
        inherited.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask sets it, and it slows an SCF by 18%
        return subprocess.Popen(
            [sys.executable, "-P", "-c", START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=inherited | self.environment | best_environment() | {"PYTHONPATH": path},
            start_new_session=True,
        )

    def close(self) -> None:
        if process := self.process:
            self.process = None
            process.kill()
            server.end_session(process.pid)
            with suppress(BrokenPipeError), process:  # which closes its pipes
                process.wait()
