"""What the kernels of exchange are given, besides the quadrature's `Job`.

The monomials of all shells are rows, in tiles of `HEIGHT`. A matrix over functions and monomials is
kept tile by tile: (tiles, functions, HEIGHT). The rows that fill the last tile are zero.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gvfmm.exchange.pairs import COLUMNS, Pairs
from gvfmm.exchange.radial import Operator, Scratch, Tables, make_scratch
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.lanes import LANES
from gvfmm.machine.tiles import HEIGHT
from gvfmm.quadrature.batches import BATCH, ROW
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


class Room(NamedTuple):
    """One thread's work space."""

    stairs: Stairs
    scratch: Scratch
    local: Ints  # by function: its place among those of the task
    values: Floats  # a row for each function of the batch: φ
    fields: Floats  # (stack, 2, monomials): rows of F = φ D, and of G = A F
    norms: Floats  # by shell: that of its F
    products: Floats  # (AT_ONCE, COLUMNS)
    radial: Floats  # (AT_ONCE, orders): rows. First it takes the radial parts of one shell
    packed: Floats  # one tile of the density matrix
    pull: Floats  # forces only, (atoms, 4, BATCH): half the energy density's derivatives
    mixed: Floats  # forces only, a row for each function of the batch: D G


def _shapes(job: Job, sweep: Sweep) -> list[tuple[int, ...]]:
    """Of the arrays from `values` on."""
    (stack, tiles), most, row = sweep.dm.shape[:2], job.lists.most_rows, ROW * LANES
    atoms = int(job.shells.atom.max()) + 1
    return [
        (most * row,),
        (stack, 2, tiles * HEIGHT, row),
        (len(job.shells.l),),
        (AT_ONCE, COLUMNS),
        (AT_ONCE * len(sweep.tables.boys.limit) * row,),
        (HEIGHT * max(most, tiles * HEIGHT),),
        (atoms * sweep.for_forces, 4, BATCH),
        (sweep.for_forces * (most + HEIGHT) * row,),
    ]


def _sizes(job: Job, sweep: Sweep) -> list[int]:
    return [-(-int(np.prod(shape)) // 8) * 8 for shape in _shapes(job, sweep)]


def room_size(job: Job, sweep: Sweep) -> int:
    return sum(_sizes(job, sweep))


def make_room(job: Job, sweep: Sweep, memory: Floats) -> Room:
    parts = (memory[a:b] for a, b in pairwise([0, *accumulate(_sizes(job, sweep))]))
    arrays = (p[: np.prod(s)].reshape(s) for p, s in zip(parts, _shapes(job, sweep), strict=True))
    stairs = make_stairs(job.lists.most_shells, job.lists.most_rows)
    scratch = make_scratch(len(sweep.tables.boys.limit) - 1)
    return Room(stairs, scratch, np.empty(sweep.dm.shape[2], np.int64), *arrays)
