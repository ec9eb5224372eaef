"""The Boys function, and from it the radial derivatives of erf(√α R)/R.

    F_n(T) = ∫₀¹ x^(2n) exp(−T x²) dx,    (1/R d/dR)^n erf(√α R)/R = 2 √(α/π) (−2α)^n F_n(α R²)

There is no branch and no `exp`. The top order and exp(−T) are Taylor series about a table row;
lower orders follow by downward recursion. Past the table two Gaussians interact as points
whatever α is, so α is lowered until T sits at the table's end.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from gvfmm.machine.arrays import Floats, Ints, aligned_zeros, starts
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import (
    Vector,
    gather,
    get,
    maximum,
    peek,
    put,
    put_truncated,
    splat,
    sqrt,
)

STEPS = 16.0  # table rows per unit of T; with 7 Taylor terms the remainder is under 1e-15
RADIAL = 4  # a pair's slots in the work space: X, Y, Z, R², then the radial derivatives
_NORM = 2 / math.sqrt(math.pi)


class BoysTable(NamedTuple):
    rows: Floats  # (rows, 8): F_(n+k)(T)/k! for k < 7, then exp(−T)
    first: Ints  # first row of each top order n
    limit: Floats  # last T of each top order
    odd_inverse: Floats  # 1/(2n + 1)


@cache
def boys_table(top: int) -> BoysTable:
    orders = np.arange(top + 1)
    limit = np.ceil(gammainccinv(orders + 0.5, 2e-16))
    sizes = (limit * STEPS).astype(np.int64) + 1
    first = starts(sizes)
    t = np.arange(sizes[-1], dtype=np.longdouble) / STEPS
    values = boys_values(top + 6, t)
    rows = aligned_zeros(first[-1], 8)
    for n, size in enumerate(sizes):
        for k in range(7):
            rows[first[n] : first[n + 1], k] = values[n + k][:size] / math.factorial(k)
        rows[first[n] : first[n + 1], 7] = np.exp(-t[:size])
    return BoysTable(rows, first, limit, 1 / (2.0 * orders + 1))


def boys_values(top: int, t: np.ndarray) -> np.ndarray:
    """(top + 1, len(t)) in extended precision, from the all-positive series for the highest."""
    t = t.astype(np.longdouble)
    term = np.ones_like(t) / (2 * top + 1)
    series, k = term.copy(), top
    while (term > 1e-20 * series).any():
        k += 1
        term = term * 2 * t / (2 * k + 1)
        series += term
    decay = np.exp(-t)
    values = [series * decay]
    for n in range(top, 0, -1):
        values.append((2 * t * values[-1] + decay) / (2 * n - 1))
    return np.array(values[::-1])


@inner
def radial_derivatives(
    table: BoysTable,
    order: int,
    geometry: Floats,
    target: int,
    widening: float,
    partners: Ints,
    first: int,
    vectors: int,
    rows: Ints,
    out: Floats,
) -> None:
    """Fill `out` for one distribution against `vectors` vectors of partners from `first` on.

    `widening` is added to 1/α.

    `out` takes RADIAL + order + 3 slots for each vector, and `rows` one. With finite centres and
    positive 1/α, 0 ≤ T ≤ limit, so the nearest table row is one of this order's own.

    Four short loops in place of one long one let the CPU overlap successive vectors.
    """
    top, stride = RADIAL + order, RADIAL + order + 3
    xi, yi = peek(geometry, 4 * target), peek(geometry, 4 * target + 1)
    zi, own_inverse = peek(geometry, 4 * target + 2), peek(geometry, 4 * target + 3) + widening
    per_limit = 1.0 / peek(table.limit, order)
    for v in range(vectors):
        at = v * stride
        x, y, z, inverse = gather(geometry, 4, partners, first + v, 0)
        x, y, z, inverse = xi - x, yi - y, zi - z, inverse + own_inverse
        r2 = x * x + y * y + z * z
        inverse = maximum(inverse, r2 * per_limit)
        put(out, at, x)
        put(out, at + 1, y)
        put(out, at + 2, z)
        put(out, at + 3, r2)
        put(out, at + top, 1.0 / inverse)
        put(out, at + top + 2, inverse * -0.5)

    for v in range(vectors):
        at = v * stride
        alpha = get(out, at + top)
        t = alpha * get(out, at + 3)
        put(out, at + top + 1, put_truncated(rows, v, t * STEPS + 0.5) * (1 / STEPS) - t)
        put(out, at + top, sqrt(alpha) * (_power(alpha * -2.0, order) * _NORM))

    base = 8 * peek(table.first, order)
    for v in range(vectors):
        at = v * stride
        scale, d = get(out, at + top), get(out, at + top + 1)
        c0, c1, c2, c3 = gather(table.rows, 8, rows, v, base)
        c4, c5, c6, decay = gather(table.rows, 8, rows, v, base + 4)
        d2 = d * d
        boys = c0 + d * c1 + d2 * (c2 + d * c3 + d2 * (c4 + d * c5 + d2 * c6))
        put(out, at + top, boys * scale)
        if order:
            tail = 1 / 24 + d * (1 / 120) + d2 * (1 / 720 + d * (1 / 5040))
            decay *= scale
            put(out, at + top + 1, decay * (1.0 + d + d2 * (0.5 + d * (1 / 6) + d2 * tail)))

    # With f_n for the derivative and e_n for exp(−T) scaled alike,
    # (2n + 1) f_n = e_n − R² f_(n+1).
    for n in range(order - 1, -1, -1):
        odd = peek(table.odd_inverse, n)
        for v in range(vectors):
            at = v * stride
            decay = get(out, at + top + 1) * get(out, at + top + 2)
            put(out, at + top + 1, decay)
            above = get(out, at + RADIAL + n + 1)
            put(out, at + RADIAL + n, (decay - get(out, at + 3) * above) * odd)


@inner
def _power(x: Vector, n: int) -> Vector:
    result = x if n & 1 else splat(1.0)
    while n > 1:
        x, n = x * x, n >> 1
        if n & 1:
            result *= x
    return result
