"""The functions of a batch's shells: their radial parts, and the routines that use these.

Nothing is kept from one sum to the next. Exponentials cost less than the memory to hold them.
"""

from gvfmm.grid.angular import SLOPES
from gvfmm.grid.batches import BATCH, ROW
from gvfmm.grid.radial import fill_radial, live_primitives
from gvfmm.grid.space import Job, Layout, Space
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import address, call, put, splat

Rows = tuple[Floats, int]  # an array, and the vector at which some rows begin


@inner
def prepare(layout: Layout, batch: int, s: int, count: int, radial: Floats) -> None:
    """Fill `radial` with `count` rows for shell number `s` of the batch's list."""
    shell = layout.lists.shell[layout.lists.start[batch] + s]
    live = live_primitives(layout.shells, shell, layout.batches, batch, layout.lists.depth[batch])
    fill_radial(layout.shells, shell, live, layout.batches.points, batch, count, radial)


@inner
def apply(
    layout: Layout,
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
    shell = layout.lists.shell[layout.lists.start[batch] + s]
    call(
        layout.routines[operation, layout.shells.l[shell]],
        address(layout.shells.centre, 3 * shell),
        strides[0],
        strides[1],
        address(layout.batches.points, 4 * BATCH * batch),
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
        apply(job.layout, SLOPES, batch, s, radial, rows, rows, rows, (n * ROW, 0))


@inner
def clear_padding(job: Job, used: int, n: int, space: Space) -> None:
    """Zero the rows that fill the last tile."""
    for v in range(used * ROW, n * ROW):
        put(space.values, v, splat(0.0))
        put(space.mixed, v, splat(0.0))
        for axis in range(3 if job.variables == 5 else 0):
            put(space.slopes, axis * n * ROW + v, splat(0.0))
