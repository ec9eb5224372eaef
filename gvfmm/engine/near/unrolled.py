"""Straight-line vector code for the common classes, emitted from the recurrences in `hermite`.

Each routine is compiled when a basis first needs it, and is called by address.
"""

from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils

from gvfmm.engine.hermite import coulomb_tensor, count, potentials
from gvfmm.engine.near.boys import RADIAL
from gvfmm.machine.jit import routine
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

# Past these sizes straight-line code compiles slowly and runs little faster than `looped`.
MAX_ORDER = 7
MAX_TERMS = 420


def _row(builder: Any, rows: Place, number: Any, slots: int) -> Place:
    first = builder.mul(number, INT64(slots * LANES))
    return window(builder, advance(builder, rows, first), slots * LANES)


def _hermite_rows(builder: Any, rows: Place, offsets: list[Any], degree: int) -> list[Place]:
    """`Charges` pads each row to a multiple of four components."""
    padded = (count(degree) + 3) // 4 * 4
    return [window(builder, advance(builder, rows, offset), padded) for offset in offsets]


def _get(builder: Any, row: Place, slot: int) -> Lanes:
    return Lanes(builder, read(builder, advance(builder, row, slot * LANES)))


def _emit_tensor(order: int, builder: Any, radial: Any, vectors: Any, tensor: Any) -> None:
    radial, tensor = from_address(builder, radial), from_address(builder, tensor)
    with cgutils.for_range(builder, vectors) as loop:
        source = _row(builder, radial, loop.index, RADIAL + order + 3)
        out = _row(builder, tensor, loop.index, count(order))
        separation = [_get(builder, source, k) for k in range(3)]
        derivatives = [_get(builder, source, RADIAL + n) for n in range(order + 1)]
        for slot, element in enumerate(coulomb_tensor(separation, derivatives)):
            write(builder, advance(builder, out, slot * LANES), element.value)


def _emit_contraction(la: int, lb: int, extra: int, builder: Any, *arguments: Any) -> None:
    tensor, vectors, offsets, *others = arguments
    tensor, own, density, potential, sums = (from_address(builder, a) for a in (tensor, *others))
    own, sums = window(builder, own, count(la)), window(builder, sums, count(la + extra) * LANES)
    offsets = from_address(builder, offsets, INT32)
    running = [
        cgutils.alloca_once_value(builder, _get(builder, sums, t).value)
        for t in range(count(la + extra))
    ]
    with cgutils.for_range(builder, vectors) as loop:
        elements = _row(builder, tensor, loop.index, count(la + lb + extra))
        where = read_indices(builder, _row(builder, offsets, loop.index, 1))
        rows = _hermite_rows(builder, density, where, lb)
        density_b = [
            Lanes(builder, column)
            for u in range(0, count(lb), 4)
            for column in gather_columns(builder, rows, u)
        ][: count(lb)]
        density_a = [
            Lanes(builder, broadcast(builder, read(builder, advance(builder, own, t), DOUBLE)))
            for t in range(count(la))
        ]
        on_a = [Lanes(builder, builder.load(place)) for place in running]
        element = cache(lambda slot: _get(builder, elements, slot))
        on_b = potentials(element, density_a, density_b, on_a, count(lb + extra))
        for place, value in zip(running, on_a, strict=True):
            builder.store(value.value, place)
        rows = _hermite_rows(builder, potential, where, lb + extra)
        for u in range(0, len(on_b), 4):
            add_columns(builder, rows, u, [value.value for value in on_b[u : u + 4]])
    for t, place in enumerate(running):
        write(builder, advance(builder, sums, t * LANES), builder.load(place))


@instruction(types.void)
def _tensor(builder: Any, order: Any, *arguments: Any) -> None:
    _emit_tensor(order.constant, builder, *arguments)


@instruction(types.void)
def _contraction(builder: Any, la: Any, lb: Any, extra: Any, *arguments: Any) -> None:
    _emit_contraction(la.constant, lb.constant, extra.constant, builder, *arguments)


@cache
def tensor_routine(order: int) -> Any:
    """Radial derivatives → R_tuv up to `order`, for some vectors of pairs. None if too large."""

    def run(radial: int, vectors: int, tensor: int) -> None:
        _tensor(order, radial, vectors, tensor)

    return routine(run, f"tensor_{order}") if order <= MAX_ORDER else None


@cache
def contraction_routine(la: int, lb: int, extra: int) -> Any:
    """R_tuv and densities → potentials on both sides, to `extra` degrees past the densities."""

    def run(
        tensor: int, vectors: int, offsets: int, own: int, density: int, potential: int, sums: int
    ) -> None:
        _contraction(la, lb, extra, tensor, vectors, offsets, own, density, potential, sums)

    small = count(la + extra) * count(lb) <= MAX_TERMS
    return routine(run, f"contraction_{la}_{lb}_{extra}") if small else None
