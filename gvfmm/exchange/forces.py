"""The derivatives of E = Σ w F·A F in one batch, once `sweep.exchange_batches` has run.

That has left the derivatives of A in the pull. Those of F = φ D follow here, from D G. Moving a
point is the same as moving all atoms the other way.
"""

from gvfmm.exchange.rows import doubles_of, multiply_transposed
from gvfmm.exchange.space import Room, Side, Sweep
from gvfmm.grid.angular import CONTRACT
from gvfmm.grid.batches import BATCH, ROW, VECTORS
from gvfmm.grid.space import Layout
from gvfmm.grid.values import apply, prepare
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import add, get, load_as_doubles, put, splat, total, where_less
from gvfmm.machine.tiles import HEIGHT


@kernel
def batch_forces(
    layout: Layout, sweep: Sweep, batch: int, room: Room, by_atom: Floats, by_point: Floats
) -> None:
    """Fill `by_atom` (atoms, 3), and `by_point` (4, BATCH): by its x, y, z, and by its weight."""
    first, points = layout.lists.start[batch], layout.batches.points[batch]
    count = layout.lists.start[batch + 1] - first
    if count == 0:
        return
    if room.is_all_single[0]:
        _fill_mixed(sweep.dm.singles, room.stairs.row[count], points, room, room.single)
    else:
        _fill_mixed(sweep.dm.doubles, room.stairs.row[count], points, room, room.double)
    for s in range(count):
        atom = layout.shells.atom[layout.lists.shell[first + s]]
        room.has_pull[atom] = True
        rows = room.mixed, room.stairs.row[s] * ROW
        pull = room.double.pull, 4 * atom * VECTORS
        prepare(layout, batch, s, 2, room.double.radial)
        apply(layout, CONTRACT, batch, s, room.double.radial, rows, rows, pull, (0, VECTORS))
    for atom in range(len(room.has_pull)):
        if room.has_pull[atom]:
            room.has_pull[atom] = False
            _take_pull(
                room.double.pull[atom], room.single.pull[atom], points, by_atom[atom], by_point
            )


@inner
def _take_pull(
    doubles: Floats, singles: Floats, points: Floats, gradient: Floats, by_point: Floats
) -> None:
    """Add one atom's pull of both precisions to the derivatives, and clear it."""
    for v in range(VECTORS):
        add(by_point, 3 * VECTORS + v, 0.0 - get(doubles, v))
    for axis in range(3):
        whole = splat(0.0)
        for v in range(VECTORS):
            pull = get(doubles[axis + 1], v) + load_as_doubles(singles[axis + 1], v * LANES)
            part = pull * get(points, 3 * VECTORS + v)
            add(by_point, axis * VECTORS + v, part * -2.0)
            whole += part
        gradient[axis] += 2 * total(whole)
    for row in range(4):
        for point in range(BATCH):
            doubles[row, point] = singles[row, point] = 0.0


@inner
def _fill_mixed(dms: Floats, n: int, points: Floats, room: Room, side: Side) -> None:
    """−D G for the batch's `n` functions, without the weights that G has by now."""
    tiles = room.g_tiles[1 : 1 + room.g_tiles[0]]
    for row in range(0, n, HEIGHT):
        for v in range(row * ROW, (row + HEIGHT) * ROW):
            put(room.mixed, v, splat(0.0))
        functions = room.stairs.function[row:]
        for density in range(len(dms)):
            g = side.fields[density, 1]
            multiply_transposed(
                dms[density], dms.shape[2], tiles, len(tiles), functions, g, side.spare
            )
            for v in range(VECTORS):
                weight = get(points, 3 * VECTORS + v)
                inverse = where_less(0.0, weight * weight, -1.0 / weight, 0.0)
                for i in range(HEIGHT):
                    add(room.mixed, (row + i) * ROW + v, doubles_of(side.spare, i, v) * inverse)
