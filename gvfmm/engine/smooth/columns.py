"""The inner loops of spreading and gathering, as straight-line vector code for each degree.

A column is one vector of k in two planes of i, for a run of j. The loop over j keeps
Σ_t X_t Σ_v d_tuv Z_v of both planes in registers, for up to six values of u.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from gvfmm.machine.arrays import Ints
from gvfmm.machine.jit import Routine, inner, routine
from gvfmm.machine.lanes import (
    DOUBLE,
    INT64,
    LANES,
    VECTOR,
    Lanes,
    Place,
    advance,
    broadcast,
    from_address,
    read,
    write,
)
from gvfmm.machine.simd import instruction

_TERMS = 6  # twelve registers of AVX2's sixteen


def mixed_row(t: Any, u: Any) -> Any:
    return (t + u) * (t + u + 1) // 2 + u


kernel_mixed_row = inner(mixed_row)


@instruction(types.void)
def _columns(builder: Any, *arguments: Any) -> None:
    degree, gathers = (argument.constant for argument in arguments[:2])
    field, x, y, mixed = (from_address(builder, address) for address in arguments[2:6])
    row, plane, side, length, vectors = arguments[6:]

    def step(place: Place, stride: Any, steps: Any) -> Place:
        steps = INT64(steps) if isinstance(steps, int) else steps
        return advance(builder, place, builder.mul(stride, steps))

    def vector(place: Place) -> Lanes:
        return Lanes(builder, read(builder, place))

    def scalar(place: Place) -> Lanes:
        return Lanes(builder, broadcast(builder, read(builder, place, DOUBLE)))

    def along_x(t: int, i: int) -> Lanes:
        return scalar(advance(builder, step(x, side, t), i))

    def spread(us: range, planes: list[Place], rows: Place) -> None:
        terms: dict[tuple[int, int], Lanes] = {}
        for u in us:
            for t in range(degree - u + 1):
                value = vector(step(rows, side, mixed_row(t, u)))
                for i in (0, 1):
                    term = value * along_x(t, i)
                    terms[u, i] = term + terms[u, i] if t else term
        with cgutils.for_range(builder, length) as loop:
            places = [step(place, row, loop.index) for place in planes]
            sums = [vector(place) for place in places]
            for u in us:
                factor = scalar(advance(builder, step(y, side, u), loop.index))
                sums = [terms[u, i] * factor + sums[i] for i in (0, 1)]
            for place, value in zip(places, sums, strict=True):
                write(builder, place, value.value)

    def gather(us: range, planes: list[Place], rows: Place) -> None:
        zero = VECTOR([0.0] * LANES)
        sums = {(u, i): cgutils.alloca_once_value(builder, zero) for u in us for i in (0, 1)}
        with cgutils.for_range(builder, length) as loop:
            values = [vector(step(place, row, loop.index)) for place in planes]
            for u in us:
                factor = scalar(advance(builder, step(y, side, u), loop.index))
                for i in (0, 1):
                    before = Lanes(builder, builder.load(sums[u, i]))
                    builder.store((values[i] * factor + before).value, sums[u, i])
        for u in us:
            even, odd = (Lanes(builder, builder.load(sums[u, i])) for i in (0, 1))
            for t in range(degree - u + 1):
                place = step(rows, side, mixed_row(t, u))
                value = odd * along_x(t, 1) + (even * along_x(t, 0) + vector(place))
                write(builder, place, value.value)

    passes = degree // _TERMS + 1
    with cgutils.for_range(builder, vectors) as columns:
        first, rows = (step(place, INT64(LANES), columns.index) for place in (field, mixed))
        for k in range(passes):
            us = range(k, degree + 1, passes)
            (gather if gathers else spread)(us, [first, advance(builder, first, plane)], rows)


@cache
def column_routine(degree: int, gathers: int) -> Routine:
    """`vectors` columns of `length` points. `row`, `plane` and `side` are strides in doubles."""

    def run(
        field: int, x: int, y: int, mixed: int,
        row: int, plane: int, side: int, length: int, vectors: int,
    ) -> None:  # fmt: skip
        _columns(degree, gathers, field, x, y, mixed, row, plane, side, length, vectors)

    return routine(run, f"columns_{degree}_{gathers}")


def column_routines(degrees: range, gathers: bool) -> Ints:
    """Their addresses."""
    return np.array([column_routine(degree, int(gathers)).address for degree in degrees], np.int64)
