"""The one timer. It keeps compilation out of a sample, and notices other work on the machine."""

import gc
import os
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import psutil
from numba.core import event
from pyscf import lib

from harness.records import Json

T = TypeVar("T")

SHORT = 0.15  # seconds: quicker work is called again until it has taken this long in all
MOST_CALLS = 20
STOLEN = 0.05  # the share of our threads' time that other processes may take
TICKS = 0.03  # seconds: the system counts CPU time in hundredths, for each core


def timed(
    work: Callable[[], T],
    repeats: int = 1,
    phases: Callable[[T], Mapping[str, float]] = lambda value: {},
) -> tuple[Json, T]:
    """`repeats` samples of the wall time of `work` as fields of a record, and its last value.

    The fields are `timings` and `disturbed`, with an entry for each sample, and `seconds`, the
    fastest. `phases(value)` gives seconds that the work has clocked itself, such as a child
    process's without its start: they become `<phase>_timings` and `<phase>_seconds`.
    """
    result: Json = {}
    for _ in range(repeats):
        start, foreign = time.perf_counter(), foreign_seconds()
        calls: list[dict[str, float]] = []
        while not calls or (sum(c["timings"] for c in calls) < SHORT and len(calls) < MOST_CALLS):
            seconds, value = _call(work)
            parts = {f"{phase}_timings": spent for phase, spent in phases(value).items()}
            calls.append({"timings": seconds} | parts)
        disturbed = is_disturbed(time.perf_counter() - start, foreign_seconds() - foreign)
        fastest = min(calls, key=lambda call: call["timings"])
        sample = {name: [round(seconds, 6)] for name, seconds in fastest.items()}
        result = with_samples(result, sample | {"disturbed": [disturbed]})
    return result, value


def _call(work: Callable[[], T]) -> tuple[float, T]:
    """The seconds and value of a call during which numba neither compiled nor loaded a kernel."""
    for _ in range(4):
        gc.collect(0)
        with event.install_recorder("numba:compiler_lock") as compilations:
            start = time.perf_counter()
            value = work()
            seconds = time.perf_counter() - start
        if not compilations.buffer:
            return seconds, value
        del value  # or two results would be in memory at once
    raise RuntimeError("every call compiles code, so none can be timed")


def with_samples(result: Json, later: Json) -> Json:
    """`result` brought up to date by a `later` one, with the samples of both."""
    merged = result | later
    for name in later:
        if name in ("disturbed", "rounds") or name.endswith("timings"):
            merged[name] = result.get(name, []) + later[name]
    times = [name for name in merged if name.endswith("timings")]
    return merged | {name.removesuffix("timings") + "seconds": min(merged[name]) for name in times}


def is_disturbed(wall: float, foreign: float) -> bool:
    """Did other processes take more than the cores that our threads leave free?"""
    threads = lib.num_threads()
    return foreign > TICKS + wall * (max(len(cores()) - threads, 0) + STOLEN * threads)


def foreign_seconds() -> float:
    """A clock of the CPU time on our cores that is not ours, nor that of children that have ended.

    Time that a hypervisor reports as stolen counts.
    """
    every = psutil.cpu_times(percpu=True)
    kinds = ("user", "nice", "system", "irq", "softirq", "steal")
    busy = sum(getattr(every[c], kind, 0.0) for c in cores() if c < len(every) for kind in kinds)
    ended = os.times()
    return busy - time.process_time() - ended.children_user - ended.children_system


def cores() -> list[int]:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(psutil.cpu_count() or 1))
