"""What the kernels are given: the job that all threads read, and one thread's work space.

A kernel takes the batches of one task, one after another. A *field* holds some variables at all the
points of a task, as (stack, variables, points).

The kernels check no index. They stay within these arrays because:

- A batch's n rows, in whole tiles, are at most `Lists.most_rows`, and it lists at most
  `Lists.most_shells` shells.
- A shell's reach is at most the batch's count of shells, so a tile's length is at most n. Columns
  go `WIDTH` at a time, which divides `HEIGHT`, so the last step ends within n too.
- The rows that fill the last tile repeat the last function, and so index the matrices validly.
- A task's functions are all that its batches list, so each has a place in the task's block.
- The functional's derivatives are reshaped to the field of the density before a kernel gets them.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from gvfmm.gaussians.shells import Shells
from gvfmm.grid.batches import BATCH, ROW, Batches
from gvfmm.grid.staircase import Limits, Stairs, make_stairs
from gvfmm.grid.survey import Lists
from gvfmm.grid.tasks import MOST_BATCHES
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.lanes import LANES
from gvfmm.machine.tiles import HEIGHT


class Layout(NamedTuple):
    """The basis on the batches: all that a kernel needs to evaluate functions at points."""

    shells: Shells
    routines: Ints  # see angular.py
    batches: Batches
    lists: Lists


class Job(NamedTuple):
    """A sum over the densities of a stack of matrices."""

    layout: Layout
    limits: Limits
    dm: Floats  # (stack, n, n), symmetric
    variables: int  # of the functional: 1 (ρ), 4 (and ∇ρ) or 5 (and τ)


class Space(NamedTuple):
    stairs: Stairs
    local: Ints  # by function: its place among those of the task
    radial: Floats  # (shells + 2, 2 rows): R₀ and R₁. Flat, it holds one shell's R₂ too
    values: Floats  # a row for each function: φ
    mixed: Floats  # a row for each function: D φ, or φ and ∇φ mixed by a field
    slopes: Floats  # meta-GGAs only, three rows for each function: ∇φ
    products: Floats  # forces only, four rows for each function
    packed: Floats  # one tile of rows of the density matrix, by column
    tile: Floats  # HEIGHT rows for each of three axes
    rho: Floats  # room for the field of the density
    largest_square: Floats  # by point of the task: the largest φ²
    # By batch of the task. The first two come from a `Source`, and set the screening.
    allowed: Floats  # the electrons that its density may leave out
    strength: Floats  # the size of its potential, in hartree
    dropped: Floats  # a bound on the electrons that its density does leave out


class Source(Protocol):
    """Where the field u of a potential comes from."""

    accepted: Any  # by batch: whether it is accurate enough. The others are tried again

    def field(self, first: int, stop: int, space: Space) -> Floats:
        """With the weights. Sets `accepted`, `space.allowed` and `space.strength` for these."""


def _sizes(job: Job, forces: bool) -> list[int]:
    """Of the arrays from `radial` on, each in whole cache lines."""
    most, row, points = job.layout.lists.most_rows, ROW * LANES, MOST_BATCHES * BATCH
    sets = 1, 1, 3 * (job.variables == 5), 4 * forces
    return [
        (job.layout.lists.most_shells + 2) * 2 * row,
        *(count * most * row for count in sets),
        HEIGHT * most + -HEIGHT * most % 8,
        3 * HEIGHT * row,
        len(job.dm) * job.variables * points,
        points,
        *[MOST_BATCHES] * 3,
    ]


def space_size(job: Job, forces: bool) -> int:
    return sum(_sizes(job, forces))


def make_space(job: Job, forces: bool, memory: Floats) -> Space:
    stairs = make_stairs(job.layout.lists.most_shells, job.layout.lists.most_rows)
    radial, *others = (memory[a:b] for a, b in pairwise([0, *accumulate(_sizes(job, forces))]))
    local = np.empty(job.dm.shape[1], np.int64)
    return Space(stairs, local, radial.reshape(-1, 2 * ROW * LANES), *others)
