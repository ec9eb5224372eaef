"""What the kernels are given: the job that all threads read, and one thread's work space.

The functional is called from Python between two kernels, on a group of batches. The group's
function values wait in `Space.values`, as components × rows for one batch after another.

The kernels check no index. They stay within these arrays because:

- A batch's n rows, in whole tiles, are at most `most_rows`, and it lists no more shells than rows.
- A shell's reach is at most the batch's count of shells, so a tile's length is at most n. Columns
  go `WIDTH` at a time, which divides `HEIGHT`, so the last step ends within n too.
- The rows that fill the last tile repeat the last function, and so index the matrices validly.
- `densities` alone places a batch in `values`, and only if it fits. `potentials` and `forces` lay
  out the same shells again, so they find the same n.
- The functional's derivatives are reshaped to the group's part of `rho` before a kernel gets them.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.lanes import LANES
from gvfmm.machine.tiles import HEIGHT
from gvfmm.quadrature.batches import BATCH, ROW, Batches, rows
from gvfmm.quadrature.shells import COMPONENTS, Shells, Terms
from gvfmm.quadrature.staircase import Limits, Stairs, make_stairs
from gvfmm.quadrature.survey import Lists
from gvfmm.quadrature.values import make_table

GROUP = 64  # batches at most
_GROUP_BYTES = 2**23  # enough to hide Python's overhead, and little enough for a last-level cache


class Job(NamedTuple):
    shells: Shells
    terms: Terms
    batches: Batches
    lists: Lists
    limits: Limits
    dm: Floats  # (spins, n, n)
    variables: int  # of the functional: 1 (ρ), 4 (and ∇ρ) or 5 (and τ)
    components: int  # of the functions that are stored: 1 or 4


class Space(NamedTuple):
    stairs: Stairs
    table: Floats  # see values.py
    values: Floats
    at: Ints  # (GROUP + 1): where each batch of the group starts in `values`
    listed: Ints  # (GROUP): its number of shells
    rho: Floats  # (spins, variables, GROUP × BATCH)
    packed: Floats  # one tile of rows of the density matrix, by column
    tile: Floats  # HEIGHT rows for each of three axes
    scaled: Floats  # a row for each function
    products: Floats  # forces only: 4 rows for each function
    derivatives: Floats  # forces only: all components of one shell


def most_rows(shells: Shells, lists: Lists) -> int:
    """No batch has more rows than this."""
    before = np.concatenate([[0], np.cumsum(np.diff(shells.functions)[lists.shell])])
    return -(-int(np.diff(before[lists.start]).max(initial=0)) // HEIGHT) * HEIGHT


def make_space(job: Job, most: int, forces: bool) -> Space:
    """`most` is from `most_rows`. `values` holds any one batch, so a group is never empty."""
    group = min(GROUP, len(job.batches.volume))
    batch = job.components * most
    widest = int(np.diff(job.shells.functions).max())
    return Space(
        stairs=make_stairs(min(most, len(job.shells.l)), most),
        table=make_table(job.terms),
        values=rows(max(batch, min(group * batch, _GROUP_BYTES // (8 * ROW * LANES)))),
        at=np.zeros(GROUP + 1, np.int64),
        listed=np.zeros(GROUP, np.int64),
        rho=aligned_zeros(len(job.dm), job.variables, GROUP * BATCH),
        packed=aligned_zeros(HEIGHT * most),
        tile=rows(3 * HEIGHT),
        scaled=rows(most),
        products=rows(4 * most * forces),
        derivatives=rows(len(COMPONENTS) * widest * forces),
    )
