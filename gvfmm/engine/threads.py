"""Run a kernel on several threads.

Tasks are dealt out in turn, never taken from a queue, so the same thread count gives the same
bits. The calling thread only waits: it sees Ctrl-C and tells the kernels to stop.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gvfmm.engine.arrays import Ints

T = TypeVar("T")


class Share(NamedTuple):
    """One thread's part of a job: tasks `rank`, `rank + size`, ..., until `stop[0]` is set."""

    rank: int
    size: int
    stop: Ints


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed on the process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="gvfmm")


def on_threads(threads: int, job: Callable[[Share], T]) -> list[T]:
    """The result of `job` on each thread, by rank."""
    stop = np.zeros(1, np.int64)
    pool = _pool(threads, os.getpid())
    try:
        futures = [pool.submit(job, Share(rank, threads, stop)) for rank in range(threads)]
        return [future.result() for future in futures]
    finally:
        stop[0] = 1


def spread(threads: int, kernel: Callable[..., T], *arguments: Any) -> list[T]:
    """Run a kernel that needs no work space and takes its `Share` last."""
    return on_threads(threads, lambda share: kernel(*arguments, share))
