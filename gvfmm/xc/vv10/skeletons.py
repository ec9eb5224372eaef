"""A few points of a cluster that stand for all of it.

VV10's kernel is smooth in z = (x, y, z, ln ω, ln κ), even at R = 0. So its values at a cluster's
points can be interpolated from those at a skeleton, and the cluster's charges moved there by the
transpose. The interpolation is by the model kernel k = (1 + |Δz|²)⁻², with z in units of the
lengths over which the true one changes.

A pivoted Cholesky factorisation k = L Lᵀ picks the skeleton. What it leaves of the diagonal bounds
the square of each point's error. The next pivot is the point whose error matters most.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats, Ints, aligned_empty
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, get, peek, put, splat, total, where_less

# The rows of an array of points. The first five are z.
OMEGA, KAPPA, CHARGE, IMPORTANCE, ROWS = 3, 4, 5, 6, 7

_LOG_LENGTH = 6.0  # of ln ω and ln κ, in which the kernel has its poles π off the real axis
_BLOCK = 4 * LANES  # points whose sums stay in registers
_NOISE = 2e-14  # of the diagonal, which starts at 1
_MOST = 0.85  # of a cluster: a larger skeleton saves too little
_WORK = 4e8  # points times rank²: the most that one skeleton may cost


class Skeleton(NamedTuple):
    points: Floats  # (ROWS, rank)
    triangle: Floats | None  # their rows of L, packed. None if they are the whole cluster
    length: float  # bohr


def find_skeleton(cluster: Floats, length: float, allowed: float) -> Skeleton:
    """`allowed` bounds the root of Σ (importance × error)² for a function of norm 1."""
    count, importance = cluster.shape[1], cluster[IMPORTANCE]
    if allowed**2 > _NOISE * np.einsum("i,i", importance, importance):
        rows, most = _scaled(cluster, length), int(min(_MOST * count, math.sqrt(_WORK / count)))
        factor = aligned_empty(rows.shape[1] // _BLOCK, most, _BLOCK)
        pivots, work = np.empty(most, np.int64), np.empty(rows.shape[1])
        rank = _factorise(rows, allowed**2, factor, pivots, work, np.empty(most))
        if rank >= 0:
            points = np.take(cluster, pivots[:rank], axis=1)
            triangle = np.empty(rank * (rank + 1) // 2)
            _move_charges(rows, factor, pivots, triangle, points, work)
            return Skeleton(points, triangle, length)
    return Skeleton(cluster, None, length)


def interpolate(skeleton: Skeleton, values: Floats, cluster: Floats) -> Floats:
    """From three rows of `values` at the skeleton, which are overwritten, to the cluster."""
    if skeleton.triangle is None:
        return values
    rows, pivots = (_scaled(points, skeleton.length) for points in (cluster, skeleton.points))
    out = np.empty((3, rows.shape[1]))
    _interpolate(rows, pivots, skeleton.triangle, values, out)
    return out[:, : cluster.shape[1]]


def _scaled(points: Floats, length: float) -> Floats:
    """In the model kernel's units, and filled to whole blocks with points that do not matter."""
    count = points.shape[1]
    rows = np.zeros((ROWS, count + -count % _BLOCK))
    rows[:, :count] = points
    rows[:OMEGA] /= length
    rows[OMEGA:CHARGE] /= _LOG_LENGTH
    return rows


@inner
def _model(rows: Floats, v: int, others: Floats, point: int) -> Vector:
    """Between vector `v` of `rows` and one of the `others`."""
    square, apart = splat(1.0), rows.shape[1] // LANES
    for k in range(CHARGE):
        step = get(rows, k * apart + v) - peek(others, k * others.shape[1] + point)
        square += step * step
    return 1.0 / (square * square)


@kernel
def _factorise(
    rows: Floats, allowed: float, factor: Floats, pivots: Ints, left: Floats, own: Floats
) -> int:
    """Returns the rank, or −1 if `pivots` has too few places. `factor` is (blocks, rank, BLOCK)."""
    most = len(pivots)
    for point in range(len(left)):
        left[point] = 1.0
    for rank in range(most + 1):
        pivot, worst, error = 0, 0.0, 0.0
        for point in range(len(left)):
            part = peek(left, point) * peek(rows, IMPORTANCE * len(left) + point) ** 2
            error += part
            if part > worst:
                pivot, worst = point, part
        if error <= allowed:
            return rank
        if rank == most:
            break
        pivots[rank], scale = pivot, 1 / math.sqrt(left[pivot])
        for k in range(rank):
            own[k] = factor[pivot // _BLOCK, k, pivot % _BLOCK]
        for block in range(len(factor)):
            at, a, b, c, d = 4 * block * most, splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for k in range(rank):
                x = peek(own, k)
                a, b = a + get(factor, at + 4 * k) * x, b + get(factor, at + 4 * k + 1) * x
                c, d = c + get(factor, at + 4 * k + 2) * x, d + get(factor, at + 4 * k + 3) * x
            for i, known in enumerate((a, b, c, d)):
                column = (_model(rows, 4 * block + i, rows, pivot) - known) * scale
                put(factor, at + 4 * rank + i, column)
                rest = get(left, 4 * block + i) - column * column
                put(left, 4 * block + i, where_less(_NOISE, rest, rest, 0.0))
        left[pivot], factor[pivot // _BLOCK, rank, pivot % _BLOCK] = 0.0, 1 / scale
    return -1


@kernel
def _move_charges(
    rows: Floats, factor: Floats, pivots: Ints, triangle: Floats, points: Floats, work: Floats
) -> None:
    """Fill `triangle`, and give the skeleton's `points` the charges and importance of all."""
    rank, apart = points.shape[1], rows.shape[1] // LANES
    for i in range(rank):
        for k in range(i + 1):
            triangle[i * (i + 1) // 2 + k] = factor[pivots[i] // _BLOCK, k, pivots[i] % _BLOCK]
    for row in (CHARGE, IMPORTANCE):
        for k in range(rank):
            dot = splat(0.0)
            for v in range(apart):
                at = 4 * (v // 4 * len(pivots) + k) + v % 4
                dot += get(factor, at) * get(rows, row * apart + v)
            work[k] = total(dot)
        _solve_upper(triangle, work, rank)
        for k in range(rank):
            points[row, k] = work[k] if row == CHARGE else max(abs(work[k]), points[row, k])


@inner
def _solve_upper(triangle: Floats, x: Floats, rank: int) -> None:
    """In place, with the transpose of a packed lower triangle."""
    for i in range(rank - 1, -1, -1):
        first = i * (i + 1) // 2
        x[i] = value = x[i] / triangle[first + i]
        for k in range(i):
            x[k] -= peek(triangle, first + k) * value


@kernel
def _interpolate(
    rows: Floats, pivots: Floats, triangle: Floats, values: Floats, out: Floats
) -> None:
    rank, apart = values.shape[1], rows.shape[1] // LANES
    for i in range(rank):
        first, a, b, c = i * (i + 1) // 2, values[0, i], values[1, i], values[2, i]
        for k in range(i):
            x = peek(triangle, first + k)
            a, b = a - x * peek(values, k), b - x * peek(values, rank + k)
            c -= x * peek(values, 2 * rank + k)
        x = triangle[first + i]
        values[0, i], values[1, i], values[2, i] = a / x, b / x, c / x
    for row in range(3):
        _solve_upper(triangle, values[row], rank)
    for v in range(apart):
        plain = by_kappa = by_omega = splat(0.0)
        for k in range(rank):
            model = _model(rows, v, pivots, k)
            plain += model * peek(values, k)
            by_kappa += model * peek(values, rank + k)
            by_omega += model * peek(values, 2 * rank + k)
        put(out, v, plain)
        put(out, apart + v, by_kappa)
        put(out, 2 * apart + v, by_omega)
