"""The potential of one product of primitives at a batch's points, and its radial derivatives.

    g_n = charge × (2p)⁻ⁿ (1/R d/dR)ⁿ erf(√α R) / R = charge × 2 √(α/π) (−α/p)ⁿ F_n(α R²)

with α = p for the operator 1/r, and 1/α = 1/p + 1/ω² for erf(ωr)/r. A product need only be as
accurate as it matters, which is its *margin*: its bound over the limit of the screening. So most
count as points. For most others the Boys function F_n is one short polynomial over the whole batch.
For the rest, each point is looked up in the Boys table.

The functions here work in either precision, which they take from the arrays that they are given.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from gvfmm.exchange.pairs import ALPHA, BETA, CHARGE, HALF_INVERSE
from gvfmm.gaussians.boys import RADIAL, BoysTable, boys_table, boys_values, radial_derivatives
from gvfmm.grid.batches import BATCH, ROW, VECTORS
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.functions import inverse_sqrt
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import INT64, LANES, Lanes, advance, broadcast, read, window, write
from gvfmm.machine.simd import (
    Vector,
    add,
    get,
    get_as,
    in_precision,
    instruction,
    lanes_of,
    largest,
    maximum,
    peek,
    put,
)

TERMS = 16  # the most in a polynomial
_STEPS, _LAST = 8, 64  # rows of `Tables.wide` for each unit of T, and its last T
_WORK = 80  # terms of all orders together, past which the Boys table is faster
_REMAINDER = 0.2  # of the screening's limit, for a polynomial's remainder
_INVERSE = 1 / np.arange(1.0, TERMS + 1)
_SPARE = ROW - VECTORS  # vectors after each row
_CHAINS = 8  # vectors whose polynomials are summed side by side, to hide their latency

Point = tuple[float, float, float]


class Operator(NamedTuple):
    """(full + attenuated × erf(ωr)) / r."""

    full: float = 1.0
    attenuated: float = 0.0
    omega: float = 1.0  # bohr⁻¹

    @classmethod
    def of(cls, omega: float | None) -> "Operator":
        """As PySCF has it: the long range for a positive ω, and the short for a negative one."""
        if not omega:
            return cls()
        return cls(0.0, 1.0, float(omega)) if omega > 0 else cls(1.0, -1.0, -float(omega))


class Tables(NamedTuple):
    boys: BoysTable
    wide: Floats  # (T, n): F_n


class Rows(NamedTuple):
    """One thread's, in one precision."""

    points: Floats  # (3 × BATCH): x, y and z
    squares: Floats  # R²
    terms: Floats  # of a polynomial


class Scratch(NamedTuple):
    """One thread's, for the Boys table."""

    geometry: Floats  # (BATCH + 1, 4), for `radial_derivatives`: the points, and then the product
    numbers: Ints  # 0, 1, ... BATCH − 1
    rows: Ints
    slots: Floats


@cache
def make_tables(order: int) -> Tables:
    wide = boys_values(order + TERMS, np.arange(_LAST * _STEPS + 1) / _STEPS)
    return Tables(boys_table(order), np.ascontiguousarray(wide.T, float))


def make_scratch(order: int) -> Scratch:
    numbers, slots = np.arange(BATCH, dtype=np.int32), aligned_zeros(RADIAL + order + 3, BATCH)
    return Scratch(aligned_zeros(BATCH + 1, 4), numbers, numbers.copy(), slots)


def row_length(kind: type) -> int:
    """In elements of float64 or float32, with the spare ones."""
    return BATCH + _SPARE * LANES * 8 // np.dtype(kind).itemsize


@inner
def row_vectors(rows: Floats) -> tuple[int, int]:
    """The vectors that a batch's points take in this array, and those from one row to the next."""
    return BATCH // lanes_of(rows), BATCH // lanes_of(rows) + _SPARE


@inner
def fill_radial(
    product: Floats,
    centre: Point,
    order: int,
    margin: tuple[float, float],
    nearest: float,
    operator: Operator,
    tables: Tables,
    rows: Rows,
    scratch: Scratch,
    out: Floats,
) -> bool:
    """Rows g_0 to g_order of `out`, unless they vanish. No point has an R² under `nearest`.

    `centre` is the product's, measured as `rows.points` are. The square of the margin is given as
    a numerator and a denominator, since most products never need their quotient.
    """
    p = product[ALPHA] + product[BETA]
    charge = product[CHARGE]
    soft = 1 / (1 / p + 1 / operator.omega**2) if operator.attenuated else p
    as_point, farthest = _about_log(*margin) / 2 + 2 + order, 0.0  # the T from which it is one
    has_squares = soft * nearest < as_point
    if has_squares:
        nearest, farthest = _fill_squares(centre, rows)
    factor = operator.full * (p * nearest >= as_point)
    factor += operator.attenuated * (soft * nearest >= as_point)
    filled = factor != 0
    if filled:
        for v in range(0 if has_squares else row_vectors(out)[0]):
            put(rows.squares, v, _square(centre, rows.points, v))
        _as_point(order, charge * factor, -product[HALF_INVERSE], rows.squares, out)
    for alpha, part in ((p, operator.full), (soft, operator.attenuated)):
        if part == 0 or alpha * nearest >= as_point:
            continue
        low, high = alpha * nearest, alpha * farthest
        ratio = math.sqrt(margin[0] / margin[1])
        middle, terms = _expansion(tables.wide, order, low, high, alpha / p, ratio)
        if terms:
            _as_polynomial(tables.wide[middle], terms, middle / _STEPS, order, alpha, p,
                           charge * part, rows, filled, out)  # fmt: skip
        else:
            _from_table(product, order, alpha, charge * part, tables.boys, scratch, filled, out)
        filled = True
    return filled


@inner
def _about_log(a: float, b: float) -> float:
    """From ln(a/b) to 0.12 more: a double's bits, as an integer, are nearly linear in its log."""
    bits = np.float64(a).view(np.int64) - np.float64(b).view(np.int64)
    return bits * (math.log(2) / 2**52) + 0.06


@inner
def _square(centre: Point, points: Floats, v: int) -> Vector:
    vectors = row_vectors(points)[0]
    x, y = get(points, v) - centre[0], get(points, vectors + v) - centre[1]
    z = get(points, 2 * vectors + v) - centre[2]
    return x * x + y * y + z * z


@inner
def _fill_squares(centre: Point, rows: Rows) -> tuple[float, float]:
    """Returns the least and the largest."""
    most = _square(centre, rows.points, 0)
    negated = 0.0 - most
    for v in range(row_vectors(rows.points)[0]):
        square = _square(centre, rows.points, v)
        put(rows.squares, v, square)
        negated, most = maximum(negated, 0.0 - square), maximum(most, square)
    return -largest(negated), largest(most)


@inner
def _as_point(order: int, charge: float, step: float, squares: Floats, out: Floats) -> None:
    """`step` is −1/2p."""
    vectors, row = row_vectors(out)
    last = order * row
    for v in range(vectors):
        inverse = inverse_sqrt(get(squares, v))
        put(out, last + v, inverse * inverse * step)  # the ratio of two orders, but for 2n + 1
        put(out, v, inverse * charge)
    for n in range(order):
        for v in range(vectors):
            put(out, (n + 1) * row + v, get(out, n * row + v) * get(out, last + v) * (2.0 * n + 1))


@inner
def _expansion(
    wide: Floats, order: int, low: float, high: float, softness: float, margin: float
) -> tuple[int, int]:
    """The row to expand about for T from `low` to `high`, and the terms needed; 0 if too many.

    g_n enters an integral with n distances, so with a weight of √(T α/p)ⁿ. `softness` is α/p.
    """
    if not high < _LAST:
        return 0, 0
    middle, least = int((low + high) * (_STEPS / 2) + 0.5), wide[int(low * _STEPS)]
    reach, arms, root = (high - low + 1 / _STEPS) / 2, 1.0, math.sqrt(high * softness)
    for _ in range(order):
        arms *= root
    remainder, allowed = margin, _REMAINDER * peek(least, 0)
    for terms in range(1, TERMS + 1):
        if terms * (order + 1) > _WORK:
            break
        remainder *= reach * peek(_INVERSE, terms - 1)
        if remainder * max(peek(least, terms), arms * peek(least, terms + order)) < allowed:
            return middle, terms
    return 0, 0


@inner
def _as_polynomial(
    boys: Floats,
    terms: int,
    middle: float,
    order: int,
    alpha: float,
    p: float,
    charge: float,
    rows: Rows,
    adds: bool,
    out: Floats,
) -> None:
    """F_n(T) = Σ_k F_(n+k)(T₀) (T₀ − T)^k / k!"""
    scale, (vectors, row) = charge * 2 * math.sqrt(alpha / math.pi), row_vectors(out)
    for n in range(order + 1):
        for k in range(terms):
            rows.terms[np.uint64(k)] = scale * peek(boys, n + k) * peek(_OVER_FACTORIAL, k)
        for v in range(0, vectors, _CHAINS):
            _horner(rows.terms, terms, rows.squares, v, alpha, middle, adds, out, n * row + v)
        scale *= -alpha / p


_OVER_FACTORIAL = np.cumprod(np.r_[1.0, _INVERSE])


@instruction(types.void)
def _horner(
    builder: Any, terms: Any, count: Any, squares: Any, first: Any, alpha: Any, middle: Any,
    adds: Any, out: Any, to: Any,
) -> None:  # fmt: skip
    """Σ_k terms[k] (middle − α R²)^k for `_CHAINS` vectors, into `out` or added to it."""
    kind = out.vector

    def vectors(array: Any, slot: Any) -> list[Any]:
        start = advance(builder, array, builder.mul(slot, INT64(kind.count)))
        start = window(builder, start, _CHAINS * kind.count)
        return [advance(builder, start, k * kind.count) for k in range(_CHAINS)]

    def term(k: Any) -> Lanes:
        return Lanes(
            builder, broadcast(builder, read(builder, advance(builder, terms, k), kind.element))
        )

    alpha, middle = (Lanes(builder, in_precision(builder, kind, x)) for x in (alpha, middle))
    xs = [
        middle - Lanes(builder, read(builder, place, kind)) * alpha
        for place in vectors(squares, first)
    ]
    last = builder.sub(count, INT64(1))
    sums = [cgutils.alloca_once_value(builder, term(last).value) for _ in xs]
    with cgutils.for_range(builder, count, start=INT64(1)) as loop:
        coefficient = term(builder.sub(last, loop.index))
        for place, x in zip(sums, xs, strict=True):
            builder.store((Lanes(builder, builder.load(place)) * x + coefficient).value, place)
    with builder.if_then(adds):
        for place, old in zip(sums, vectors(out, to), strict=True):
            builder.store(builder.fadd(builder.load(place), read(builder, old, kind)), place)
    for place, new in zip(sums, vectors(out, to), strict=True):
        write(builder, new, builder.load(place))


@inner
def _from_table(
    product: Floats,
    order: int,
    alpha: float,
    charge: float,
    boys: BoysTable,
    scratch: Scratch,
    adds: bool,
    out: Floats,
) -> None:
    """The table works in double precision."""
    geometry, slots, (vectors, row) = scratch.geometry, scratch.slots, row_vectors(out)
    for axis in range(3):
        geometry[BATCH, axis] = product[axis]
    geometry[BATCH, 3] = 1 / alpha
    radial_derivatives(
        boys, order, geometry, BATCH, 0.0, scratch.numbers, 0, VECTORS, scratch.rows, slots
    )
    for n in range(order + 1):
        for v in range(vectors):
            value = get_as(out, slots, v, RADIAL + order + 3, RADIAL + n) * charge
            if adds:
                add(out, n * row + v, value)
            else:
                put(out, n * row + v, value)
        charge *= product[HALF_INVERSE]
