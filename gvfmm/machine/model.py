"""A model of many cores: how long a job would take if each thread had an ideal core of its own.

The tasks of each parallel step run one after another, and each is clocked. A task goes to the core
that comes free first, and the step lasts until the last core ends. All that runs outside such steps
counts in full. The model knows nothing of memory bandwidth, of Python's global lock or of the time
to wake a thread, so a real machine does worse.
"""

import heapq
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gvfmm.machine import threads


class IdealCores:
    def __init__(self) -> None:
        self._saved = 0.0  # seconds that the other cores have taken off the clock

    def clock(self) -> float:
        """Modelled seconds. They are CPU time, which stands still while the process is stopped."""
        return time.process_time() - self._saved

    def run(self, cores: int, tasks: int, run_task: Callable[[int, int], Any]) -> None:
        """Stands in for real threads: call `run_task(core, task)` for each task, in order."""
        began, free_at = self.clock(), [(0.0, core) for core in range(cores)]
        for task in range(tasks):
            (busy, core), start = free_at[0], self.clock()
            run_task(core, task)
            heapq.heapreplace(free_at, (busy + self.clock() - start, core))
        self._saved += self.clock() - began - max(free_at)[0]


@contextmanager
def ideal_cores() -> Iterator[IdealCores]:
    """Within the block, work that asks for n threads is modelled on n cores. Results are real."""
    model = IdealCores()
    threads.stand_ins.append(model.run)
    try:
        yield model
    finally:
        threads.stand_ins.pop()
