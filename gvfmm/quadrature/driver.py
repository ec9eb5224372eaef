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

from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.memory import free_memory, require_memory
from gvfmm.machine.threads import Share, in_turn, spread

# The pool's bytes: the larger of these. A longer wave leaves less of its time to the last task.
_POOL, _POOL_PER_THREAD = 96 * 2**20, 3 * 2**20
_MOST_OF_FREE = 0.8


class Integrand(Protocol):
    """What to do with each task. Tasks are numbered from 0, the costliest first."""

    sizes: Ints  # by task: the doubles in its block
    space_bytes: int  # about what one thread needs besides

    def make_space(self) -> Any:
        """Work space for one thread."""

    def fill(self, task: int, space: Any, block: Floats) -> None:
        """Write the whole of a task's block. This may call Python, and runs on any thread."""

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        """Add a share's part of consecutive blocks to the result, in their order.

        The block of task `first + k` is `pool[places[k] : places[k + 1]]`.
        """


def integrate(integrand: Integrand, threads: int) -> None:
    """Run every task, on fewer threads if the memory for these is lacking."""
    places = starts(integrand.sizes)
    if len(places) == 1:
        return
    threads, room = _afford(integrand, min(threads, len(places) - 1))
    pool, spaces = np.empty(room), list[Any]()

    def fill(first: int, space: Any, share: Share) -> None:
        task = first + share.rank
        start, stop = places[task : task + 2] - places[first]
        integrand.fill(task, space, pool[start:stop])

    def lend(spare: list[Any]) -> Any:
        try:
            return spare.pop()
        except IndexError:
            spaces.append(space := integrand.make_space())
            return space

    first = 0
    while first < len(places) - 1:
        count = int(np.searchsorted(places, places[first] + room, "right")) - 1 - first
        if first + count < len(places) - 1:
            count -= count % threads  # neighbours cost the same, so they end together
        in_turn(threads, partial(fill, first), count, partial(lend, spaces.copy()))
        spread(threads, integrand.add, first, places[first:][: count + 1] - places[first], pool)
        first += count


def _afford(integrand: Integrand, threads: int) -> tuple[int, int]:
    """The threads, and the doubles in the pool, which holds any `threads` blocks."""
    sizes, space = np.sort(integrand.sizes)[::-1], integrand.space_bytes
    least = np.cumsum(sizes[:threads])  # by number of threads
    wanted = max(_POOL // 8, _POOL_PER_THREAD // 8 * threads, 4 * least[:2][-1])
    room = int(max(min(wanted, sizes.sum()), least[-1]))
    if (needed := 8 * room + threads * space) > _POOL and needed > (free := free_memory()):
        needs = 8 * least + space * np.arange(1, threads + 1)
        require_memory(needs[0], "the quadrature")
        threads = max(int(np.searchsorted(needs, _MOST_OF_FREE * free, "right")), 1)
        room = int(least[threads - 1])
    return threads, room
