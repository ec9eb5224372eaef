"""Run kernels on several threads, and let Ctrl-C stop them.

A job is cut into shares in advance, and no result depends on which thread takes which, so the
same thread count gives the same bits. Python sees Ctrl-C only on the main thread and never inside
a kernel, so a whole plan or build runs on a thread of its own while the caller waits, ready to
raise the stop flag.

The workers are our own because `concurrent.futures` refuses work once the main thread has ended.
Shares never wait for each other, so where no thread can be started the caller does the work.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextvars import Context, ContextVar
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.cores import on_any_core

S = TypeVar("S")
T = TypeVar("T")
_PIECES, _PER_THREAD = 12, 3  # the most pieces: in all, or for each thread if that is more
_ITEMS = 4000  # the least in a piece, which costs 0.1 ms of Python
_stop: ContextVar[Ints] = ContextVar("stop")
_idle: list[SimpleQueue[Any]] = []  # the inboxes of workers that have nothing to do
stand_ins: list[Callable[[int, int, Callable[[int, int], None]], None]] = []  # see `model.py`
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child inherits no threads


class Share(NamedTuple):
    """One thread's part of a job: tasks `rank`, `rank + size`, ..., until `stop[0]` is set."""

    rank: int
    size: int
    stop: Ints


def interruptibly(work: Callable[..., T], *arguments: Any) -> T:
    """`work(*arguments)`, whose calls of `on_threads` end soon after Ctrl-C."""
    stop, future = _stop.get(np.zeros(1, np.int64)), Future[T]()
    context = Context()  # an empty one, free of the caller's `np.errstate`
    context.run(_stop.set, stop)
    if threading.current_thread() is not threading.main_thread():
        return context.run(work, *arguments)
    try:
        # Not a daemon: after Ctrl-C, Python must not exit under a running kernel or compiler.
        if not _start(context.run, _fulfil, future, work, *arguments, daemon=False):
            return context.run(work, *arguments)
        return future.result()
    except BaseException:
        stop[0] = 1
        raise


def on_threads(threads: int, job: Callable[[Share], T]) -> list[T]:
    """The result of `job` on each thread, by rank. The caller is rank 0.

    If a share fails, its error is raised once the others have ended.
    """
    if stand_ins:
        return in_pieces(threads, job, threads)
    stop = _stop.get(np.zeros(1, np.int64))
    workers = [inbox for _ in range(1, threads) if (inbox := _hire())]
    own, futures = threads - len(workers), [Future[T]() for _ in workers]
    for rank, (inbox, future) in enumerate(zip(workers, futures, strict=True), own):
        inbox.put((future, job, Share(rank, threads, stop)))
    try:
        results = [job(Share(rank, threads, stop)) for rank in range(own)]
    finally:
        wait(futures)
        _idle.extend(workers)
    results += [future.result() for future in futures]
    if stop[0]:
        raise CancelledError
    return results


def in_parallel(threads: int, kernel: Callable[..., T], *arguments: Any) -> list[T]:
    """Run a kernel that needs no work space and takes its `Share` last."""
    return on_threads(threads, lambda share: kernel(*arguments, share))


def in_pieces(threads: int, job: Callable[[Share], T], pieces: int) -> list[T]:
    """`in_turn` for a job that keeps no work space."""
    return in_turn(threads, lambda _, share: job(share), pieces, lambda: None)


def side_by_side(threads: int, jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The results of unlike jobs, each on one thread."""
    return in_pieces(threads, lambda share: jobs[share.rank](), len(jobs))


def in_turn(
    threads: int, job: Callable[[S, Share], T], tasks: int, make_space: Callable[[], S]
) -> list[T]:
    """The result of `job(space, share)` for each task, whose number is `share.rank`.

    Tasks are begun in order, each by the first thread that is free, so the costly ones should come
    first. A thread calls `make_space` once, before its first task. After an error no task is begun.
    """
    stop, results = _stop.get(np.zeros(1, np.int64)), list[Any]([None] * tasks)
    threads, spaces = max(min(threads, tasks), 1), dict[int, S]()
    waiting, failed = iter(range(tasks)), list[int]()

    def run_task(thread: int, task: int) -> None:
        if thread not in spaces:
            spaces[thread] = make_space()
        results[task] = job(spaces[thread], Share(task, tasks, stop))

    def take(share: Share) -> None:
        for task in waiting:
            if stop[0] or failed:
                return
            try:
                run_task(share.rank, task)
            except BaseException:
                failed.append(task)
                raise

    if stand_ins:
        stand_ins[-1](threads, tasks, run_task)
    else:
        on_threads(threads, take)
    if stop[0]:
        raise CancelledError
    return results


def count_pieces(threads: int, items: int) -> int:
    """For a job that takes from a fifth of a microsecond to some microseconds for each item."""
    most = max(_PIECES, _PER_THREAD * threads) if threads > 1 else 1
    pieces = min(items // _ITEMS, most)
    return threads * max(pieces // threads, 1)


def tapering(threads: int) -> Floats:
    """Where to cut a job, as fractions. The pieces shrink, so that all threads end together."""
    cuts, left = [], 1.0
    while threads > 1 and left > 1 / (6 * threads):
        left -= max(left / 2, 1 / 8) / threads
        cuts.append(1 - left)
    return np.array(cuts)


def _fulfil(future: Future[T], work: Callable[..., T], *arguments: Any) -> None:
    try:
        future.set_result(work(*arguments))
    except BaseException as error:
        future.set_exception(error)


def _hire() -> SimpleQueue[Any] | None:
    try:
        return _idle.pop()
    except IndexError:
        inbox: SimpleQueue[Any] = SimpleQueue()
        return inbox if _start(_serve, inbox, daemon=True) else None


def _serve(inbox: SimpleQueue[Any]) -> None:
    while True:
        _fulfil(*inbox.get())


def _start(target: Callable[..., Any], *arguments: Any, daemon: bool) -> bool:
    def run() -> None:
        with on_any_core():
            target(*arguments)

    try:
        threading.Thread(target=run, name="gvfmm", daemon=daemon).start()
    except RuntimeError:  # the system's limit on threads, or Python is shutting down
        return False
    return True
