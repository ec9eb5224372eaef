"""What the kernels of exchange are given, besides the grid's `Layout`.

F and G have a row for each monomial of the molecule, in the tiles of `matrices.py`. But a batch
touches only the rows that it needs, and the others hold anything. Flags say which are which.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gvfmm.exchange.budget import Budget
from gvfmm.exchange.matrices import Monomials, Tiled
from gvfmm.exchange.pairs import Pairs
from gvfmm.exchange.radial import GEOMETRY, Operator, row_length
from gvfmm.grid.batches import BATCH
from gvfmm.grid.space import Layout
from gvfmm.grid.staircase import Stairs, make_stairs
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.lanes import LANES
from gvfmm.machine.tiles import HEIGHT

RUN = 512  # products that are sifted under one limit; they take at most a quarter of the unspent


class Sweep(NamedTuple):
    pairs: Pairs
    monomials: Monomials
    routines: Ints  # see recurrences.py
    operator: Operator
    dm: Tiled
    spread: Floats  # by shell: the sum of `dm.size` over the tiles
    budget: Budget
    for_forces: bool
    single: float  # a sum takes single precision if its terms are under this many limits


class Side(NamedTuple):
    """What the pairs of one precision work on. Places are measured from the batch's middle."""

    points: Floats  # (3 × BATCH): x, y and z
    values: Floats  # a row for each function of the batch: φ
    fields: Floats  # (stack, 2, monomials): rows of F = φ D, and of G = A F
    has_shell: Ints  # by shell: whether its F and G are here in this batch
    radial: Floats  # (a pair's near products, orders): rows of g_n
    spare: Floats  # a tile of rows
    pull: Floats  # forces only, (atoms, 4, BATCH): half the energy density's derivatives


class Run(NamedTuple):
    """Some consecutive pairs of a task's list, as one batch sifts them."""

    entries: Ints  # those that may matter
    strength: Floats  # (RUN, 2): the margin of a product whose potential is 1; of its rounding
    numbers: Ints  # their near products, and from the middle on their far ones
    chosen: Ints  # by pair: its shells; how many near products, and where; the far; whether single


class Room(NamedTuple):
    """One thread's work space."""

    stairs: Stairs
    run: Run
    geometry: Floats  # see radial.py
    local: Ints  # by function: its place among those of the task
    pairs: Ints  # for the task's `Selection`, with room for all pairs
    bounds: Floats
    double: Side
    single: Side
    is_single: Any  # by tile: the side on which its F is formed
    f_bound: Floats  # by tile: a bound on the norm of that F
    is_zero: Any  # by tile: whether its F is known to be zero, and need not be cleared
    squares: Floats  # (stack, monomials): those of the norms of F's rows
    norms: Floats  # by shell: that of its F
    g_tiles: Ints  # the number of tiles that have a G in this batch, and then those tiles
    is_all_single: Any  # one flag: whether K took all of these in single precision
    has_pull: Any  # by atom. Between batches none has, and both sides' pulls are zero
    mixed: Floats  # forces only, a row for each function of the batch: D G


def _make_room(layout: Layout, sweep: Sweep, take: Callable[..., Any]) -> Room:
    """`take(kind, *shape)` gives the next array."""
    stack, tiles, functions, _ = sweep.dm.doubles.shape
    most = layout.lists.most_rows
    atoms, orders = int(layout.shells.atom.max()) + 1, 2 * int(layout.shells.l.max()) + 2

    def side(kind: type) -> Side:
        row = row_length(kind is np.float32)
        return Side(
            points=take(kind, 3 * BATCH),
            values=take(kind, most * row),
            fields=take(kind, stack, 2, tiles * HEIGHT, row),
            has_shell=np.zeros(len(layout.shells.l), np.uint8),
            radial=take(kind, max(sweep.pairs.most * orders, 2) * row),
            spare=take(kind, HEIGHT * row),
            pull=take(kind, atoms * sweep.for_forces, 4, BATCH),
        )

    return Room(
        stairs=make_stairs(layout.lists.most_shells, most),
        run=Run(
            entries=take(np.int64, RUN),
            strength=take(np.float64, RUN, 2),
            numbers=take(np.int32, 2 * (RUN + sweep.pairs.most + LANES)),
            chosen=take(np.int32, RUN, 7),
        ),
        geometry=take(np.float64, GEOMETRY),
        local=np.empty(functions, np.int64),
        pairs=take(np.int32, len(sweep.pairs.peak), 4),
        bounds=take(np.float64, len(sweep.pairs.peak), 2),
        double=side(np.float64),
        single=side(np.float32),
        is_single=np.zeros(tiles, bool),
        f_bound=take(np.float64, tiles),
        is_zero=np.zeros(tiles, bool),
        squares=take(np.float64, stack, tiles * HEIGHT),
        norms=take(np.float64, len(layout.shells.l)),
        g_tiles=np.zeros(1 + tiles, np.int64),
        is_all_single=np.zeros(1, bool),
        has_pull=np.zeros(atoms, bool),
        mixed=take(np.float64, sweep.for_forces * most * row_length(is_single=False)),
    )


def _doubles(kind: type, *shape: int) -> int:
    """An array's size, in whole cache lines."""
    return -(-int(math.prod(shape)) * np.dtype(kind).itemsize // 64) * 8


def room_size(layout: Layout, sweep: Sweep) -> int:
    """In doubles."""
    sizes: list[int] = []
    _make_room(layout, sweep, lambda *array: sizes.append(_doubles(*array)))
    return sum(sizes)


def make_room(layout: Layout, sweep: Sweep, memory: Floats) -> Room:
    def take(kind: type, *shape: int) -> Any:
        nonlocal memory
        own, memory = np.split(memory, [_doubles(kind, *shape)])
        return own.view(kind)[: math.prod(shape)].reshape(shape)

    room = _make_room(layout, sweep, take)
    room.double.pull[:] = room.single.pull[:] = 0
    return room
