"""The potential of one product of primitives at a batch's points, and its radial derivatives.

    g_n = charge × (2p)⁻ⁿ (1/R d/dR)ⁿ erf(√α R) / R = charge × 2 √(α/π) (−α/p)ⁿ F_n(α R²)

with α = p for the operator 1/r, and 1/α = 1/p + 1/ω² for erf(ωr)/r. A product need only be as
accurate as it matters, which is its *margin*: its bound over the limit of the screening. So most
count as points. For most others the Boys function F_n is one short polynomial over the whole batch.
The rest take the engine's, which looks up each point in a table.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, gammainc

from gvfmm.engine.near.boys import RADIAL, BoysTable, boys_table, radial_derivatives
from gvfmm.exchange.pairs import CHARGE, EXPONENT
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.functions import inverse_sqrt
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, add, get, largest, maximum, peek, put, splat
from gvfmm.quadrature.batches import BATCH, ROW, VECTORS

_STEPS, _LAST = 8, 64  # rows of `Tables.wide` for each unit of T, and its last T
_TERMS = 16  # the most in a polynomial
_WORK = 80  # terms of all orders together, past which the engine's table is faster
_REMAINDER = 0.2  # of the screening's limit, for a polynomial's remainder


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


class Scratch(NamedTuple):
    """One thread's."""

    squares: Floats  # a row: R²
    terms: Floats  # of a polynomial
    geometry: Floats  # (BATCH + 1, 4), as the engine has it: the points, and then the product
    numbers: Ints  # 0, 1, ... BATCH − 1
    rows: Ints
    slots: Floats


@cache
def make_tables(order: int) -> Tables:
    t, n = np.arange(_LAST * _STEPS + 1)[:, None] / _STEPS, np.arange(order + _TERMS + 1) + 0.5
    wide = gamma(n) * gammainc(n, t[1:]) / (2 * t[1:] ** n)
    return Tables(boys_table(order), np.vstack([0.5 / n, wide]))


def make_scratch(order: int) -> Scratch:
    numbers, slots = np.arange(BATCH, dtype=np.int32), aligned_zeros(RADIAL + order + 3, BATCH)
    rows = aligned_zeros(BATCH), np.zeros(_TERMS), aligned_zeros(BATCH + 1, 4)
    return Scratch(*rows, numbers, numbers.copy(), slots)


@inner
def fill_radial(
    product: Floats,
    order: int,
    margin: float,
    nearest: float,
    operator: Operator,
    points: Floats,
    tables: Tables,
    scratch: Scratch,
    out: Floats,
) -> bool:
    """Rows g_0 to g_order of `out`, unless they vanish. No point has an R² under `nearest`."""
    p, charge = product[EXPONENT], product[CHARGE]
    soft = 1 / (1 / p + 1 / operator.omega**2) if operator.attenuated else p
    as_point, farthest = math.log(margin) + 2 + order, 0.0  # the T from which it is one
    if soft * nearest < as_point:
        nearest, farthest = _fill_squares(product, points, scratch.squares)
    factor = operator.full * (p * nearest >= as_point)
    factor += operator.attenuated * (soft * nearest >= as_point)
    filled = factor != 0
    if filled:
        _as_point(product, order, charge * factor, points, out)
    for alpha, part in ((p, operator.full), (soft, operator.attenuated)):
        if part == 0 or alpha * nearest >= as_point:
            continue
        for n in range(0 if filled else order + 1):
            for v in range(VECTORS):
                put(out, n * ROW + v, splat(0.0))
        middle, terms = _expansion(tables.wide, order, alpha * nearest, alpha * farthest, margin)
        if terms:
            _as_polynomial(tables.wide[middle], terms, middle / _STEPS, order, alpha, p,
                           charge * part, scratch, out)  # fmt: skip
        else:
            _from_table(product, order, alpha, charge * part, tables.boys, scratch, out)
        filled = True
    return filled


@inner
def _square(product: Floats, points: Floats, v: int) -> Vector:
    x, y = get(points, v) - peek(product, 0), get(points, VECTORS + v) - peek(product, 1)
    z = get(points, 2 * VECTORS + v) - peek(product, 2)
    return x * x + y * y + z * z


@inner
def _fill_squares(product: Floats, points: Floats, squares: Floats) -> tuple[float, float]:
    negated, most = splat(-np.inf), splat(0.0)
    for v in range(VECTORS):
        square = _square(product, points, v)
        put(squares, v, square)
        negated, most = maximum(negated, 0.0 - square), maximum(most, square)
    return -largest(negated), largest(most)


@inner
def _as_point(product: Floats, order: int, charge: float, points: Floats, out: Floats) -> None:
    last, step = order * ROW, -0.5 / product[EXPONENT]
    for v in range(VECTORS):
        put(out, v, _square(product, points, v))
    for v in range(VECTORS):  # two short loops let the CPU overlap more vectors
        inverse = inverse_sqrt(get(out, v))
        put(out, last + v, inverse * inverse * step)  # the ratio of two orders, but for 2n + 1
        put(out, v, inverse * charge)
    for n in range(order):
        for v in range(VECTORS):
            put(out, (n + 1) * ROW + v, get(out, n * ROW + v) * get(out, last + v) * (2.0 * n + 1))


@inner
def _expansion(wide: Floats, order: int, low: float, high: float, margin: float) -> tuple[int, int]:
    """The row to expand about for T from `low` to `high`, and the terms needed; 0 if too many."""
    if not high < _LAST:
        return 0, 0
    middle, least = int((low + high) * (_STEPS / 2) + 0.5), wide[int(low * _STEPS)]
    reach, arms = (high - low + 1 / _STEPS) / 2, math.sqrt(high) ** order
    remainder = margin / (_REMAINDER * least[0])
    for terms in range(1, min(_TERMS, _WORK // (order + 1)) + 1):
        remainder *= reach / terms
        if remainder * max(least[terms], arms * least[terms + order]) < 1:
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
    scratch: Scratch,
    out: Floats,
) -> None:
    """F_n(T) = Σ_k F_(n+k)(T₀) (T₀ − T)^k / k!"""
    scale, squares = charge * 2 * math.sqrt(alpha / math.pi), scratch.squares
    for n in range(order + 1):
        factor = scale
        for k in range(terms):
            scratch.terms[terms - 1 - k], factor = factor * boys[n + k], factor * _INVERSE[k]
        for v in range(0, VECTORS, 4):
            w, x = middle - get(squares, v) * alpha, middle - get(squares, v + 1) * alpha
            y, z = middle - get(squares, v + 2) * alpha, middle - get(squares, v + 3) * alpha
            a = b = c = d = splat(peek(scratch.terms, 0))
            for k in range(1, terms):
                term = peek(scratch.terms, k)
                a, b, c, d = a * w + term, b * x + term, c * y + term, d * z + term
            add(out, n * ROW + v, a)
            add(out, n * ROW + v + 1, b)
            add(out, n * ROW + v + 2, c)
            add(out, n * ROW + v + 3, d)
        scale *= -alpha / p


_INVERSE = 1 / np.arange(1.0, _TERMS + 1)


@inner
def _from_table(
    product: Floats,
    order: int,
    alpha: float,
    charge: float,
    boys: BoysTable,
    scratch: Scratch,
    out: Floats,
) -> None:
    geometry, slots = scratch.geometry, scratch.slots
    for axis in range(3):
        geometry[BATCH, axis] = product[axis]
    geometry[BATCH, 3] = 1 / alpha
    radial_derivatives(
        boys, order, geometry, BATCH, 0.0, scratch.numbers, 0, BATCH // LANES, scratch.rows, slots
    )
    for n in range(order + 1):
        for v in range(VECTORS):
            add(out, n * ROW + v, get(slots, v * (RADIAL + order + 3) + RADIAL + n) * charge)
        charge *= 0.5 / product[EXPONENT]
