"""The last few results of a costly step, such as the plans of an SCF's recent cycles."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Recent(Generic[K, V]):
    """Keeps the values of the `size` keys that were last asked for.

    Unlike `functools.lru_cache`, it frees the oldest value before it makes a new one. Threads may
    use it at once: at worst, a value is made twice.
    """

    def __init__(self, size: int) -> None:
        self.size, self.kept = size, dict[K, V]()

    def get(self, key: K, make: Callable[[], V]) -> V:
        """The value that is kept for `key`, or else that of `make()`."""
        kept = dict(self.kept)
        value = kept.pop(key, None)
        self.kept = kept = dict(list(kept.items())[max(len(kept) + 1 - self.size, 0) :])
        value = make() if value is None else value
        self.kept = kept | {key: value}
        return value
