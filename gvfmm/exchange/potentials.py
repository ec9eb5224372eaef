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

from gvfmm.exchange.pairs import ALPHA, BETA, COLUMNS, HALF_INVERSE, SIZE, fall_off
from gvfmm.exchange.radial import Point, fill_radial, row_vectors
from gvfmm.exchange.recurrences import ARM, HALF_WIDTH, POTENTIALS, PULL, SLOPES
from gvfmm.exchange.screening import Selection
from gvfmm.exchange.space import AT_ONCE, Room, Side, Sweep
from gvfmm.grid.batches import BATCH, ROW
from gvfmm.grid.space import Layout
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import address, call, get_as, lanes_of, peek, put
from gvfmm.machine.tiles import prefetch

# So many places before its turn, a product is fetched into the cache
_PAIRS_AHEAD, _PRODUCTS_AHEAD = 12, 8
_WIDE = 8.0  # bohr: in a batch of this extent, rounding the points' places doubles the error

Pair = tuple[int, int, int, int]  # a row of `Selection.pairs`


@inner
def fill_g(layout: Layout, sweep: Sweep, selection: Selection, batch: int, room: Room) -> int:
    """Fill G, and add to the pull, on the two sides. Returns the products integrated."""
    extent = _place_points(layout, batch, room)
    single = sweep.single / (1 + extent / _WIDE)
    for shell in range(len(room.norms)):
        room.double.has_shell[shell] = room.single.has_shell[shell] = 0
    # Inverses, since a division for each pair would show in the time
    top = layout.lists.norm[layout.lists.start[batch]]
    per_element = 0.0 if sweep.for_forces else top / sweep.budget.element
    per_budget = 1 / sweep.budget.pairs
    per_first_term = 1 / sweep.budget.first_term
    unspent = selection.unspent
    integrated = 0
    listed = selection.pairs
    for entry in range(len(listed)):
        _fetch_product(sweep, peek(listed, 4 * min(entry + _PAIRS_AHEAD, len(listed) - 1) + 2))
        s, t = np.int64(peek(listed, 4 * entry)), np.int64(peek(listed, 4 * entry + 1))
        a, b = peek(room.norms, s), peek(room.norms, t)
        # For a potential of 1: the element's bound over its limit, and the energy's over the budget
        element = max(a, b) * per_element
        energy = a * b * per_budget
        potential = peek(selection.bounds, 2 * entry)
        tightening = unspent * unspent
        if not (potential * element > 1 or potential * energy * per_first_term > tightening):
            unspent -= potential * energy
            continue
        pair = s, t, np.int64(peek(listed, 4 * entry + 2)), np.int64(peek(listed, 4 * entry + 3))
        strength = max(element, energy * per_first_term / tightening)
        la, lb = peek(layout.shells.l, s), peek(layout.shells.l, t)
        given = layout, sweep, batch, pair, strength, room
        is_small = peek(selection.bounds, 2 * entry + 1) * strength < single
        if is_small and sweep.routines[1, POTENTIALS, la, lb]:
            count, left_out = _one_pair(*given, room.single, sweep.routines[1])
        else:
            count, left_out = _one_pair(*given, room.double, sweep.routines[0])
        integrated += count
        unspent -= left_out * energy
    return integrated


@inner
def _fetch_product(sweep: Sweep, number: int) -> None:
    prefetch(sweep.pairs.products, min(number, len(sweep.pairs.products) - 1) * COLUMNS)


@inner
def _middle(layout: Layout, batch: int, axis: int) -> float:
    return (layout.batches.low[batch, axis] + layout.batches.high[batch, axis]) / 2


@inner
def _place_points(layout: Layout, batch: int, room: Room) -> float:
    """Give both sides the points. Returns the batch's extent."""
    batches = layout.batches
    extent = 0.0
    for axis in range(3):
        middle = _middle(layout, batch, axis)
        extent = max(extent, batches.high[batch, axis] - batches.low[batch, axis])
        for point in range(BATCH):
            x = room.scratch.geometry[point, axis] = batches.points[batch, axis, point]
            room.double.rows.points[axis * BATCH + point] = x - middle
            room.single.rows.points[axis * BATCH + point] = x - middle
    return extent


@inner
def _bring_shell(layout: Layout, sweep: Sweep, shell: int, room: Room, side: Side) -> None:
    """Give a side the shell's F, and clear its G there, before the first pair that needs them."""
    if side.has_shell[shell]:
        return
    side.has_shell[shell] = 1
    room.has_pull[layout.shells.atom[shell]] = True
    vectors, row = row_vectors(side.fields)
    is_single = lanes_of(side.fields) > LANES  # the other side has F already
    for density in range(len(side.fields)):
        f, g = side.fields[density, 0], side.fields[density, 1]
        for monomial in range(sweep.pairs.first[shell], sweep.pairs.first[shell + 1]):
            for v in range(vectors):
                put(g, monomial * row + v, 0.0)
            for v in range(vectors if is_single else 0):
                value = get_as(f, room.double.fields[density, 0], v, 1, monomial * ROW)
                put(f, monomial * row + v, value)


@inner
def _one_pair(
    layout: Layout,
    sweep: Sweep,
    batch: int,
    pair: Pair,
    strength: float,
    room: Room,
    side: Side,
    routines: Ints,
) -> tuple[int, float]:
    """Returns the products integrated, and the sum of the others' potentials.

    A product is integrated if its potential times `strength` may exceed 1.
    """
    s, t, first, stop = pair
    batches = layout.batches
    left_out = 0.0
    count = integrated = 0
    order = peek(layout.shells.l, s) + peek(layout.shells.l, t) + sweep.for_forces
    step = (order + 1) * row_vectors(side.radial)[1]
    for number in range(first, stop):
        product = sweep.pairs.products[np.uint64(number)]
        _fetch_product(sweep, number + _PRODUCTS_AHEAD)
        nearest, steepness, below = fall_off(
            product, batches.low[batch], batches.high[batch], sweep.for_forces
        )
        above = (strength * product[SIZE]) ** 2 * steepness  # over `below`, the margin's square
        if above > below:
            centre = _store_factors(
                layout, sweep, batch, pair, product, side.products[np.uint64(count)]
            )
            count += fill_radial(
                product,
                centre,
                order,
                margin=(above, below),
                nearest=nearest,
                operator=sweep.operator,
                tables=sweep.tables,
                rows=side.rows,
                scratch=room.scratch,
                out=side.radial[count * step * lanes_of(side.radial) :],
            )
        else:
            left_out += product[SIZE] * math.sqrt(steepness / below)
        if count == AT_ONCE or (count and number == stop - 1):
            if not (peek(side.has_shell, s) and peek(side.has_shell, t)):
                _bring_shell(layout, sweep, s, room, side)
                _bring_shell(layout, sweep, t, room, side)
            _call_routines(layout, sweep, pair, count, step, side, routines)
            integrated += count
            count = 0
    return integrated, left_out


@inner
def _shift(layout: Layout, pair: Pair, axis: int) -> float:
    """A − B."""
    centres = layout.shells.centre
    return peek(centres, 3 * pair[0] + axis) - peek(centres, 3 * pair[1] + axis)


@inner
def _store_factors(
    layout: Layout, sweep: Sweep, batch: int, pair: Pair, product: Floats, out: Floats
) -> Point:
    """What the recurrences need of a product. Returns P, from the batch's middle."""
    towards_b = 2 * product[BETA] * product[HALF_INVERSE]
    for axis in range(3):
        out[axis] = product[axis] - _middle(layout, batch, axis)
        out[ARM + axis] = -towards_b * _shift(layout, pair, axis)
    out[HALF_WIDTH] = product[HALF_INVERSE]
    if sweep.for_forces:
        out[SLOPES], out[SLOPES + 1] = 2 * product[ALPHA], 2 * product[BETA]
    return out[0], out[1], out[2]


@inner
def _call_routines(
    layout: Layout, sweep: Sweep, pair: Pair, count: int, step: int, side: Side, routines: Ints
) -> None:
    a, b = np.uint64(pair[0]), np.uint64(pair[1])
    fields = side.fields
    f_a, f_b = sweep.pairs.first[a] * fields.shape[3], sweep.pairs.first[b] * fields.shape[3]
    for axis in range(3):
        side.shift[axis] = _shift(layout, pair, axis)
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
