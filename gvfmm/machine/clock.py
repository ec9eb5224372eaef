"""Wall time by named step."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """A step that runs inside another counts for the outer one. Threads may share a clock."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}
        self._calls: Counter[str] = Counter()
        self._running: set[int] = set()  # the threads that are inside a step
        self._lock = threading.Lock()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Add the time of the block to that of `name`."""
        thread = threading.get_ident()
        if thread in self._running:
            yield
            return
        self._running.add(thread)
        start = time.perf_counter()
        try:
            yield
        finally:
            self._running.remove(thread)
            self.add(name, time.perf_counter() - start)

    def add(self, name: str, seconds: float) -> None:
        """Count one call of that length."""
        with self._lock:
            self._seconds[name] = self._seconds.get(name, 0.0) + seconds
            self._calls[name] += 1

    @property
    def seconds(self) -> dict[str, float]:
        """Of each step so far."""
        with self._lock:
            return dict(self._seconds)

    @property
    def calls(self) -> Counter[str]:
        """How often each step has run."""
        with self._lock:
            return self._calls.copy()
