"""G = A F in one batch: which products are integrated, and in which precision.

A product of shells s and t with the potential V adds at most a V f_t to an element of K, where a
is the largest norm of a function in the batch and f that of F. It adds V f_s f_t to the energy.
A product is left out if both bounds are under their limits. The larger of their ratios to these is
its *margin*, and it counts as a point where the error of that, about V e⁻ᵀ, is under the limits.
Most pairs are so small that even the rounding of single precision stays under these, and their
vectors then hold twice as many points.

The energy's bounds are charged to the batch's budget as the pairs go by. Its limit falls as the
square of what is unspent, so the budget never runs out, however many small terms there are.

The pairs go by in runs. A run is sifted first, without a branch that depends on the outcome, which
the CPU could not predict.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from gvfmm.exchange.pairs import WIDTHS, fall_off
from gvfmm.exchange.radial import FAR, PART, SHIFT, SOFTENING
from gvfmm.exchange.recurrences import NEAR, PAIR
from gvfmm.exchange.rows import copy_row
from gvfmm.exchange.screening import Selection
from gvfmm.exchange.space import RUN, Room, Side, Sweep
from gvfmm.grid.batches import BATCH
from gvfmm.grid.space import Layout
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import INT32, INT64, LANES, VECTOR, Lanes
from gvfmm.machine.simd import (
    VectorType,
    address,
    append_less,
    call,
    instruction,
    lanes_of,
    largest,
    load,
    maximum,
    peek,
    put,
    splat,
    total,
    where_less,
)
from gvfmm.machine.tiles import HEIGHT

_WIDE = 8.0  # bohr: in a batch of this extent, rounding the points' places doubles the error
_WIDEST = 200.0  # and in a wider one than this, the highest radial derivative may underflow
_SIGNLESS = 30.0  # times the energy's limit, for a rounding: these do not add up as omissions do
_POINT = 2.0  # and one for each order: by so much T exceeds the margin's logarithm at a point


@inner
def fill_g(layout: Layout, sweep: Sweep, selection: Selection, batch: int, room: Room) -> int:
    """Fill G, and add to the pull, on the two sides. Returns the products integrated."""
    extent = _place_points(layout, batch, room)
    single = sweep.single / (1 + extent / _WIDE) if extent < _WIDEST else 0.0
    for shell in range(len(room.norms)):
        room.double.has_shell[shell] = room.single.has_shell[shell] = 0
    room.geometry[FAR] = sweep.operator.full + sweep.operator.attenuated
    top = layout.lists.norm[layout.lists.start[batch]]
    per_element = top / sweep.budget.in_pairs
    unspent = selection.unspent
    entry = integrated = 0
    while entry < len(selection.pairs):
        per_energy = 1 / (sweep.budget.pairs * sweep.budget.first_term * unspent * unspent)
        entry, count, of_pairs = _sift_pairs(selection, entry, per_element, per_energy, room)
        count, of_products = _sift_products(layout, sweep, selection, batch, count, single, room)
        unspent -= (of_pairs + of_products) / sweep.budget.pairs
        for k in range(count):
            chosen = room.run.chosen[np.uint64(k)]
            if chosen[6]:
                _integrate(layout, sweep, batch, chosen, room, room.single, sweep.pairs.singles, 1)
            else:
                _integrate(layout, sweep, batch, chosen, room, room.double, sweep.pairs.factors, 0)
            integrated += chosen[2] + chosen[4]
    return integrated


@inner
def _sift_pairs(
    selection: Selection, entry: int, per_element: float, per_energy: float, room: Room
) -> tuple[int, int, float]:
    """Take a run from `entry` on, and put the pairs that may matter into `room.run`.

    Returns the next entry, their number, and a bound on the energy of the others.
    """
    listed, run = selection.pairs, room.run
    count = products = 0
    left_out = 0.0
    while entry < len(listed) and products < RUN:
        a = peek(room.norms, peek(listed, 4 * entry))
        b = peek(room.norms, peek(listed, 4 * entry + 1))
        element, energy = max(a, b) * per_element, a * b * per_energy
        strength = max(element, energy)
        potential = peek(selection.bounds, 2 * entry)
        run.entries[np.uint64(count)] = entry
        run.strength[np.uint64(count), 0] = strength
        run.strength[np.uint64(count), 1] = max(element, energy * (1 / _SIGNLESS))
        matters = potential * strength > 1
        count += matters
        left_out += potential * a * b * (1 - matters)
        products += peek(listed, 4 * entry + 3) - peek(listed, 4 * entry + 2)
        entry += 1
    return entry, count, left_out


@inner
def _sift_products(
    layout: Layout,
    sweep: Sweep,
    selection: Selection,
    batch: int,
    count: int,
    single: float,
    room: Room,
) -> tuple[int, float]:
    """Fill in the run's `numbers` and `chosen` from its `count` pairs.

    Returns the number of chosen pairs, and a bound on the energy of the products left out.
    """
    run, charges, ls = room.run, sweep.pairs.charges, layout.shells.l
    low, high = layout.batches.low[batch], layout.batches.high[batch]
    box = (low[0], low[1], low[2]), (high[0], high[1], high[2])
    softening = 1 / sweep.operator.omega**2 if sweep.operator.attenuated else 0.0
    least_far = 1.0 if room.geometry[FAR] else np.inf  # a short range ends before the far ones
    near, far = 0, len(run.numbers) // 2
    found = 0
    left_out = splat(0.0)
    for k in range(count):
        entry, strength = peek(run.entries, k), peek(run.strength, 2 * k)
        s, t = peek(selection.pairs, 4 * entry), peek(selection.pairs, 4 * entry + 1)
        first, stop = peek(selection.pairs, 4 * entry + 2), peek(selection.pairs, 4 * entry + 3)
        energy = peek(room.norms, s) * peek(room.norms, t)
        la, lb = peek(ls, s), peek(ls, t)
        near_at, far_at = near, far
        strongest = splat(0.0)
        for number in range(first, stop, LANES):
            nearest, potential = fall_off(charges, number, stop, box, sweep.for_forces)
            strongest = maximum(strongest, potential)
            margin = potential * strength
            left_out += where_less(1.0, margin, 0.0, potential) * energy
            width = load(charges, WIDTHS * charges.shape[1] + number) + softening
            reach = (_about_log(margin) + (_POINT + la + lb + sweep.for_forces)) * width
            near = append_less(
                1.0, where_less(nearest, reach, margin, 0.0), number, run.numbers, near
            )
            far = append_less(
                least_far, where_less(nearest, reach, 0.0, margin), number, run.numbers, far
            )
        term = largest(strongest) * peek(selection.bounds, 2 * entry + 1)
        is_small = term * peek(run.strength, 2 * k + 1) < single
        has_routine = peek(sweep.routines[1], 2 * (la * sweep.routines.shape[2] + lb)) != 0
        chosen = run.chosen[np.uint64(found)]
        chosen[0], chosen[1] = s, t
        chosen[2], chosen[3] = near - near_at, near_at
        chosen[4], chosen[5] = far - far_at, far_at
        chosen[6] = is_small & has_routine
        found += near + far > near_at + far_at
    return found, total(left_out)


@instruction(VectorType())
def _about_log(builder: Any, x: Any) -> Any:
    """From ln x to 0.06 more: a double's bits, as an integer, are nearly linear in its log."""
    longs = ir.VectorType(INT64, LANES)
    leading = builder.lshr(builder.bitcast(x, longs), longs([32] * LANES))
    bits = builder.sitofp(builder.trunc(leading, ir.VectorType(INT32, LANES)), VECTOR)
    return (Lanes(builder, bits) * (math.log(2) / 2**20) + (0.06 - 1023 * math.log(2))).value


@inner
def _middle(layout: Layout, batch: int, axis: int) -> float:
    return (
        peek(layout.batches.low, 3 * batch + axis) + peek(layout.batches.high, 3 * batch + axis)
    ) / 2


@inner
def _place_points(layout: Layout, batch: int, room: Room) -> float:
    """Give both sides the points. Returns the batch's extent."""
    batches = layout.batches
    extent = 0.0
    for axis in range(3):
        middle = _middle(layout, batch, axis)
        extent = max(extent, batches.high[batch, axis] - batches.low[batch, axis])
        for point in range(BATCH):
            x = batches.points[batch, axis, point] - middle
            room.double.points[axis * BATCH + point] = room.single.points[axis * BATCH + point] = x
    return extent


@inner
def _bring_shell(layout: Layout, sweep: Sweep, shell: int, room: Room, side: Side) -> None:
    """Give a side the shell's F, and clear its G there, before the first pair that needs them."""
    side.has_shell[shell] = 1
    room.has_pull[layout.shells.atom[shell]] = True
    is_single = lanes_of(side.fields) > LANES
    for density in range(len(side.fields)):
        doubles, singles = room.double.fields[density, 0], room.single.fields[density, 0]
        for monomial in range(sweep.pairs.first[shell], sweep.pairs.first[shell + 1]):
            for v in range(BATCH // lanes_of(side.fields)):
                put(side.fields[density, 1, monomial], v, 0.0)
            if is_single and not room.is_single[monomial // HEIGHT]:
                copy_row(doubles, monomial, singles)
            elif room.is_single[monomial // HEIGHT] and not is_single:
                copy_row(singles, monomial, doubles)


@inner
def _integrate(
    layout: Layout,
    sweep: Sweep,
    batch: int,
    chosen: Ints,
    room: Room,
    side: Side,
    factors: Floats,
    precision: int,
) -> None:
    """One pair, on one side."""
    s, t = np.int64(chosen[0]), np.int64(chosen[1])
    shells, geometry, fields = layout.shells, room.geometry, side.fields
    for shell in (s, t):
        if not peek(side.has_shell, shell):
            _bring_shell(layout, sweep, shell, room, side)
    for axis in range(3):
        a = peek(shells.centre, 3 * s + axis)
        geometry[axis] = a - _middle(layout, batch, axis)
        geometry[SHIFT + axis] = a - peek(shells.centre, 3 * t + axis)
    routines = sweep.routines[precision, np.uint64(peek(shells.l, s)), np.uint64(peek(shells.l, t))]
    if chosen[2]:
        _fill_near(sweep, routines[NEAR], chosen, room, side, factors)
    f_a, f_b = (
        peek(sweep.pairs.first, s) * fields.shape[3],
        peek(sweep.pairs.first, t) * fields.shape[3],
    )
    to_g = fields.shape[2] * fields.shape[3]
    call(
        routines[PAIR],
        chosen[2],
        chosen[3],
        chosen[4],
        chosen[5],
        len(fields),
        2 * to_g,
        address(room.run.numbers, 0),
        address(geometry, 0),
        address(factors, 0),
        address(side.points, 0),
        address(side.radial, 0),
        address(fields, f_a),
        address(fields, f_b),
        address(fields, f_a + to_g),
        address(fields, f_b + to_g),
        address(side.pull, (4 * peek(shells.atom, s) + 1) * BATCH * sweep.for_forces),
        address(side.pull, (4 * peek(shells.atom, t) + 1) * BATCH * sweep.for_forces),
    )


@inner
def _fill_near(
    sweep: Sweep, routine: int, chosen: Ints, room: Room, side: Side, factors: Floats
) -> None:
    """The radial rows of a pair's near products, from each part of the operator."""
    full, attenuated, omega = sweep.operator
    for part in range(int(full == 0), 1 + (attenuated != 0)):
        room.geometry[PART] = attenuated if part else full
        room.geometry[SOFTENING] = 1 / omega**2 if part else 0.0
        call(
            routine,
            chosen[2],
            np.int64(part == 1 and full != 0),
            address(room.run.numbers, chosen[3]),
            address(factors, 0),
            address(room.geometry, 0),
            address(side.points, 0),
            address(side.radial, 0),
        )
