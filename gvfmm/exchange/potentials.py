"""G = A F in one batch: which pairs of shells are integrated, and in which precision.

A product of shells s and t with the potential V adds at most a V f_t to an element of K, where a
is the largest norm of a function in the batch and f that of F. It adds V f_s f_t to the energy.
A product is left out if both bounds are under their limits. Most of the others are so small that
even the rounding of single precision stays under these, and their vectors then hold twice as many
points.

The energy's bounds are charged to the batch's budget as the pairs go by. Its limit falls as the
square of what is unspent, so the budget never runs out, however many small terms there are.
"""

import math

import numpy as np

from gvfmm.exchange.pairs import COLUMNS, EXPONENT, HALF_INVERSE, SIZE
from gvfmm.exchange.radial import fill_radial, row_vectors
from gvfmm.exchange.recurrences import POTENTIALS, PULL
from gvfmm.exchange.space import AT_ONCE, Room, Side, Sweep
from gvfmm.grid.batches import BATCH, ROW
from gvfmm.grid.space import Layout
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import address, call, get_as, lanes_of, peek, put
from gvfmm.machine.tiles import prefetch

_AHEAD = 16  # products, which are fetched into the cache before their turn
_WIDE = 8.0  # bohr: in a batch of this extent, rounding the points' places doubles the error


@inner
def fill_g(layout: Layout, sweep: Sweep, batch: int, room: Room) -> int:
    """Add to G, and fill the pull, in `room.double`. Returns the products integrated."""
    pairs, norms, integrated = sweep.pairs, room.norms, 0
    top, extent = (
        layout.lists.norm[layout.lists.start[batch]],
        _begin(layout, batch, room, sweep.single > 0),
    )
    single = sweep.single / (1 + extent / _WIDE)
    # Inverses, since a division for each pair would show in the time
    per_element = 0.0 if sweep.for_forces else top / sweep.budget.element
    per_budget, per_first_term = 1 / sweep.budget.pairs, 1 / sweep.budget.first_term
    unspent = 1.0  # of the budget
    for pair in range(len(pairs.peak)):
        s, t = peek(pairs.shells, 2 * pair), peek(pairs.shells, 2 * pair + 1)
        a, b = peek(norms, s), peek(norms, t)
        # For a potential of 1: the element's bound over its limit, and the energy's over the budget
        element, energy = max(a, b) * per_element, a * b * per_budget
        peak, tightening = peek(pairs.peak, pair), unspent * unspent
        if not (peak * element > 1 or peak * energy * per_first_term > tightening):
            unspent -= peak * energy
            continue
        strength = max(element, energy * per_first_term / tightening)
        la, lb = peek(layout.shells.l, s), peek(layout.shells.l, t)
        given = layout, sweep, batch, pair, strength, room
        is_small = peek(pairs.terms, 2 * pair + sweep.for_forces) * strength < single
        if is_small and sweep.routines[1, POTENTIALS, la, lb]:
            count, left_out = _one_pair(*given, room.single, sweep.routines[1])
        else:
            count, left_out = _one_pair(*given, room.double, sweep.routines[0])
        integrated += count
        unspent -= left_out * energy
    for density in range(len(room.double.fields) if single else 0):
        _add_rows(room.single.fields[density, 1], room.double.fields[density, 1])
    for atom in range(len(room.double.pull)):
        _add_rows(room.single.pull[atom], room.double.pull[atom])
    return integrated


@inner
def _middle(layout: Layout, batch: int, axis: int) -> float:
    return (layout.batches.low[batch, axis] + layout.batches.high[batch, axis]) / 2


@inner
def _begin(layout: Layout, batch: int, room: Room, uses_single: bool) -> float:
    """Give both sides the points and F, and clear their sums. Returns the batch's extent."""
    double, single, extent = room.double, room.single, 0.0
    for axis in range(3):
        middle = _middle(layout, batch, axis)
        extent = max(extent, layout.batches.high[batch, axis] - layout.batches.low[batch, axis])
        for point in range(BATCH):
            x = room.scratch.geometry[point, axis] = layout.batches.points[batch, axis, point]
            double.rows.points[axis * BATCH + point] = x - middle
            single.rows.points[axis * BATCH + point] = x - middle
    vectors, row = row_vectors(single.fields)
    for density in range(len(single.fields) if uses_single else 0):
        f, g = single.fields[density, 0], single.fields[density, 1]
        for monomial in range(len(f)):
            for v in range(vectors):
                put(
                    f,
                    monomial * row + v,
                    get_as(f, double.fields[density, 0], v, 1, monomial * ROW),
                )
                put(g, monomial * row + v, 0.0)
    for v in range(double.pull.size // lanes_of(double.pull)):
        put(double.pull, v, 0.0)
    for v in range(single.pull.size // lanes_of(single.pull)):
        put(single.pull, v, 0.0)
    return extent


@inner
def _add_rows(rows: Floats, out: Floats) -> None:
    for row in range(len(rows)):
        for point in range(BATCH):
            out[row, point] += rows[row, point]


@inner
def _one_pair(
    layout: Layout, sweep: Sweep, batch: int, pair: int, strength: float, room: Room, side: Side,
    routines: Ints,
) -> tuple[int, float]:  # fmt: skip
    """Returns the products integrated, and the sum of the others' potentials.

    A product is integrated if its potential times `strength` may exceed 1.
    """
    left_out = 0.0
    pairs, batches, count, integrated = sweep.pairs, layout.batches, 0, 0
    order = layout.shells.l[pairs.shells[pair, 0]] + layout.shells.l[pairs.shells[pair, 1]]
    order, last = order + sweep.for_forces, pairs.start[pair + 1] - 1
    step = (order + 1) * row_vectors(side.radial)[1]
    for number in range(pairs.start[pair], last + 1):
        product, nearest = pairs.products[number], 0.0
        for column in (0, COLUMNS // 2):
            prefetch(
                pairs.products, min(number + _AHEAD, len(pairs.products) - 1) * COLUMNS + column
            )
        for k in range(3):
            gap = max(batches.low[batch, k] - product[k], product[k] - batches.high[batch, k], 0.0)
            nearest += gap * gap
        # The square of the margin, as a fraction. V is at most the size over the distance, or over
        # the product's own width.
        steepness = max(product[EXPONENT], 1.0) if sweep.for_forces else 1.0
        above = (strength * product[SIZE]) ** 2 * steepness
        below = max(nearest, math.pi / 2 * product[HALF_INVERSE])
        if above > below:
            own = side.products[np.uint64(count)]
            for column in range(COLUMNS):
                own[column] = product[column] - (
                    _middle(layout, batch, column) if column < 3 else 0
                )
            centre = own[0], own[1], own[2]
            count += fill_radial(
                product, centre, order, (above, below), nearest, sweep.operator, sweep.tables,
                side.rows, room.scratch, side.radial[count * step * lanes_of(side.radial) :],
            )  # fmt: skip
        else:
            left_out += product[SIZE] * math.sqrt(steepness / below)
        if count == AT_ONCE or (count and number == last):
            _call_routines(layout, sweep, pair, count, step, side, routines)
            count, integrated = 0, integrated + count
    return integrated, left_out


@inner
def _call_routines(
    layout: Layout, sweep: Sweep, pair: int, count: int, step: int, side: Side, routines: Ints
) -> None:
    a, b, fields = sweep.pairs.shells[pair, 0], sweep.pairs.shells[pair, 1], side.fields
    f_a, f_b = sweep.pairs.first[a] * fields.shape[3], sweep.pairs.first[b] * fields.shape[3]
    for axis in range(3):
        side.shift[axis] = sweep.pairs.shift[pair, axis]
    for operation in range(POTENTIALS, PULL + sweep.for_forces):
        out_a, out_b = f_a + fields[0, 0].size, f_b + fields[0, 0].size
        if operation == PULL:
            out_a = (4 * layout.shells.atom[a] + 1) * BATCH
            out_b = (4 * layout.shells.atom[b] + 1) * BATCH
        call(
            routines[operation, layout.shells.l[a], layout.shells.l[b]],
            count,
            step,
            len(fields),
            fields[0].size // lanes_of(fields),
            address(side.products, 0),
            address(side.shift, 0),
            address(side.rows.points, 0),
            address(side.radial, 0),
            address(fields, f_a),
            address(fields, f_b),
            address(side.pull, out_a) if operation == PULL else address(fields, out_a),
            address(side.pull, out_b) if operation == PULL else address(fields, out_b),
        )
