"""The innermost loops of matrix products, on a tile of 6 × 2 vectors that stays in registers.

Twelve sums and their operands fill the sixteen registers of AVX2. Entry (i, j) of a tile is
number 2 i + j. AVX-512 has twice the registers, and `combine_rows` a tile twice as wide there.
Positions and strides count vectors, except in `scalars`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gvfmm.machine.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    QUARTET,
    VECTOR,
    Lanes,
    advance,
    broadcast,
    read,
    shuffle,
    window,
    write,
)
from gvfmm.machine.simd import VectorType, instruction

HEIGHT, WIDTH = 6, 2
SPAN = LANES // 2  # vectors in a row of the tile of `combine_rows`
_TILE = types.UniTuple(VectorType(), HEIGHT * WIDTH)
_Operands = Callable[[Any], tuple[list[Any], list[Any]]]


def _place(builder: Any, data: Any, slot: Any, stride: Any = None, steps: Any = 0) -> Any:
    if stride is not None:
        steps = INT64(steps) if isinstance(steps, int) else steps
        slot = builder.add(slot, builder.mul(stride, steps))
    return advance(builder, data, builder.mul(slot, INT64(LANES)))


def _sum_outer_products(builder: Any, tile: list[Any], count: Any, operands: _Operands) -> Any:
    sums = [cgutils.alloca_once_value(builder, value) for value in tile]
    with cgutils.for_range(builder, count) as loop:
        left, right = operands(loop.index)
        pairs = [(a, b) for a in left for b in right]
        for place, (a, b) in zip(sums, pairs, strict=True):
            product = Lanes(builder, a) * Lanes(builder, b)
            builder.store((product + Lanes(builder, builder.load(place))).value, place)
    return [builder.load(place) for place in sums]


@instruction(_TILE)
def empty_tile(builder: Any, value: Any) -> Any:
    """The same float in every entry."""
    return [value] * (HEIGHT * WIDTH)


@instruction(types.void)
def combine_rows(
    builder: Any, scalars: Any, rows: Any, slot: Any, stride: Any, count: Any, out: Any, to: Any
) -> None:
    """out[to + i stride + j] = Σ_k scalars[6 k + i] × rows[slot + k stride + j], for k < count."""

    def operands(k: Any) -> tuple[list[Any], list[Any]]:
        column = advance(builder, scalars, builder.mul(k, INT64(HEIGHT)))
        row = _place(builder, rows, slot, stride, k)
        right = [read(builder, advance(builder, row, j * LANES)) for j in range(SPAN)]
        left = [read(builder, advance(builder, column, i), DOUBLE) for i in range(HEIGHT)]
        return [broadcast(builder, a) for a in left], right

    zeros = [VECTOR([0.0] * LANES)] * (HEIGHT * SPAN)
    for entry, value in enumerate(_sum_outer_products(builder, zeros, count, operands)):
        row = _place(builder, out, to, stride, entry // SPAN)
        write(builder, advance(builder, row, entry % SPAN * LANES), value)


@instruction(_TILE)
def add_dots(
    builder: Any, tile: Any, a: Any, a_slot: Any, b: Any, b_slot: Any, stride: Any, count: Any
) -> Any:
    """tile + Σ_k a[a_slot + i stride + k] × b[b_slot + j stride + k], for k below `count`."""

    def operands(k: Any) -> tuple[list[Any], list[Any]]:
        a_at, b_at = builder.add(a_slot, k), builder.add(b_slot, k)
        right = [read(builder, _place(builder, b, b_at, stride, j)) for j in range(WIDTH)]
        return [read(builder, _place(builder, a, a_at, stride, i)) for i in range(HEIGHT)], right

    return _sum_outer_products(builder, tile, count, operands)


@instruction(types.void)
def add_totals(
    builder: Any, triangle: Any, index: Any, row: Any, column: Any, factor: Any, tile: Any
) -> None:
    """Sum each entry over its lanes, and add it, times `factor`, to a packed lower triangle.

    Entry (i, j) goes to [index[row + i], index[column + j]] or to its mirror image. The int64
    indices may repeat.
    """
    places = _triangle_places(builder, triangle, index, row, column)
    factor = shuffle(builder, factor, factor, range(WIDTH))
    for i in range(HEIGHT):
        a, b = tile[WIDTH * i : WIDTH * (i + 1)]
        mixed = ([k + side for k in range(odd, LANES, 2) for side in (0, LANES)] for odd in (0, 1))
        both = builder.fadd(*(shuffle(builder, a, b, picks) for picks in mixed))
        while (half := both.type.count // 2) >= WIDTH:
            both = builder.fadd(
                *(shuffle(builder, both, both, range(k, k + half)) for k in (0, half))
            )
        both = builder.fmul(both, factor)
        for j in range(WIDTH):
            place = places[WIDTH * i + j]
            part = builder.extract_element(both, INT32(j))
            write(builder, place, builder.fadd(read(builder, place, DOUBLE), part))


@instruction(types.void)
def gather_rows(
    builder: Any, matrix: Any, n: Any, index: Any, row: Any, count: Any, out: Any
) -> None:
    """out[6 k + i] = matrix[index[row + i], index[k]], as `combine_rows` takes its scalars."""
    rows = _matrix_rows(builder, matrix, n, index, row)
    with cgutils.for_range(builder, count) as loop:
        column = read(builder, advance(builder, index, loop.index), INT64)
        values = [read(builder, advance(builder, start, column), DOUBLE) for start in rows]
        place = advance(builder, out, builder.mul(loop.index, INT64(HEIGHT)))
        for i, value in enumerate(values):
            write(builder, advance(builder, place, i), value)


@instruction(types.void)
def prefetch_rows(
    builder: Any, matrix: Any, n: Any, index: Any, row: Any, first: Any, stop: Any
) -> None:
    """Start to bring matrix[index[row + i], index[k]] into the cache, for k in [first, stop)."""
    rows = _matrix_rows(builder, matrix, n, index, row)
    with cgutils.for_range(builder, stop, start=first) as loop:
        column = read(builder, advance(builder, index, loop.index), INT64)
        for start in rows:
            _prefetch(builder, advance(builder, start, column))


@instruction(types.void)
def prefetch_totals(builder: Any, triangle: Any, index: Any, row: Any, column: Any) -> None:
    """The same for the elements that `add_totals` will change."""
    for place in _triangle_places(builder, triangle, index, row, column):
        _prefetch(builder, place)


@instruction(types.void)
def prefetch(builder: Any, data: Any, element: Any) -> None:
    """The same for one element of any array."""
    _prefetch(builder, advance(builder, data, element))


@instruction(types.void)
def swap_rows(builder: Any, matrix: Any, i: Any, j: Any) -> None:
    """Exchange two rows of a matrix of four columns."""
    a, b = (advance(builder, matrix, builder.mul(row, INT64(4))) for row in (i, j))
    for place, row in (a, read(builder, b, QUARTET)), (b, read(builder, a, QUARTET)):
        write(builder, place, row)


def _prefetch(builder: Any, place: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    address = builder.bitcast(window(builder, place, 1).pointer, cgutils.voidptr_t)
    builder.call(prefetch, [address, INT32(0), INT32(2), INT32(1)])  # read, L2, data


def _triangle_places(builder: Any, triangle: Any, index: Any, row: Any, column: Any) -> list[Any]:
    def before(i: Any) -> Any:
        return builder.lshr(builder.mul(i, builder.add(i, INT64(1))), INT64(1))

    places, columns = [], _indices(builder, index, column, WIDTH)
    for i in _indices(builder, index, row, HEIGHT):
        for j in columns:
            below, above = builder.add(before(i), j), builder.add(before(j), i)
            larger = builder.select(builder.icmp_signed(">", below, above), below, above)
            places.append(advance(builder, triangle, larger))
    return places


def _indices(builder: Any, index: Any, first: Any, count: int) -> list[Any]:
    place = advance(builder, index, first)
    return [read(builder, advance(builder, place, k), INT64) for k in range(count)]


def _matrix_rows(builder: Any, matrix: Any, n: Any, index: Any, first: Any) -> list[Any]:
    rows = _indices(builder, index, first, HEIGHT)
    return [advance(builder, matrix, builder.mul(row, n)) for row in rows]
