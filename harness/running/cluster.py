"""Cases run on a Dask cluster. Records come back to the client, so no folder need be shared."""

import getpass
import pickle
import socket
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from gvfmm.machine.cores import usable_cores
from harness.records import Case, HarnessError, Json, Record, machine
from harness.running.local import ThisMachine, failed
from harness.running.rounds import Rounds


@dataclass
class _Call:
    """Unpickling it measures. So the scheduler handles plain bytes, and needs no gvfmm."""

    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _measure, self.arguments


class Cluster:
    """`threads` is for each case; by default a case takes all the cores its worker may use."""

    def __init__(self, client: Any, threads: int | None) -> None:
        self.client = client
        self.threads = threads

    def machines(self) -> list[Json]:
        if not self.client.nthreads():
            print("Waiting for the first worker.", flush=True)
            self.client.wait_for_workers(1)
        try:
            return list(self.client.run(_worker_machine, self.threads).values())
        except ImportError as error:
            raise HarnessError(f"a worker lacks gvfmm or what it needs: {error}") from error

    def run(self, cases: Sequence[Case], cache: Path) -> Iterator[Record | Case]:
        return self._submit([Rounds([case], 0) for case in cases], cache)

    def in_turns(self, visits: Iterable[Rounds], cache: Path) -> Iterator[Record | Case]:
        for batch in [visits] if isinstance(visits, Sequence) else ([one] for one in visits):
            yield from self._submit(batch, cache)

    def _submit(self, visits: Sequence[Rounds], cache: Path) -> Iterator[Record | Case]:
        """Yield records as they are finished. Dask gives a lost worker's visit to another."""
        waiting, staffed = {}, True
        for place, visit in enumerate(visits):
            fingerprints = [case.fingerprint() for case in visit.cases]
            call = pickle.dumps(_Call((visit, fingerprints, cache, self.threads)))
            key = f"{visit.cases[0].key}-{uuid.uuid4().hex}"
            waiting[self.client.submit(pickle.loads, call, key=key, priority=-place)] = visit
        while waiting:
            finished = [future for future in waiting if future.done()]
            for future in finished:
                yield from self._collect(future, waiting.pop(future))
                future.release()
            if not finished:
                had, staffed = staffed, bool(self.client.nthreads())
                if had and not staffed:
                    message = "No worker is left. Waiting for one; finished cases are saved."
                    print(f"\n{message}", flush=True)
                yield next(iter(waiting.values())).cases[-1]
                time.sleep(0.1)

    def _collect(self, future: Any, visit: Rounds) -> list[Record]:
        try:
            return future.result()
        except Exception as error:
            if future.cancelled() or self.client.status != "running":
                message = "the scheduler has gone. Finished cases are saved; run again to resume."
                raise HarnessError(message) from error
            kind = type(error).__name__
            hint = " Was it over their memory or time limit?" if kind == "KilledWorker" else ""
            return [failed(c, f"{kind}: {error}{hint}", self.threads or 1) for c in visit.cases]


@contextmanager
def connect(address: str, threads: int | None) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        message = "--scheduler needs Dask. In a clone of gvfmm: pip install '.[dask]'"
        raise HarnessError(message) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HarnessError(f"no Dask scheduler at {address}: {error}") from error
    with client:
        yield Cluster(client, threads)


def _worker_machine(threads: int | None) -> Json:
    return machine(threads or len(usable_cores()))


def _measure(
    visit: Rounds, fingerprints: list[str], cache: Path, threads: int | None
) -> list[Record]:
    """Runs on a worker. A visit of no rounds holds a case that takes no turns.

    A lock for each core keeps other workers and threads of the host off it.
    """
    scratch = Path(tempfile.gettempdir()) / f"gvfmm-{getpass.getuser()}"
    scratch.mkdir(mode=0o700, exist_ok=True)
    with ExitStack() as held:
        for core in usable_cores():  # hosts may share a temporary folder, so name the host
            held.enter_context(FileLock(scratch / f"{socket.gethostname()}-core-{core}.lock"))
        # Under the locks: `ast` is not safe on two threads.
        if [case.fingerprint() for case in visit.cases] != fingerprints:
            raise RuntimeError("the worker's code or packages differ from the client's")
        cache, threads = cache if cache.is_dir() else scratch, threads or len(usable_cores())
        here = ThisMachine(threads)
        events = here.in_turns([visit], cache) if visit.number else here.run(visit.cases, cache)
        return [event for event in events if isinstance(event, Record)]
