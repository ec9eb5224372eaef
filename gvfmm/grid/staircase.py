"""Which pairs of functions are multiplied in a batch.

The functions are the rows of a batch, largest first, in tiles of `HEIGHT`. A product of two
functions is negligible when both are small in the batch, so a small function is paired only with
large ones. Each tile therefore needs only the rows before some length, which makes a staircase.
"""

from typing import Any, NamedTuple

import numpy as np

from gvfmm.gaussians.shells import Shells
from gvfmm.grid.survey import Lists
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import peek
from gvfmm.machine.tiles import HEIGHT


class Limits(NamedTuple):
    size: Any  # (shells, shells), single precision: the norm of each block of the density matrix
    largest: float  # of these
    energy: float  # the bounds of the pairs left out of one batch's energy may add up to this
    relative: float  # and their electrons to this part of the batch's, over its largest norm²
    pair: float  # a pair whose bound is smaller is left out of the potential
    negligible: float  # a product of two shells' norms that is never needed


class Stairs(NamedTuple):
    """Work space for one batch."""

    row: Ints  # (shells + 1): first row of each listed shell
    reach: Ints  # by listed shell: how many shells it is multiplied with
    function: Ints  # by row
    length: Ints  # by tile


def make_stairs(shells: int, rows: int) -> Stairs:
    """For lists of at most `shells` shells and `rows` rows, a multiple of `HEIGHT`."""
    return Stairs(*(np.zeros(n, np.int64) for n in (shells + 1, shells, rows, rows // HEIGHT)))


@inner
def density_reach(
    lists: Lists, batch: int, allowed: float, strength: float, limits: Limits, stairs: Stairs
) -> tuple[int, float]:
    """Fill in `reach` for a density that may leave out `allowed` electrons.

    Returns how many shells it or a potential of this `strength` needs, and a bound on the electrons
    left out.
    """
    first, n = lists.start[batch], lists.start[batch + 1] - lists.start[batch]
    if n == 0:
        return 0, 0.0
    top, needed, dropped, budget = lists.norm[first], 0, 0.0, allowed / n
    for s in range(n):
        norm = lists.norm[first + s]
        t, left = drop_smallest(
            limits.size[lists.shell[first + s]],
            lists.shell[first:],
            lists.norm[first:],
            n,
            budget / norm,
        )
        stairs.reach[s], dropped = t, dropped + (budget / norm - left) * norm
        if t > 0 or norm * top * strength > limits.pair:
            needed = max(needed, t, s + 1)
    return needed, dropped


@inner
def drop_smallest(
    size: Floats, shell: Ints, norm: Floats, n: int, budget: float
) -> tuple[int, float]:
    """What is left of `n` partners and of `budget` when the smallest are dropped within it."""
    while n >= 4:  # four at a time, so that their loads overlap
        part = 0.0
        for k in range(1, 5):
            part += peek(size, peek(shell, n - k)) * peek(norm, n - k)
        if part > budget:
            break
        n, budget = n - 4, budget - part
    while n > 0:
        part = peek(size, peek(shell, n - 1)) * peek(norm, n - 1)
        if part > budget:
            break
        n, budget = n - 1, budget - part
    return n, budget


@inner
def potential_reach(
    lists: Lists, batch: int, strength: float, limits: Limits, stairs: Stairs
) -> int:
    """Fill in `reach` for the potential, whose elements matter even where D has none.

    Returns how many shells it needs.
    """
    first, t = lists.start[batch], lists.start[batch + 1] - lists.start[batch]
    least, count = limits.pair / strength, 0
    while t > 0 and first + count < lists.start[batch + 1]:
        while t > 0 and lists.norm[first + count] * lists.norm[first + t - 1] <= least:
            t -= 1
        stairs.reach[count] = t
        count += t > 0
    return count


@inner
def lay_out(shells: Shells, lists: Lists, batch: int, count: int, stairs: Stairs) -> int:
    """Turn the first `count` shells and their reach into rows and lengths.

    Returns the number of rows, filled up to whole tiles with rows that must be zero.
    """
    n = 0
    for s in range(count):
        shell = lists.shell[lists.start[batch] + s]
        for function in range(shells.functions[shell], shells.functions[shell + 1]):
            stairs.function[n] = function
            n += 1
        stairs.row[s + 1] = n
    while n % HEIGHT:
        stairs.function[n] = stairs.function[n - 1]
        n += 1
    for tile in range(n // HEIGHT):
        stairs.length[tile] = 0
    for s in range(count):
        for tile in range(stairs.row[s] // HEIGHT, (stairs.row[s + 1] - 1) // HEIGHT + 1):
            stairs.length[tile] = max(stairs.length[tile], stairs.row[stairs.reach[s]])
    return n


@inner
def lower_length(stairs: Stairs, tile: int) -> int:
    """A tile's length in the lower triangle. The tile on the diagonal is whole or absent."""
    length = stairs.length[tile]
    return length if length <= tile * HEIGHT else (tile + 1) * HEIGHT
