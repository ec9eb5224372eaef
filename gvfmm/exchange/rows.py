"""The innermost loops on a batch's rows, in the precision of the arrays that they are given.

A tile of `HEIGHT` rows stays in registers, as in `machine/tiles.py`. Places count rows.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gvfmm.exchange.radial import row_length
from gvfmm.grid.batches import BATCH
from gvfmm.machine.lanes import DOUBLE, INT64, LANES, Lanes, Place, advance, read, shuffle, write
from gvfmm.machine.simd import VectorType, instruction
from gvfmm.machine.tiles import HEIGHT, SPAN, WIDTH
from gvfmm.machine.wide import Wide, convert, element_of, read_scalar

TINY = 1e-18  # a smaller single is set to zero, since products that underflow are slow
_Terms = Callable[[Any], Iterator[tuple[list[Any], Any]]]


def _row(builder: Any, rows: Place, number: Any, first: Any = 0) -> Place:
    """A row, from its point `first` on."""
    length = row_length(element_of(rows) != DOUBLE)
    return advance(builder, advance(builder, rows, builder.mul(number, INT64(length))), first)


@instruction(VectorType())
def doubles_of(builder: Any, rows: Any, number: Any, vector: Any) -> Any:
    """One vector of a row's points, in double precision."""
    place = _row(builder, rows, number, builder.mul(vector, INT64(LANES)))
    return convert(builder, read(builder, place, ir.VectorType(element_of(rows), LANES)), DOUBLE)


@instruction(types.void)
def copy_row(builder: Any, rows: Any, number: Any, out: Any) -> None:
    """To the same row of `out`, which has the other precision."""
    wide = Wide(builder, DOUBLE, 2)
    with cgutils.for_range(builder, INT64(BATCH // wide.kind.count)) as loop:
        first = builder.mul(loop.index, INT64(wide.kind.count))
        kind = ir.VectorType(element_of(rows), wide.kind.count)
        value = Lanes(builder, read(builder, _row(builder, rows, number, first), kind))
        if element_of(rows) == DOUBLE:
            value = wide.where_less(-value * value, -(TINY**2), value, 0.0)
        write(
            builder,
            _row(builder, out, number, first),
            convert(builder, value.value, element_of(out)),
        )


@instruction(types.void)
def multiply(
    builder: Any, tile: Any, functions: Any, count: Any, rows: Any, out: Any, to: Any
) -> None:
    """out[to + i] = Σ_k tile[functions[k], i] × rows[k], for k below `count`."""

    def terms(k: Any) -> Iterator[tuple[list[Any], Any]]:
        place = advance(
            builder, tile, builder.mul(read_scalar(builder, functions, k), INT64(HEIGHT))
        )
        yield [read_scalar(builder, place, i) for i in range(HEIGHT)], k

    _combine(builder, terms, count, rows, out, to)


@instruction(types.void)
def multiply_transposed(
    builder: Any, tiled: Any, n: Any, tiles: Any, count: Any, functions: Any, rows: Any, out: Any
) -> None:
    """out[i] = Σ_kj tiled[tiles[k], functions[i], j] × rows[6 k + j], for `n` functions a tile."""
    starts = [
        advance(builder, tiled, builder.mul(read_scalar(builder, functions, i), INT64(HEIGHT)))
        for i in range(HEIGHT)
    ]

    def terms(k: Any) -> Iterator[tuple[list[Any], Any]]:
        first = builder.mul(read_scalar(builder, tiles, k), builder.mul(n, INT64(HEIGHT)))
        for j in range(HEIGHT):
            scalars = [read_scalar(builder, advance(builder, start, first), j) for start in starts]
            yield scalars, builder.add(builder.mul(k, INT64(HEIGHT)), INT64(j))

    _combine(builder, terms, count, rows, out, INT64(0))


def _combine(builder: Any, terms: _Terms, count: Any, rows: Place, out: Place, to: Any) -> None:
    """Each of `terms(k)` is a row's factor for each row of the tile, and that row's number."""
    wide = Wide(builder, element_of(rows), SPAN)
    with cgutils.for_range(builder, INT64(BATCH // wide.kind.count)) as span:
        first = builder.mul(span.index, INT64(wide.kind.count))
        sums = [wide.variable() for _ in range(HEIGHT)]
        with cgutils.for_range(builder, count) as loop:
            for scalars, number in terms(loop.index):
                row = wide.get(_row(builder, rows, number), first)
                for total, scalar in zip(sums, scalars, strict=True):
                    total.add(wide.of(scalar) * row)
        for i, total in enumerate(sums):
            wide.put(_row(builder, out, builder.add(to, INT64(i))), first, total.get())


@instruction(types.void)
def add_overlaps(
    builder: Any, tile: Any, at: Any, rows: Any, first: Any, out: Any, *places: Any
) -> None:
    """out[places[j], i] += Σ_points tile[at + i] × rows[first + j], for `WIDTH` rows j."""
    wide = Wide(builder, element_of(rows))
    sums = [[wide.variable() for _ in range(HEIGHT)] for _ in range(WIDTH)]
    with cgutils.for_range(builder, INT64(BATCH // wide.kind.count)) as loop:
        point = builder.mul(loop.index, INT64(wide.kind.count))
        left, right = (
            [wide.get(_row(builder, some, builder.add(start, INT64(k))), point) for k in range(n)]
            for some, start, n in ((tile, at, HEIGHT), (rows, first, WIDTH))
        )
        for i, a in enumerate(left):
            for j, b in enumerate(right):
                sums[j][i].add(a * b)
    totals = _totals(builder, [total.get().value for some in sums for total in some])
    for j, number in enumerate(places):
        part = convert(
            builder, shuffle(builder, totals, totals, range(j * HEIGHT, (j + 1) * HEIGHT)), DOUBLE
        )
        place = advance(builder, out, builder.mul(number, INT64(HEIGHT)))
        write(builder, place, builder.fadd(read(builder, place, part.type), part))


def _totals(builder: Any, vectors: list[Any]) -> Any:
    """Each vector's sum over its lanes, as the first elements of one. Each step adds neighbours."""
    width = vectors[0].type.count
    for _ in range(width.bit_length() - 1):
        vectors = [
            builder.fadd(*(shuffle(builder, a, b, range(odd, 2 * width, 2)) for odd in (0, 1)))
            for a, b in _in_twos(vectors)
        ]
    while len(vectors) > 1:
        vectors = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in _in_twos(vectors)]
    return vectors[0]


def _in_twos(vectors: list[Any]) -> Iterator[tuple[Any, Any]]:
    """An odd one out is its own partner."""
    return zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
