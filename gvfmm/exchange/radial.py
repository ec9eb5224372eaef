"""The potential of one product of primitives at a batch's points, and its radial derivatives.

    g_n = charge × (2p)⁻ⁿ (1/R d/dR)ⁿ erf(√α R) / R = charge × 2 √(α/π) (−α/p)ⁿ F_n(α R²)

with α = p for the operator 1/r, and 1/α = 1/p + 1/ω² for erf(ωr)/r. Most products are *far* from
the batch, and count as points. The *near* ones need the Boys function F_n. A table would take one
point at a time, so the highest order is written as the potential of a point a little farther off,

    F_n(T) = Γ(n + ½) / 2 (T + h)^(n + ½)        h = e⁻ᵀ × a rational function of T

and the lower orders follow by downward recursion.
"""

import math
from functools import cache, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from scipy.special import gammainc, gammaincc, gammainccinv

from gvfmm.exchange.pairs import CHARGE, FACTORS, HALF_INVERSE
from gvfmm.grid.batches import BATCH, ROW, VECTORS
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import Routine, routine
from gvfmm.machine.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    SINGLE,
    Lanes,
    Place,
    advance,
    from_address,
    window,
)
from gvfmm.machine.simd import instruction
from gvfmm.machine.wide import Wide, read_scalar

# A pair's `geometry`, after the three of A from the batch's middle: A − B; the operator's value far
# away, times r; and for the part of it that `near_routine` is to take, its factor and 1/ω² or 0.
SHIFT, FAR, PART, SOFTENING, GEOMETRY = 3, 6, 7, 8, 9
_ERROR = {True: 1e-7, False: 3e-14}  # relative, of F_n, by whether the precision is single
_NODES = 200  # of the fit
_MOST_TERMS = 29  # of its numerator and denominator together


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


def row_length(is_single: bool) -> int:
    """In elements, with the spare ones."""
    return BATCH + (ROW - VECTORS) * LANES * (1 + is_single)


def product_at(builder: Any, factors: Place, numbers: Place, entry: Any) -> Place:
    """The `Pairs.factors` of the product that this entry of a list names."""
    number = builder.zext(read_scalar(builder, numbers, entry), INT64)
    return window(builder, advance(builder, factors, builder.mul(number, INT64(FACTORS))), FACTORS)


def from_a(wide: Wide, geometry: Place, points: Place) -> list[Lanes]:
    """r − A for the first of these points."""
    return [wide.get(points, k * BATCH) - wide.scalar(geometry, k) for k in range(3)]


def square(apart: list[Lanes]) -> Lanes:
    return reduce(add, (x * x for x in apart))


def as_point(wide: Wide, order: int, r2: Lanes, charge: Lanes, half: Lanes) -> list[Lanes]:
    """g_0 to g_order of a far product. `half` is 1/2p."""
    inverse = wide.inverse_sqrt(r2)
    ratio = -(inverse * half) * inverse
    rows = [inverse * charge]
    for n in range(order):
        rows.append(rows[n] * (ratio * (2 * n + 1) if n else ratio))
    return rows


class Rational(NamedTuple):
    """Of h eᵀ, with the highest powers first. Past the `last` T, h is negligible."""

    numerator: Floats
    denominator: Floats
    last: float
    error: float  # relative, of F_n


@cache
def boys_fit(order: int, is_single: bool) -> Rational:
    """The shortest that is good enough, or else the best."""
    fits = []
    for terms in range(6, _MOST_TERMS + 1):
        fits.append(_fit(order + 0.5, terms, _ERROR[is_single]))
        if fits[-1].error < _ERROR[is_single]:
            break
    return min(fits, key=lambda fit: fit.error)


def _fit(power: float, terms: int, error: float) -> Rational:
    """By Sanathanan and Koerner's repeated least squares. A pole counts as an infinite error."""
    last = float(gammainccinv(power, error / 4))
    t = last * (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2
    inside, outside = gammainc(power, t), gammaincc(power, t)
    logarithm = np.where(inside < 0.5, np.log(inside), np.log1p(-np.minimum(outside, 0.5)))
    h = t * np.expm1(-logarithm / power)
    above = np.vander(t, terms - terms // 2) * np.exp(-t)[:, None]
    below = np.vander(t, terms // 2)
    columns = np.c_[above, -below[:, :-1] * h[:, None]]
    divisor = np.ones(_NODES)
    for _ in range(4):
        weights = power / (t + h) / divisor
        q, r = np.linalg.qr(columns * weights[:, None])
        numerator, denominator = np.split(np.linalg.solve(r, q.T @ (h * weights)), [above.shape[1]])
        denominator = np.append(denominator, 1.0)
        divisor = below @ denominator
    has_pole = any(
        z.real > 0 and z.real < last + 1 and abs(z.imag) < 0.5 for z in np.roots(denominator)
    )
    worst = np.abs((above @ numerator / divisor - h) * power / (t + h)).max()
    return Rational(numerator, denominator, last, math.inf if has_pole else float(worst))


def _near(
    wide: Wide, order: int, r2: Lanes, alpha: Lanes, width: Lanes, peak: Lanes
) -> list[Lanes]:
    """g_n (−2p)ⁿ / charge for each order. `width` is 1/α, and `peak` 2 √(α/π)."""
    fit = boys_fit(order, wide.is_single)
    unlimited = r2 * alpha
    t = wide.where_less(unlimited, fit.last, unlimited, fit.last)
    decay = wide.where_less(unlimited, fit.last, wide.decay(t), 0.0)
    ratio = wide.divide(wide.polynomial(fit.numerator, t), wide.polynomial(fit.denominator, t))
    inverse = wide.inverse_sqrt(decay * width * ratio + r2)
    rows = [inverse * math.prod(range(1, 2 * order, 2))]
    peaks = [peak]
    for _ in range(order):
        rows[0] *= inverse * inverse
        peaks.append(peaks[-1] * (alpha * 2))
    for n in reversed(range(order)):
        value = rows[0] * r2 + decay * peaks[n]
        rows.insert(0, value * (1 / (2 * n + 1)) if n else value)
    return rows


@instruction(types.void)
def _emit(builder: Any, single: Any, top: Any, count: Any, adds: Any, *addresses: Any) -> None:
    order, element = top.constant, SINGLE if single.constant else DOUBLE
    kinds = INT32, element, DOUBLE, element, element
    numbers, factors, geometry, points, out = (
        from_address(builder, *both) for both in zip(addresses, kinds, strict=True)
    )
    one, wide = Wide(builder, element), Wide(builder, element, LANES // 2)
    row = row_length(wide.is_single)
    with cgutils.for_range(builder, count) as entry:
        product = product_at(builder, factors, numbers, entry.index)
        half = one.scalar(product, HALF_INVERSE)
        width = half * 2 + one.scalar(geometry, SOFTENING)
        root = one.inverse_sqrt(width)
        scales = [one.scalar(product, CHARGE) * one.scalar(geometry, PART)]
        for _ in range(order):
            scales.append(-scales[-1] * half)
        alpha, width, peak, *scales = (
            wide.of(builder.extract_element(x.value, INT32(0)))
            for x in (root * root, width, root * (2 / math.sqrt(math.pi)), *scales)
        )
        rows = advance(builder, out, builder.mul(entry.index, INT64((order + 1) * row)))
        with cgutils.for_range(builder, INT64(BATCH // wide.kind.count)) as loop:
            first = builder.mul(loop.index, INT64(wide.kind.count))
            places = from_a(wide, geometry, advance(builder, points, first))
            r2 = square([wide.scalar(product, k) - places[k] for k in range(3)])
            found = _near(wide, order, r2, alpha, width, peak)
            to = advance(builder, rows, first)
            with builder.if_else(builder.trunc(adds, cgutils.bool_t)) as branches:
                for is_added, branch in zip((True, False), branches, strict=True):
                    with branch:
                        for n, value in enumerate(map(Lanes.__mul__, found, scales)):
                            wide.put(
                                to, n * row, value + wide.get(to, n * row) if is_added else value
                            )


@cache
def near_routine(single: int, order: int) -> Routine:
    """It fills, or `adds` to, the rows g_0 to g_order of each of `count` products."""

    def run(
        count: int, adds: int, numbers: int, factors: int, geometry: int, points: int, out: int
    ) -> None:
        _emit(single, order, count, adds, numbers, factors, geometry, points, out)

    return routine(run, f"exchange_near_{single}_{order}")
