"""The sum over a task's batches:   F = φ D,   G = A F at each point,   K = Σ w φ G.

A product of shells s and t with the potential V adds at most a V f_t to an element of K, where a
is the largest norm of a function in the batch and f that of F. It adds V f_s f_t to the energy.
"""

import math

from gvfmm.exchange.pairs import COLUMNS, EXPONENT, SIZE
from gvfmm.exchange.radial import fill_radial
from gvfmm.exchange.recurrences import POTENTIALS, PULL
from gvfmm.exchange.space import AT_ONCE, Room, Sweep
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import address, call, get, maximum, peek, put, splat, total
from gvfmm.machine.threads import Share
from gvfmm.machine.tiles import HEIGHT, SPAN, WIDTH, add_dots, combine_rows, empty_tile
from gvfmm.quadrature.angular import VALUES
from gvfmm.quadrature.batches import BATCH, ROW, VECTORS
from gvfmm.quadrature.space import Job
from gvfmm.quadrature.staircase import drop_smallest, lay_out
from gvfmm.quadrature.tasks import Tasks
from gvfmm.quadrature.values import apply, prepare

# Limits for the two products of matrices, over that for a pair. They leave out far fewer terms.
_FOR_F, _FOR_K = 3.0, 3.0


@kernel
def exchange_batch(job: Job, sweep: Sweep, batch: int, room: Room, block: Floats) -> int:
    """Add to `block` (stack, tiles, functions, HEIGHT), and return the products integrated.

    F and w G stay in `room.fields`. `room.local` has the block's functions.
    """
    count = job.lists.start[batch + 1] - job.lists.start[batch]
    if count == 0:
        return 0
    n = _fill_values(job, batch, count, room)
    _fill_f(job, sweep, batch, count, room)
    for point in range(BATCH):
        for axis in range(3):
            room.scratch.geometry[point, axis] = job.batches.points[batch, axis, point]
    for v in range(room.pull.size // LANES):
        put(room.pull, v, splat(0.0))
    integrated = _fill_g(job, sweep, batch, room)
    for density in range(len(block)):
        _add_k(job, sweep, batch, n, room, room.fields[density, 1], block[density])
    return integrated


@inner
def _fill_values(job: Job, batch: int, count: int, room: Room) -> int:
    n = lay_out(job.shells, job.lists, batch, count, room.stairs)
    for s in range(count):
        rows = room.values, room.stairs.row[s] * ROW
        prepare(job, batch, s, 2, room.radial)
        apply(job, VALUES, batch, s, room.radial, rows, rows, (room.scratch.squares, 0), (0, 0))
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
def _fill_f(job: Job, sweep: Sweep, batch: int, count: int, room: Room) -> None:
    """And its norms. G becomes zero."""
    first, monomials = job.lists.start[batch], sweep.pairs.first
    shell, norm = job.lists.shell[first:], job.lists.norm[first:]
    for tile in range(len(sweep.size)):
        kept = drop_smallest(sweep.size[tile], shell, norm, count, _FOR_F * sweep.limit / norm[0])
        length, at = room.stairs.row[kept[0]], tile * HEIGHT * ROW
        for density in range(len(sweep.dm)):
            dm, f = sweep.dm[density, tile], room.fields[density, 0]
            for k in range(length):
                for i in range(HEIGHT):
                    room.packed[k * HEIGHT + i] = peek(
                        dm, peek(room.stairs.function, k) * HEIGHT + i
                    )
            for v in range(0, VECTORS, SPAN):
                combine_rows(room.packed, room.values, v, ROW, length, f, at + v)
            for v in range(at, at + HEIGHT * ROW):
                put(room.fields[density, 1], v, splat(0.0))
    for s in range(len(room.norms)):
        most = 0.0
        for density in range(len(sweep.dm)):
            f = room.fields[density, 0]
            most = max(
                most, weighted_square(job.batches.points[batch], f, monomials[s], monomials[s + 1])
            )
        room.norms[s] = math.sqrt(most)


@inner
def _fill_g(job: Job, sweep: Sweep, batch: int, room: Room) -> int:
    pairs, norms, integrated = sweep.pairs, room.norms, 0
    top = job.lists.norm[job.lists.start[batch]]
    for pair in range(len(pairs.peak)):
        a, b = (
            peek(norms, peek(pairs.shells, 2 * pair)),
            peek(norms, peek(pairs.shells, 2 * pair + 1)),
        )
        strength = (a * b if sweep.for_forces else max(a, b) * top) / sweep.limit
        if peek(pairs.peak, pair) * strength > 1:
            integrated += _one_pair(job, sweep, batch, pair, strength, room)
    return integrated


@inner
def _one_pair(job: Job, sweep: Sweep, batch: int, pair: int, strength: float, room: Room) -> int:
    pairs, batches, count, integrated = sweep.pairs, job.batches, 0, 0
    order = job.shells.l[pairs.shells[pair, 0]] + job.shells.l[pairs.shells[pair, 1]]
    order, last = order + sweep.for_forces, pairs.start[pair + 1] - 1
    for number in range(pairs.start[pair], last + 1):
        product, nearest = pairs.products[number], 0.0
        for k in range(3):
            gap = max(batches.low[batch, k] - product[k], product[k] - batches.high[batch, k], 0.0)
            nearest += gap * gap
        # The square of the margin: V is at most the size over the distance, or over its own width
        margin = (strength * product[SIZE]) ** 2 / max(nearest, math.pi / 4 / product[EXPONENT])
        if sweep.for_forces:
            margin *= max(product[EXPONENT], 1.0)
        out, points = room.radial[count * (order + 1) * ROW * LANES :], batches.points[batch]
        if margin > 1 and fill_radial(
            product, order, math.sqrt(margin), nearest, sweep.operator, points, sweep.tables,
            room.scratch, out,
        ):  # fmt: skip
            for column in range(COLUMNS):
                room.products[count, column] = product[column]
            count += 1
        if count == AT_ONCE or (count and number == last):
            _call_routines(job, sweep, batch, pair, count, (order + 1) * ROW, room)
            count, integrated = 0, integrated + count
    return integrated


@inner
def _call_routines(
    job: Job, sweep: Sweep, batch: int, pair: int, count: int, step: int, room: Room
) -> None:
    a, b, fields = sweep.pairs.shells[pair, 0], sweep.pairs.shells[pair, 1], room.fields
    f_a, f_b = sweep.pairs.first[a] * ROW * LANES, sweep.pairs.first[b] * ROW * LANES
    for operation in range(POTENTIALS, PULL + sweep.for_forces):
        out_a, out_b = f_a + fields[0, 0].size, f_b + fields[0, 0].size
        out = fields.reshape(-1)
        if operation == PULL:
            out = room.pull.reshape(-1)
            out_a, out_b = (
                (4 * job.shells.atom[a] + 1) * BATCH,
                (4 * job.shells.atom[b] + 1) * BATCH,
            )
        call(
            sweep.routines[operation, job.shells.l[a], job.shells.l[b]],
            count,
            step,
            len(fields),
            fields[0].size // LANES,
            address(room.products, 0),
            address(sweep.pairs.shift, 3 * pair),
            address(job.batches.points, 4 * BATCH * batch),
            address(room.radial, 0),
            address(fields, f_a),
            address(fields, f_b),
            address(out, out_a),
            address(out, out_b),
        )


@inner
def _add_k(job: Job, sweep: Sweep, batch: int, n: int, room: Room, g: Floats, out: Floats) -> None:
    """`g` is weighted on the way."""
    first, points = job.lists.start[batch], job.batches.points[batch]
    for tile in range(len(out)):
        size = math.sqrt(weighted_square(points, g, tile * HEIGHT, (tile + 1) * HEIGHT))
        count, at = job.lists.start[batch + 1] - first, tile * HEIGHT * ROW
        while count and not job.lists.norm[first + count - 1] * size > _FOR_K * sweep.limit:
            count -= 1
        for row in range(at, at + HEIGHT * ROW, ROW):
            for v in range(VECTORS):
                put(g, row + v, get(g, row + v) * get(points, 3 * VECTORS + v))
        for j in range(0, room.stairs.row[count], WIDTH):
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
