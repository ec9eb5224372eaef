"""Repeated timings with no compilation inside them."""

import gc
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from numba.core import event

T = TypeVar("T")

SHORT = 0.25  # seconds: quicker work is repeated until it has taken this long in all
MOST_REPEATS = 5


def timings(work: Callable[[], T], repeats: int = 1) -> Iterator[tuple[float, T]]:
    """Yield (seconds, value) for at least `repeats` calls of `work`.

    A call during which numba compiled a kernel, or loaded one from disk, is a warm-up: it is
    discarded and made again.
    """
    kept: list[float] = []
    warm_ups = 0
    while len(kept) < repeats or (sum(kept) < SHORT and len(kept) < MOST_REPEATS):
        gc.collect(0)
        with event.install_recorder("numba:compiler_lock") as compilations:
            start = time.perf_counter()
            value = work()
            seconds = time.perf_counter() - start
        if not compilations.buffer:
            kept.append(seconds)
            yield seconds, value
        elif (warm_ups := warm_ups + 1) > 3:
            raise RuntimeError("every call compiles code, so none can be timed")
        del value  # or two results would be in memory at once
