"""The counts and times of a build, while it runs."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gvfmm.stats import Stats


class Tally:
    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("plan", "density", "near_field", "far_field", "matrix"), 0.0)
        self.counts: dict[str, int] = {}  # of the last batch of densities
        self.work: Counter[str] = Counter()  # summed over the batches

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[phase] += time.perf_counter() - start

    def stats(self) -> Stats:
        counts = self.counts | dict(self.work)
        n = counts.pop("particles", 0)
        return Stats(**counts, interactions=n * (n + 1) // 2, seconds=self.seconds)
