"""What the kernels of exchange are given, besides the grid's `Layout`.

F and G have a row for each monomial of the molecule, in the tiles of `matrices.py`. But a batch
touches only the rows that it needs, and the others hold anything. Flags say which are which.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gvfmm.exchange.budget import Budget
from gvfmm.exchange.matrices import Monomials
from gvfmm.exchange.pairs import Pairs
from gvfmm.exchange.radial import TERMS, Operator, Rows, Scratch, Tables, make_scratch, row_length
from gvfmm.exchange.recurrences import FACTORS
from gvfmm.grid.batches import BATCH
from gvfmm.grid.space import Layout
from gvfmm.grid.staircase import Stairs, make_stairs
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.tiles import HEIGHT

AT_ONCE = 10  # products whose radial rows wait together


class Sweep(NamedTuple):
    pairs: Pairs
    monomials: Monomials
    routines: Ints  # see recurrences.py
    tables: Tables
    operator: Operator
    dm: Floats  # (stack, tiles, functions, HEIGHT)
    size: Any  # (tiles, shells), single precision: its largest norm on each block
    spread: Floats  # by shell: the sum of `size` over the tiles
    budget: Budget
    for_forces: bool
    single: float  # a pair takes single precision if its terms are under this many limits


class Side(NamedTuple):
    """What the pairs of one precision work on. Places are measured from the batch's middle."""

    rows: Rows
    fields: Floats  # (stack, 2, monomials): rows of F = φ D, and of G = A F
    has_shell: Ints  # by shell: whether its F and G are here in this batch
    products: Floats  # (AT_ONCE, FACTORS)
    shift: Floats  # A − B
    radial: Floats  # (AT_ONCE, orders): rows
    pull: Floats  # forces only, (atoms, 4, BATCH): half the energy density's derivatives


class Room(NamedTuple):
    """One thread's work space."""

    stairs: Stairs
    scratch: Scratch
    local: Ints  # by function: its place among those of the task
    pairs: Ints  # for the task's `Selection`, with room for all pairs
    bounds: Floats
    double: Side  # it has F in all the task's tiles
    single: Side
    values: Floats  # a row for each function of the batch: φ
    is_zero: Any  # by tile: whether its F is known to be zero, and need not be cleared
    squares: Floats  # (stack, monomials): those of the norms of F's rows
    norms: Floats  # by shell: that of its F
    g_tiles: Ints  # the number of tiles that have a G in this batch, and then those tiles
    has_pull: Any  # by atom. Between batches none has, and both sides' pulls are zero
    packed: Floats  # forces only: the density matrix for one tile of functions
    mixed: Floats  # forces only, a row for each function of the batch: D G


def _make_room(layout: Layout, sweep: Sweep, take: Callable[..., Any]) -> Room:
    """`take(kind, *shape)` gives the next array."""
    (stack, tiles), most = sweep.dm.shape[:2], layout.lists.most_rows
    atoms, orders = int(layout.shells.atom.max()) + 1, len(sweep.tables.boys.limit)

    def side(kind: type) -> Side:
        return Side(
            Rows(points=take(kind, 3 * BATCH), squares=take(kind, BATCH), terms=take(kind, TERMS)),
            fields=take(kind, stack, 2, tiles * HEIGHT, row_length(kind)),
            has_shell=np.zeros(len(layout.shells.l), np.uint8),
            products=take(kind, AT_ONCE, FACTORS),
            shift=take(kind, 3),
            radial=take(kind, AT_ONCE * orders * row_length(kind)),
            pull=take(kind, atoms * sweep.for_forces, 4, BATCH),
        )

    return Room(
        stairs=make_stairs(layout.lists.most_shells, most),
        scratch=make_scratch(orders - 1),
        local=np.empty(sweep.dm.shape[2], np.int64),
        pairs=take(np.int32, len(sweep.pairs.peak), 4),
        bounds=take(np.float64, len(sweep.pairs.peak), 2),
        double=side(np.float64),
        single=side(np.float32),
        values=take(np.float64, most * row_length(np.float64)),
        is_zero=np.zeros(tiles, bool),
        squares=take(np.float64, stack, tiles * HEIGHT),
        norms=take(np.float64, len(layout.shells.l)),
        g_tiles=np.zeros(1 + tiles, np.int64),
        has_pull=np.zeros(atoms, bool),
        packed=take(np.float64, sweep.for_forces * tiles * HEIGHT * HEIGHT),
        mixed=take(np.float64, sweep.for_forces * (most + HEIGHT) * row_length(np.float64)),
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
