"""The sum over a task's batches:   F = φ D,   G = A F at each point,   K = Σ w φ G."""

import math

from gvfmm.exchange.potentials import fill_g
from gvfmm.exchange.space import Room, Sweep
from gvfmm.grid.angular import VALUES
from gvfmm.grid.batches import ROW, VECTORS
from gvfmm.grid.space import Layout
from gvfmm.grid.staircase import drop_smallest, lay_out
from gvfmm.grid.tasks import Tasks
from gvfmm.grid.values import apply, prepare
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import get, maximum, peek, put, splat, total
from gvfmm.machine.threads import Share
from gvfmm.machine.tiles import HEIGHT, SPAN, WIDTH, add_dots, combine_rows, empty_tile, prefetch

# An element's limits in the two products of matrices, over that in a pair: they have fewer terms.
_FOR_F, _FOR_K = 3.0, 3.0


@kernel
def exchange_batch(layout: Layout, sweep: Sweep, batch: int, room: Room, block: Floats) -> int:
    """Add to `block` (stack, tiles, functions, HEIGHT), and return the products integrated.

    F and w G stay in `room.double.fields`. `room.local` has the block's functions.
    """
    count = layout.lists.start[batch + 1] - layout.lists.start[batch]
    if count == 0:
        return 0
    n = _fill_values(layout, batch, count, room)
    _fill_f(layout, sweep, batch, count, room)
    integrated = fill_g(layout, sweep, batch, room)
    for density in range(len(block)):
        _add_k(layout, sweep, batch, n, room, room.double.fields[density, 1], block[density])
    return integrated


@inner
def _fill_values(layout: Layout, batch: int, count: int, room: Room) -> int:
    n = lay_out(layout.shells, layout.lists, batch, count, room.stairs)
    for s in range(count):
        rows = room.values, room.stairs.row[s] * ROW
        prepare(layout, batch, s, 2, room.double.radial)
        apply(
            layout,
            VALUES,
            batch,
            s,
            room.double.radial,
            rows,
            rows,
            (room.double.rows.squares, 0),
            (0, 0),
        )
    for v in range(room.stairs.row[count] * ROW, n * ROW):
        put(room.values, v, splat(0.0))
    return n


@inner
def weighted_square(points: Floats, rows: Floats, first: int, stop: int) -> float:
    """Σ |w| x² over these rows."""
    square = splat(0.0)
    for v in range(VECTORS):
        part, weight = splat(0.0), get(points, 3 * VECTORS + v)
        for row in range(first, stop):
            part += get(rows, row * ROW + v) * get(rows, row * ROW + v)
        square += part * maximum(weight, 0.0 - weight)
    return total(square)


@inner
def _fill_f(layout: Layout, sweep: Sweep, batch: int, count: int, room: Room) -> None:
    """And its norms. G becomes zero."""
    first, monomials = layout.lists.start[batch], sweep.pairs.first
    shell, norm = layout.lists.shell[first:], layout.lists.norm[first:]
    whole = 0.0  # bounds the sum of F's norms, and so about that of G's, which meet F's errors
    for s in range(count):
        whole += sweep.spread[shell[s]] * norm[s]
    allowed = min(_FOR_F * sweep.budget.element / norm[0], sweep.budget.f / whole)
    for tile in range(len(sweep.size)):
        kept = drop_smallest(sweep.size[tile], shell, norm, count, allowed)
        length, at = room.stairs.row[kept[0]], tile * HEIGHT * ROW
        for density in range(len(sweep.dm)):
            dm, f = sweep.dm[density, tile], room.double.fields[density, 0]
            for k in range(length):
                for i in range(HEIGHT):
                    room.packed[k * HEIGHT + i] = peek(
                        dm, peek(room.stairs.function, k) * HEIGHT + i
                    )
            for v in range(0, VECTORS, SPAN):
                combine_rows(room.packed, room.values, v, ROW, length, f, at + v)
            for v in range(at, at + HEIGHT * ROW):
                put(room.double.fields[density, 1], v, splat(0.0))
    for s in range(len(room.norms)):
        most = 0.0
        for density in range(len(sweep.dm)):
            f = room.double.fields[density, 0]
            most = max(
                most,
                weighted_square(layout.batches.points[batch], f, monomials[s], monomials[s + 1]),
            )
        room.norms[s] = math.sqrt(most)


@inner
def _add_k(
    layout: Layout, sweep: Sweep, batch: int, n: int, room: Room, g: Floats, out: Floats
) -> None:
    """`g` is weighted on the way."""
    first, points = layout.lists.start[batch], layout.batches.points[batch]
    shell, norm = layout.lists.shell[first:], layout.lists.norm[first:]
    for tile in range(len(out)):
        size = math.sqrt(weighted_square(points, g, tile * HEIGHT, (tile + 1) * HEIGHT))
        count, at = layout.lists.start[batch + 1] - first, tile * HEIGHT * ROW
        allowed = sweep.budget.k / len(out) / size
        for_energy = drop_smallest(sweep.size[tile], shell, norm, count, allowed)[0]
        while count > for_energy and not norm[count - 1] * size > _FOR_K * sweep.budget.element:
            count -= 1
        for row in range(at, at + HEIGHT * ROW, ROW):
            for v in range(VECTORS):
                put(g, row + v, get(g, row + v) * get(points, 3 * VECTORS + v))
        for j in range(0, room.stairs.row[count], WIDTH):
            for k in range(WIDTH):
                prefetch(out[tile], room.local[room.stairs.function[j + k]] * HEIGHT + HEIGHT // 2)
            sums = add_dots(empty_tile(0.0), g, at, room.values, j * ROW, ROW, VECTORS)
            for k in range(WIDTH):
                place = out[tile, room.local[room.stairs.function[j + k]]]
                for i in range(HEIGHT):
                    place[i] += total(sums[WIDTH * i + k])


@kernel
def add_blocks(
    tasks: Tasks, k: Floats, first: int, places: Ints, pool: Floats, share: Share
) -> None:
    """`Integrand.add` for `k` (stack × tiles, functions, HEIGHT)."""
    for tile in range(share.rank, len(k), share.size):
        for number in range(len(places) - 1):
            start, stop = tasks.start[first + number], tasks.start[first + number + 1]
            at = places[number] + tile * (stop - start) * HEIGHT
            for own in range(stop - start):
                place = k[tile, tasks.function[start + own]]
                for i in range(HEIGHT):
                    place[i] += peek(pool, at + own * HEIGHT + i)
