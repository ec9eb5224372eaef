"""What the kernels of exchange are given, besides the quadrature's `Job`.

The monomials of all shells are rows, in tiles of `HEIGHT`. A matrix over functions and monomials is
kept tile by tile: (tiles, functions, HEIGHT). The rows that fill the last tile are zero.
"""

import math
from collections.abc import Iterator
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from gvfmm.exchange.pairs import COLUMNS, Pairs
from gvfmm.exchange.radial import TERMS, Operator, Rows, Scratch, Tables, make_scratch, row_length
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.tiles import HEIGHT
from gvfmm.quadrature.batches import BATCH
from gvfmm.quadrature.space import Job
from gvfmm.quadrature.staircase import Stairs, make_stairs

AT_ONCE = 10  # products whose radial rows wait together


class Sweep(NamedTuple):
    pairs: Pairs
    routines: Ints  # see recurrences.py
    tables: Tables
    operator: Operator
    dm: Floats  # (stack, tiles, functions, HEIGHT)
    size: Any  # (tiles, shells), single precision: its largest norm on each block
    limit: float  # a term of an element of K, or for forces of the energy, is left out under this
    for_forces: bool
    single: float  # a pair whose terms are under this many times `limit` takes single precision


class Side(NamedTuple):
    """What the pairs of one precision work on. Places are measured from the batch's middle."""

    rows: Rows
    fields: Floats  # (stack, 2, monomials): rows of F = φ D, and of G = A F
    products: Floats  # (AT_ONCE, COLUMNS)
    shift: Floats  # A − B
    radial: Floats  # (AT_ONCE, orders): rows
    pull: Floats  # forces only, (atoms, 4, BATCH): half the energy density's derivatives


class Room(NamedTuple):
    """One thread's work space."""

    stairs: Stairs
    scratch: Scratch
    local: Ints  # by function: its place among those of the task
    double: Side  # it has the whole of F and G, and the whole pull, once a batch's pairs are done
    single: Side
    values: Floats  # a row for each function of the batch: φ
    norms: Floats  # by shell: that of its F
    packed: Floats  # one tile of the density matrix
    mixed: Floats  # forces only, a row for each function of the batch: D G


def _layout(job: Job, sweep: Sweep) -> list[tuple[type, tuple[int, ...]]]:
    """The arrays of each `Side` in order, and then those of `Room` from `values` on."""
    (stack, tiles), most = sweep.dm.shape[:2], job.lists.most_rows
    atoms, layout = int(job.shells.atom.max()) + 1, list[tuple[type, tuple[int, ...]]]()
    for kind in np.float64, np.float32:
        row = row_length(kind)
        shapes = [(3 * BATCH,), (BATCH,), (TERMS,), (stack, 2, tiles * HEIGHT, row)]
        shapes += [(AT_ONCE, COLUMNS), (3,), (AT_ONCE * len(sweep.tables.boys.limit) * row,)]
        layout += [(kind, shape) for shape in [*shapes, (atoms * sweep.for_forces, 4, BATCH)]]
    row = row_length(np.float64)
    shapes = [(most * row,), (len(job.shells.l),), (HEIGHT * max(most, tiles * HEIGHT),)]
    return layout + [
        (np.float64, s) for s in [*shapes, (sweep.for_forces * (most + HEIGHT) * row,)]
    ]


def _sizes(job: Job, sweep: Sweep) -> list[int]:
    """In doubles, and in whole cache lines."""
    sizes = (math.prod(shape) * np.dtype(kind).itemsize for kind, shape in _layout(job, sweep))
    return [-(-int(size) // 64) * 8 for size in sizes]


def room_size(job: Job, sweep: Sweep) -> int:
    return sum(_sizes(job, sweep))


def make_room(job: Job, sweep: Sweep, memory: Floats) -> Room:
    ends = pairwise([0, *accumulate(_sizes(job, sweep))])
    arrays: Iterator[Any] = (
        memory[a:b].view(kind)[: math.prod(shape)].reshape(shape)
        for (a, b), (kind, shape) in zip(ends, _layout(job, sweep), strict=True)
    )
    double, single = (Side(Rows(*islice(arrays, 3)), *islice(arrays, 5)) for _ in range(2))
    stairs = make_stairs(job.lists.most_shells, job.lists.most_rows)
    scratch = make_scratch(len(sweep.tables.boys.limit) - 1)
    return Room(stairs, scratch, np.empty(sweep.dm.shape[2], np.int64), double, single, *arrays)
