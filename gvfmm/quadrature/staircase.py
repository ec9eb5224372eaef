"""Which pairs of functions are multiplied in a batch.

The functions are the rows of a batch, brightest first, in tiles of `HEIGHT`. A faint function
matters only with a bright one, so each tile needs only the rows before some length: a staircase.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import peek
from gvfmm.machine.tiles import HEIGHT
from gvfmm.quadrature.shells import Shells
from gvfmm.quadrature.survey import Lists


class Limits(NamedTuple):
    size: Floats  # (shells, shells): the norm of each block of the density matrix
    electrons: float  # the bounds of the pairs left out of one batch's density may add up to this
    relative: float  # and to this part of the batch's density, measured in its brightest function
    pair: float  # a pair whose norms multiply to less is left out of the potential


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
def density_reach(lists: Lists, batch: int, limits: Limits, stairs: Stairs) -> int:
    """Fill in `reach` for the density. Returns how many shells it or the potential needs."""
    first, n = lists.start[batch], lists.start[batch + 1] - lists.start[batch]
    if n == 0:
        return 0
    top, net = lists.norm[first], 0.0
    for k in range(first, first + n):
        net += limits.size[lists.shell[k], lists.shell[k]] * lists.norm[k] ** 2
    budget, needed = min(limits.electrons, limits.relative * net / top**2) / n, 0
    for s in range(n):
        norm, row = lists.norm[first + s], lists.shell[first + s] * len(limits.size)
        left, t = budget / norm, n
        while t > 0:
            entry = first + t - 1
            left -= peek(limits.size, row + peek(lists.shell, entry)) * peek(lists.norm, entry)
            if left < 0:
                break
            t -= 1
        stairs.reach[s] = t
        if t > 0 or norm * top > limits.pair:
            needed = max(needed, t, s + 1)
    return needed


@inner
def potential_reach(lists: Lists, batch: int, count: int, pair: float, stairs: Stairs) -> None:
    """Fill in `reach` for the potential, whose elements matter whatever the density is."""
    first, t = lists.start[batch], count
    for s in range(count):
        while t > 0 and lists.norm[first + s] * lists.norm[first + t - 1] <= pair:
            t -= 1
        stairs.reach[s] = t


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
