"""The derivatives of E = Σ w F·A F in one batch, once `sweep.exchange_batch` has run.

That has left the derivatives of A in the pull. Those of F = φ D follow here, from D G. Moving a
point is the same as moving all atoms the other way.
"""

from gvfmm.exchange.space import Room, Sweep
from gvfmm.grid.angular import CONTRACT
from gvfmm.grid.batches import ROW, VECTORS
from gvfmm.grid.space import Layout
from gvfmm.grid.values import apply, prepare
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import add, get, put, splat, total, where_less
from gvfmm.machine.tiles import HEIGHT, SPAN, combine_rows


@kernel
def batch_forces(
    layout: Layout, sweep: Sweep, batch: int, room: Room, by_atom: Floats, by_point: Floats
) -> None:
    """Fill `by_atom` (atoms, 3), and `by_point` (4, BATCH): by its x, y, z, and by its weight."""
    first, points = layout.lists.start[batch], layout.batches.points[batch]
    count = layout.lists.start[batch + 1] - first
    if count == 0:
        return
    _fill_mixed(sweep, room.stairs.row[count], points, room)
    for s in range(count):
        rows = room.mixed, room.stairs.row[s] * ROW
        pull = room.double.pull, 4 * layout.shells.atom[layout.lists.shell[first + s]] * VECTORS
        prepare(layout, batch, s, 2, room.double.radial)
        apply(layout, CONTRACT, batch, s, room.double.radial, rows, rows, pull, (0, VECTORS))
    for atom in range(len(room.double.pull)):
        for v in range(VECTORS):
            add(by_point, 3 * VECTORS + v, 0.0 - get(room.double.pull[atom], v))
        for axis in range(3):
            whole = splat(0.0)
            for v in range(VECTORS):
                part = get(room.double.pull[atom], (axis + 1) * VECTORS + v) * get(
                    points, 3 * VECTORS + v
                )
                add(by_point, axis * VECTORS + v, part * -2.0)
                whole += part
            by_atom[atom, axis] += 2 * total(whole)


@inner
def _fill_mixed(sweep: Sweep, n: int, points: Floats, room: Room) -> None:
    """−D G for the batch's `n` functions, without the weights that G has by now."""
    monomials, spare = sweep.dm.shape[1] * HEIGHT, (n + -n % HEIGHT) * ROW
    for row in range(0, n, HEIGHT):
        for v in range(row * ROW, (row + HEIGHT) * ROW):
            put(room.mixed, v, splat(0.0))
        for density in range(len(sweep.dm)):
            for i in range(HEIGHT):
                function = room.stairs.function[row + i]
                for k in range(monomials):
                    room.packed[k * HEIGHT + i] = sweep.dm[
                        density, k // HEIGHT, function, k % HEIGHT
                    ]
            g = room.double.fields[density, 1]
            for v in range(0, VECTORS, SPAN):
                combine_rows(room.packed, g, v, ROW, monomials, room.mixed, spare + v)
            for v in range(VECTORS):
                weight = get(points, 3 * VECTORS + v)
                inverse = where_less(0.0, weight * weight, -1.0 / weight, 0.0)
                for i in range(HEIGHT):
                    add(
                        room.mixed,
                        (row + i) * ROW + v,
                        get(room.mixed, spare + i * ROW + v) * inverse,
                    )
