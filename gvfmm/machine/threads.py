"""Run kernels on several threads, and let Ctrl-C stop them.

Tasks are dealt out in turn, never taken from a queue, so the same thread count gives the same
bits. Python sees Ctrl-C only on the main thread and never inside a kernel, so a whole plan or
build runs on a thread of its own while the caller waits, ready to raise the stop flag.
"""

import os
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gvfmm.machine.arrays import Ints

T = TypeVar("T")
_stop: ContextVar[Ints] = ContextVar("stop")


class Share(NamedTuple):
    """One thread's part of a job: tasks `rank`, `rank + size`, ..., until `stop[0]` is set."""

    rank: int
    size: int
    stop: Ints


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed on the process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(2**16, thread_name_prefix="gvfmm")  # starts threads only on demand


def interruptibly(work: Callable[..., T], *arguments: Any) -> T:
    stop = np.zeros(1, np.int64)

    def run() -> T:
        _stop.set(stop)
        return work(*arguments)

    try:
        return _pool(os.getpid()).submit(run).result()
    except BaseException:
        stop[0] = 1
        raise


def on_threads(threads: int, job: Callable[[Share], T]) -> list[T]:
    """The result of `job` on each thread, by rank. The caller is rank 0."""
    stop, pool = _stop.get(np.zeros(1, np.int64)), _pool(os.getpid())
    others = [pool.submit(job, Share(rank, threads, stop)) for rank in range(1, threads)]
    results = [job(Share(0, threads, stop)), *(future.result() for future in others)]
    if stop[0]:
        raise CancelledError
    return results


def spread(threads: int, kernel: Callable[..., T], *arguments: Any) -> list[T]:
    """Run a kernel that needs no work space and takes its `Share` last."""
    return on_threads(threads, lambda share: kernel(*arguments, share))
