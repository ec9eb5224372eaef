"""Large temporary arrays that one step or build hands on to the next.

The system clears fresh memory page by page, and takes it back on one thread. In a virtual machine
that can cost as much as the work done in it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from gvfmm.machine.arrays import Floats, aligned_empty

_KEPT = 2**26  # doubles: half a gigabyte. Past that, other work may need the memory more

_shared: "WeakSet[Workspace]" = WeakSet()


class Workspace:
    @classmethod
    def shared(cls) -> "Workspace":
        """The one that other plans hold, if any does. It is freed with the last of them."""
        workspace = next(iter(_shared), None) or cls()
        _shared.add(workspace)
        return workspace

    def __init__(self) -> None:
        self._idle: list[Floats] = []  # a stack, so nested loans get the same arrays again

    @contextmanager
    def lend(self, shapes: Sequence[Sequence[int]]) -> Iterator[list[Floats]]:
        """Aligned arrays with any contents, which must not be used after the block."""
        sizes = [math.prod(map(int, shape)) for shape in shapes]
        ends, whole = [0, *accumulate(-(-size // 8) * 8 for size in sizes)], None
        with suppress(IndexError):
            whole = self._idle.pop()
        if whole is None or len(whole) < ends[-1]:
            del whole
            whole = aligned_empty(ends[-1])
        yield [whole[a : a + n].reshape(s) for a, n, s in zip(ends, sizes, shapes, strict=False)]
        if len(whole) + sum(map(len, self._idle)) <= _KEPT:
            self._idle.append(whole)


class Buffers:
    """One thread's arrays, by name, for NumPy code that runs many times on shapes that vary."""

    def __init__(self) -> None:
        self._held: dict[str, Floats] = {}

    def empty(self, name: str, shape: Sequence[int], kind: Any) -> NDArray:
        """An aligned array with any contents. It takes the place of the last of this name."""
        size = math.prod(shape)
        doubles = -(-size * np.dtype(kind).itemsize // 8)
        if name not in self._held or len(self._held[name]) < doubles:
            self._held[name] = aligned_empty(doubles + doubles // 4)
        return self._held[name].view(kind)[:size].reshape(shape)

    def zeros(self, name: str, shape: Sequence[int], kind: Any) -> NDArray:
        (array := self.empty(name, shape, kind)).fill(0)
        return array

    def product(self, name: str, a: NDArray, b: NDArray) -> NDArray:
        """a @ b, for matrices or stacks of them."""
        shape = *np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1]
        return np.matmul(a, b, out=self.empty(name, shape, a.dtype))
