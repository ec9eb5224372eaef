"""The one driver of sums over a grid. What is summed is an `Integrand`.

    tasks, the costliest first → a compact block from each → one result

Tasks go to the threads as these come free, in waves. The blocks of a wave wait in one pool, and are
then added in the order of their tasks, with each thread taking its own rows of the result. So there
is no lock and no copy of the result, and the bits depend neither on which thread took which task
nor on where a wave ends.
"""

from functools import partial
from typing import Any, Protocol

import numpy as np

from gvfmm.machine.arrays import Floats, Ints, aligned_empty, starts
from gvfmm.machine.memory import free_memory, require_memory
from gvfmm.machine.threads import Share, in_parallel, in_turn

# Bytes, in all and for each thread. A longer wave leaves less of its time to the last task.
_POOL, _POOL_PER_THREAD = 32 * 2**20, 3 * 2**20
_KEPT, _KEPT_PER_THREAD = 48 * 2**20, 3 * 2**20
_MOST_OF_FREE = 0.6  # an integrand's Python, such as the functional, allocates too


class Integrand(Protocol):
    """What to do with each task. Tasks are numbered from 0, the costliest first."""

    sizes: Ints  # by task: the doubles in its block
    space_size: int  # the doubles that one thread needs besides

    def make_space(self, memory: Floats) -> Any:
        """Work space for one thread, in `space_size` doubles that start on a cache line."""

    def fill(self, task: int, space: Any, block: Floats) -> None:
        """Write the whole of a task's block. This may call Python, and runs on any thread."""

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        """Add a share's part of consecutive blocks to the result, in their order.

        The block of task `first + k` is `pool[places[k] : places[k + 1]]`.
        """


class Driver:
    """Runs integrands on `threads` threads, or on fewer if the memory for these is lacking."""

    def __init__(self, threads: int) -> None:
        self.threads, self._kept = threads, list[Floats]()

    def integrate(self, integrand: Integrand) -> None:
        """Run every task. A modest work space is kept, since new pages would slow a short sum."""
        if not len(integrand.sizes):
            return
        try:
            memory = self._kept.pop()
        except IndexError:
            memory = np.empty(0)
        slab = integrand.space_size + -integrand.space_size % 8
        threads, room = _afford(integrand.sizes, slab, self.threads, len(memory))
        if len(memory) < threads * slab + room:
            del memory
            memory = aligned_empty(threads * slab + room)
        slabs = list(memory[: threads * slab].reshape(threads, slab))
        _in_waves(integrand, slabs, memory[threads * slab :][:room])
        if memory.nbytes <= _KEPT + _KEPT_PER_THREAD * self.threads:
            self._kept[:] = [memory]


def _in_waves(integrand: Integrand, slabs: list[Floats], pool: Floats) -> None:
    """There is one slab of work space for each thread."""
    places, threads, spaces = starts(integrand.sizes), len(slabs), list[Any]()

    def fill(first: int, space: Any, share: Share) -> None:
        task = first + share.rank
        start, stop = places[task : task + 2] - places[first]
        integrand.fill(task, space, pool[start:stop])

    def lend(spare: list[Any]) -> Any:
        try:
            return spare.pop()
        except IndexError:
            spaces.append(space := integrand.make_space(slabs.pop()))
            return space

    first = 0
    while first < len(places) - 1:
        count = int(np.searchsorted(places, places[first] + len(pool), "right")) - 1 - first
        if first + count < len(places) - 1:
            count -= count % threads  # neighbours cost the same, so they end together
        in_turn(threads, partial(fill, first), count, partial(lend, spaces.copy()))
        in_parallel(
            threads, integrand.add, first, places[first:][: count + 1] - places[first], pool
        )
        first += count


def _afford(sizes: Ints, slab: int, threads: int, held: int) -> tuple[int, int]:
    """The threads, and a pool with a block for each. All sizes count doubles; `held` are ours."""
    least = np.cumsum(np.sort(sizes)[::-1][:threads])  # by number of threads
    threads = len(least)
    wanted = max((_POOL + _POOL_PER_THREAD * threads) // 8, 4 * least[:2][-1])
    room = int(max(min(wanted, sizes.sum()), least[-1]))
    more = 8 * (room + threads * slab - held)
    if more > _KEPT and more > (free := _MOST_OF_FREE * free_memory()):
        needs = 8 * (least + slab * np.arange(1, threads + 1) - held)
        require_memory(needs[0], "the quadrature")
        threads = max(int(np.searchsorted(needs, free, "right")), 1)
        room = int(least[threads - 1])
    return threads, room
