"""The functions of a batch's shells: their radial parts, and the routines that use these.

Nothing is kept from one sum to the next. Exponentials cost less than the memory to hold them.
"""

from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import address, call, put, splat
from gvfmm.quadrature.angular import SLOPES
from gvfmm.quadrature.batches import BATCH, ROW
from gvfmm.quadrature.radial import fill_radial, live_primitives
from gvfmm.quadrature.space import Job, Space

Rows = tuple[Floats, int]  # an array, and the vector at which some rows begin


@inner
def prepare(job: Job, batch: int, s: int, count: int, radial: Floats) -> None:
    """Fill `radial` with `count` rows for shell number `s` of the batch's list."""
    shell = job.lists.shell[job.lists.start[batch] + s]
    live = live_primitives(job.shells, shell, job.batches, batch, job.lists.depth[batch])
    fill_radial(job.shells, shell, live, job.batches.points, batch, count, radial)


@inner
def apply(
    job: Job,
    operation: int,
    batch: int,
    s: int,
    radial: Floats,
    rows: Rows,
    others: Rows,
    field: Rows,
    strides: tuple[int, int],
) -> None:
    """Call a routine of `angular.py`. `strides` are those of the rows' axes and of the field."""
    shell = job.lists.shell[job.lists.start[batch] + s]
    call(
        job.routines[operation, job.shells.l[shell]],
        address(job.shells.centre, 3 * shell),
        strides[0],
        strides[1],
        address(job.batches.points, 4 * BATCH * batch),
        address(radial, 0),
        address(rows[0], rows[1] * LANES),
        address(others[0], others[1] * LANES),
        address(field[0], field[1] * LANES),
    )


@inner
def fill_slopes(job: Job, batch: int, s: int, radial: Floats, n: int, space: Space) -> None:
    """For a meta-GGA, store the shell's ∇φ among three sets of `n` rows."""
    if job.variables == 5:
        rows = space.slopes, space.stairs.row[s] * ROW
        apply(job, SLOPES, batch, s, radial, rows, rows, rows, (n * ROW, 0))


@inner
def clear_padding(job: Job, used: int, n: int, space: Space) -> None:
    """Zero the rows that fill the last tile."""
    for v in range(used * ROW, n * ROW):
        put(space.values, v, splat(0.0))
        put(space.mixed, v, splat(0.0))
        for axis in range(3 if job.variables == 5 else 0):
            put(space.slopes, axis * n * ROW + v, splat(0.0))
