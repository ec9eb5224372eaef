"""One member's Hermite Gaussians on its box of grid points.

    charge[i, j, k] += Σ_u Y_u[j] Σ_t X_t[i] Σ_v d_tuv Z_v[k]

X, Y and Z are Hermite Gaussians along one axis, times the spacing. The sums are taken from the
inside out, so a grid point costs one multiplication for each degree. The innermost loop runs over
j, on one vector of k in two planes of i and up to four values of u, all in registers.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.hermite import kernel_position
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.functions import exp
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, add, get, lane_numbers, maximum, peek, put, splat, total

_Pair = tuple[Vector, Vector]
_Place = tuple[int, int, int, int, int, int]  # degree, u, i, first j, stop, vector of k


class Tables(NamedTuple):
    """Of one member, or with one more axis of a batch. A side is that of the longest box."""

    factors: Floats  # (3, degrees, side): X, Y and Z
    mixed: Floats  # (degrees of u, degrees of t, side): Σ_v d_tuv Z_v, or its transpose


@inner
def tables_of(batch: Tables, member: int) -> Tables:
    return Tables(batch.factors[member], batch.mixed[member])


@inner
def mix(tables: Tables, box: Ints, degree: int, density: Floats, row: int) -> None:
    degrees, vectors = tables.mixed.shape[0], tables.mixed.shape[2] // LANES
    for u in range(degree + 1):
        for t in range(degree - u + 1):
            for v in range((box[2, 1] - box[2, 0]) // LANES):
                value = splat(0.0)
                for n in range(degree - u - t + 1):
                    z = get(tables.factors, (2 * degrees + n) * vectors + v)
                    value += z * peek(density, row + kernel_position(t, u, n))
                put(tables.mixed, (u * degrees + t) * vectors + v, value)


@inner
def unmix(tables: Tables, box: Ints, degree: int, out: Floats, row: int) -> None:
    """The transpose of `mix`. It leaves `mixed` zero for the next member."""
    degrees, vectors = tables.mixed.shape[0], tables.mixed.shape[2] // LANES
    length = (box[2, 1] - box[2, 0]) // LANES
    for u in range(degree + 1):
        for t in range(degree - u + 1):
            at = (u * degrees + t) * vectors
            for n in range(degree - u - t + 1):
                value = splat(0.0)
                for v in range(length):
                    z = get(tables.factors, (2 * degrees + n) * vectors + v)
                    value += z * get(tables.mixed, at + v)
                out[np.uint64(row + kernel_position(t, u, n))] = total(value)
            for v in range(length):
                put(tables.mixed, at + v, 0.0)


@inner
def fill_factors(sphere: Floats, box: Ints, spacing: float, degree: int, out: Floats) -> None:
    """Λ_(t+1) = 2p ((x − P) Λ_t − t Λ_(t−1)), from the first point of the box on."""
    p, vectors = 1 / sphere[4], out.shape[2] // LANES
    norm = spacing * math.sqrt(p / math.pi)
    for axis in range(3):
        first, stop = box[axis, 0], box[axis, 1]
        for v in range((stop - first + LANES - 1) // LANES):
            x = lane_numbers(first + v * LANES - sphere[axis]) * spacing
            below, here = splat(0.0), exp(maximum(x * x * -p, -150.0)) * norm
            at = axis * out.shape[1] * vectors + v
            put(out, at, here)
            for t in range(degree):
                below, here = here, (x * here - below * float(t)) * (2 * p)
                put(out, at + (t + 1) * vectors, here)


@inner
def _along_x(tables: Tables, degree: int, u: int, i: int, v: int) -> _Pair:
    """Σ_t X_t Σ_v d_tuv Z_v, in planes i and i + 1."""
    degrees, _, side = tables.mixed.shape
    even = odd = splat(0.0)
    for t in range(degree - u + 1):
        mixed = get(tables.mixed, (u * degrees + t) * (side // LANES) + v)
        even += mixed * peek(tables.factors, t * side + i)
        odd += mixed * peek(tables.factors, t * side + i + 1)
    return even, odd


@inner
def _back_along_x(tables: Tables, degree: int, u: int, i: int, v: int, sums: _Pair) -> None:
    degrees, _, side = tables.mixed.shape
    for t in range(degree - u + 1):
        x = t * side + i
        value = sums[0] * peek(tables.factors, x) + sums[1] * peek(tables.factors, x + 1)
        add(tables.mixed, (u * degrees + t) * (side // LANES) + v, value)


@inner
def _add_term(sums: _Pair, values: _Pair, factor: float) -> _Pair:
    return sums[0] + values[0] * factor, sums[1] + values[1] * factor


@inner
def _spread_column(field: Floats, at: int, tables: Tables, place: _Place, terms: int) -> None:
    """`terms` is a constant at each call, so that the tests on it are compiled away."""
    degree, u, i, first, stop, v = place
    row, (_, degrees, side) = field.shape[2] // LANES, tables.factors.shape
    plane, y = row * field.shape[1], (degrees + u) * side
    a = b = c = d = _along_x(tables, degree, u, i, v)
    if terms > 1:
        b = _along_x(tables, degree, u + 1, i, v)
    if terms > 2:
        c = _along_x(tables, degree, u + 2, i, v)
    if terms > 3:
        d = _along_x(tables, degree, u + 3, i, v)
    for j in range(y + first, y + stop):
        sums = _add_term((get(field, at), get(field, at + plane)), a, peek(tables.factors, j))
        if terms > 1:
            sums = _add_term(sums, b, peek(tables.factors, j + side))
        if terms > 2:
            sums = _add_term(sums, c, peek(tables.factors, j + 2 * side))
        if terms > 3:
            sums = _add_term(sums, d, peek(tables.factors, j + 3 * side))
        put(field, at, sums[0])
        put(field, at + plane, sums[1])
        at += row


@inner
def _gather_column(field: Floats, at: int, tables: Tables, place: _Place, terms: int) -> None:
    degree, u, i, first, stop, v = place
    row, (_, degrees, side) = field.shape[2] // LANES, tables.factors.shape
    plane, y = row * field.shape[1], (degrees + u) * side
    a = b = c = d = splat(0.0), splat(0.0)
    for j in range(y + first, y + stop):
        values = get(field, at), get(field, at + plane)
        a = _add_term(a, values, peek(tables.factors, j))
        if terms > 1:
            b = _add_term(b, values, peek(tables.factors, j + side))
        if terms > 2:
            c = _add_term(c, values, peek(tables.factors, j + 2 * side))
        if terms > 3:
            d = _add_term(d, values, peek(tables.factors, j + 3 * side))
        at += row
    _back_along_x(tables, degree, u, i, v, a)
    if terms > 1:
        _back_along_x(tables, degree, u + 1, i, v, b)
    if terms > 2:
        _back_along_x(tables, degree, u + 2, i, v, c)
    if terms > 3:
        _back_along_x(tables, degree, u + 3, i, v, d)


@inner
def _column(
    field: Floats, at: int, tables: Tables, place: _Place, terms: int, gather: bool
) -> None:
    if gather:
        _gather_column(field, at, tables, place, terms)
    else:
        _spread_column(field, at, tables, place, terms)


@inner
def _chord(sphere: Floats, box: Ints, axis: int, radius: float) -> tuple[int, int]:
    """The points within `radius` of the centre along an axis, from the first of the box."""
    first = max(math.ceil(sphere[axis] - radius), box[axis, 0])
    stop = min(math.floor(sphere[axis] + radius) + 1, box[axis, 1])
    return first - box[axis, 0], stop - box[axis, 0]


@inner
def visit_planes(
    field: Floats, i: int, tables: Tables, sphere: Floats, box: Ints, degree: int, gather: bool
) -> None:
    """Spread onto planes i and i + 1, or gather from them: the square around the sphere's disc.

    The constants are cast so that numba types one `_column` for all four, which LLVM then copies.
    """
    height = max(abs(i + 0.5 - sphere[0]) - 0.5, 0.0)
    radius = math.sqrt(max(sphere[3] ** 2 - height**2, 0.0))
    (j, end), (k, stop) = _chord(sphere, box, 1, radius), _chord(sphere, box, 2, radius)
    at = ((i * field.shape[1] + box[1, 0] + j) * field.shape[2] + box[2, 0]) // LANES
    for u in range(0, degree + 1, 4):
        for v in range(k // LANES, (stop + LANES - 1) // LANES):
            place = np.int64(degree), u, i - box[0, 0], j, end, v
            if degree - u > 2:
                _column(field, at + v, tables, place, np.int64(4), gather)
            elif degree - u == 2:
                _column(field, at + v, tables, place, np.int64(3), gather)
            elif degree - u == 1:
                _column(field, at + v, tables, place, np.int64(2), gather)
            else:
                _column(field, at + v, tables, place, np.int64(1), gather)
