"""Straight-line vector code for the common classes, emitted from `polynomials.potential`.

Each routine is compiled when a basis first needs it, and is called by address.
"""

from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils

from gvfmm.engine.near.polynomials import potential
from gvfmm.engine.particles.hermite import count
from gvfmm.gaussians.boys import RADIAL
from gvfmm.machine.jit import Routine, routine
from gvfmm.machine.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    Lanes,
    Place,
    add_columns,
    advance,
    broadcast,
    from_address,
    gather_columns,
    read,
    read_indices,
    window,
    write,
)
from gvfmm.machine.simd import instruction

# Past this size straight-line code compiles slowly and runs little faster than `looped`.
MAX_TERMS = 720


def _row(builder: Any, rows: Place, number: Any, slots: int) -> Place:
    first = builder.mul(number, INT64(slots * LANES))
    return window(builder, advance(builder, rows, first), slots * LANES)


def _hermite_rows(builder: Any, rows: Place, offsets: list[Any], degree: int) -> list[Place]:
    """`Charges` pads each row to a multiple of four components."""
    padded = (count(degree) + 3) // 4 * 4
    return [window(builder, advance(builder, rows, offset), padded) for offset in offsets]


def _get(builder: Any, row: Place, slot: int) -> Lanes:
    return Lanes(builder, read(builder, advance(builder, row, slot * LANES)))


def _pairs(builder: Any, radial: Place, vector: Any, order: int) -> tuple[list[Lanes], list[Lanes]]:
    """The separations and the radial derivatives of one vector of pairs."""
    row = _row(builder, radial, vector, RADIAL + order + 3)
    slots = range(3), range(RADIAL, RADIAL + order + 1)
    separation, derivatives = ([_get(builder, row, k) for k in part] for part in slots)
    return separation, derivatives


@instruction(types.void)
def _contraction(builder: Any, *arguments: Any) -> None:
    """One loop for each direction: together they would not fit in the registers."""
    la, lb, extra = (argument.constant for argument in arguments[:3])
    vectors, offsets, *others = arguments[3:]
    radial, own, density, potentials, sums = (from_address(builder, a) for a in others)
    own, sums = window(builder, own, count(la)), window(builder, sums, count(la + extra) * LANES)
    offsets = from_address(builder, offsets, INT32)

    with cgutils.for_range(builder, vectors) as loop:
        where = read_indices(builder, _row(builder, offsets, loop.index, 1))
        rows = _hermite_rows(builder, density, where, lb)
        columns = (c for u in range(0, count(lb), 4) for c in gather_columns(builder, rows, u))
        theirs = [Lanes(builder, column) for column in columns]
        separation, derivatives = _pairs(builder, radial, loop.index, la + lb + extra)
        on_a = potential([-x for x in separation], derivatives, theirs, lb, la + extra)
        for t, value in enumerate(on_a):
            write(
                builder, advance(builder, sums, t * LANES), (value + _get(builder, sums, t)).value
            )

    ours = [
        Lanes(builder, broadcast(builder, read(builder, advance(builder, own, t), DOUBLE)))
        for t in range(count(la))
    ]
    with cgutils.for_range(builder, vectors) as loop:
        pairs = _pairs(builder, radial, loop.index, la + lb + extra)
        on_b = potential(*pairs, ours, la, lb + extra)
        where = read_indices(builder, _row(builder, offsets, loop.index, 1))
        rows = _hermite_rows(builder, potentials, where, lb + extra)
        for u in range(0, len(on_b), 4):
            add_columns(builder, rows, u, [value.value for value in on_b[u : u + 4]])


def is_unrolled(la: int, lb: int, extra: int) -> bool:
    return bool(count(la + extra) * max(count(lb), 6) <= MAX_TERMS)


@cache
def contraction_routine(la: int, lb: int, extra: int) -> Routine:
    """Radial derivatives and densities → potentials on both sides, to `extra` degrees more."""

    def run(
        vectors: int, offsets: int, radial: int, own: int, density: int, potentials: int, sums: int
    ) -> None:
        _contraction(la, lb, extra, vectors, offsets, radial, own, density, potentials, sums)

    return routine(run, f"contraction_{la}_{lb}_{extra}")
