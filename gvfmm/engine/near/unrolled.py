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
    add_columns,
    advance,
    broadcast,
    gather_columns,
    read,
    read_indices,
    write,
)
from gvfmm.machine.simd import instruction

# Past these sizes straight-line code compiles slowly and runs little faster than `looped`.
MAX_ORDER = 7
MAX_TERMS = 420


def _pointer(builder: Any, address: Any, kind: Any = DOUBLE) -> Any:
    return builder.inttoptr(address, kind.as_pointer())


def _row(builder: Any, address: Any, number: Any, slots: int) -> Any:
    return advance(builder, _pointer(builder, address), builder.mul(number, INT64(slots * LANES)))


def _get(builder: Any, pointer: Any, slot: int) -> Lanes:
    return Lanes(builder, read(builder, advance(builder, pointer, slot * LANES)))


def _emit_tensor(order: int, builder: Any, radial: Any, vectors: Any, tensor: Any) -> None:
    with cgutils.for_range(builder, vectors) as loop:
        source = _row(builder, radial, loop.index, RADIAL + order + 3)
        out = _row(builder, tensor, loop.index, count(order))
        separation = [_get(builder, source, k) for k in range(3)]
        derivatives = [_get(builder, source, RADIAL + n) for n in range(order + 1)]
        for slot, element in enumerate(coulomb_tensor(separation, derivatives)):
            write(builder, advance(builder, out, slot * LANES), element.value)


def _emit_contraction(la: int, lb: int, extra: int, builder: Any, *arguments: Any) -> None:
    tensor, vectors, offsets, own, density, potential, sums = arguments
    own, density, potential, sums = (_pointer(builder, a) for a in (own, density, potential, sums))
    running = [
        cgutils.alloca_once_value(builder, _get(builder, sums, t).value)
        for t in range(count(la + extra))
    ]
    with cgutils.for_range(builder, vectors) as loop:
        elements = _row(builder, tensor, loop.index, count(la + lb + extra))
        first = builder.mul(loop.index, INT64(LANES))
        where = read_indices(builder, advance(builder, _pointer(builder, offsets, INT32), first))
        rows = [advance(builder, density, offset) for offset in where]
        density_b = [
            Lanes(builder, column)
            for u in range(0, count(lb), 4)
            for column in gather_columns(builder, rows, u)
        ][: count(lb)]
        density_a = [
            Lanes(builder, broadcast(builder, builder.load(advance(builder, own, t))))
            for t in range(count(la))
        ]
        on_a = [Lanes(builder, builder.load(place)) for place in running]
        element = cache(lambda slot: _get(builder, elements, slot))
        on_b = potentials(element, density_a, density_b, on_a, count(lb + extra))
        for place, value in zip(running, on_a, strict=True):
            builder.store(value.value, place)
        rows = [advance(builder, potential, offset) for offset in where]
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
