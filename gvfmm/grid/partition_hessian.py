"""The first and second derivatives of the weights, at points that move with their atom A.

With L_B = ln P_B, π_B = P_B / Σ P and m = Σ π_B dL_B (see `partition.py` for the cells P),

    d ln w = dL_A − m        d² ln w = Σ_B (δ_AB − π_B) d²L_B − Σ_B π_B dL_B dL_Bᵀ + m mᵀ

An *entry* is a cell at a point where it matters. Each cell's entries fill whole vectors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import cdist

from gvfmm.gaussians.moving import carried_by
from gvfmm.grid.nearby import LAQUA, TINY, Cells
from gvfmm.grid.partition import ROUNDING, step, step_curvature, step_slope
from gvfmm.grid.weights import levelled
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, aligned_zeros, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import (
    Vector,
    add,
    get,
    largest,
    maximum,
    put,
    splat,
    sqrt,
    total,
    where_less,
)

# Vectors of work space for a pair of atoms, each over their six coordinates: the unit vectors from
# the point, dμ, and the sums over the entries of s′/s dμ and of the other terms of the block.
_UNIT, _D_MU, _FIRST, _BLOCK, _WORK = 0, 6, 12, 18, 54


class Entries(NamedTuple):
    start: Ints  # (atoms + 1): each cell's first vector
    points: Floats  # (3, entries)
    factors: Floats  # w f (δ_AB − π_B); zero where an entry only fills a vector
    logarithms: Floats  # (atoms, 3, entries): dL


class Partition:
    """The derivatives for these `cells`."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        apart = cdist(cells.centres, cells.centres) + np.eye(len(cells.centres))
        _, first, second = levelled(apart) if cells.scheme == LAQUA else (apart, 1.0, 0.0)
        # The second derivative of R_BC by B is [0] + [1] (B − C)(B − C)ᵀ, and the first [0] (B − C)
        self.bends = np.dstack([first / apart, (second - first / apart) / apart**2])

    def differentiate(
        self, owner: int, points: Floats, amounts: Floats, negligible: float
    ) -> tuple[Floats, Floats]:
        """d ln w, (atoms, 3, points), and the Hessian of Σ w f at fixed f. `amounts` are w f.

        A cell is left out at a point where its part of the amount is `negligible`.
        """
        atoms, count = len(self.cells.centres), len(amounts)
        fractions = aligned_empty(atoms, count)
        _fill_cells(self.cells, cdist(self.cells.centres, points.T), fractions)
        fractions /= fractions.sum(axis=0) + TINY
        is_owner = np.arange(atoms)[:, None] == owner
        cell, point = np.nonzero((fractions * np.abs(amounts) > negligible) | is_owner)
        counts = np.bincount(cell, minlength=atoms)
        start = starts(-(-counts // LANES))
        entry = LANES * start[cell] + np.arange(len(cell)) - starts(counts)[cell]
        size = LANES * start[-1]
        shares, excess, place = np.zeros(size), np.zeros(size), np.zeros(size, int)
        shares[entry], place[entry] = fractions[cell, point], point
        excess[entry] = (cell == owner) - shares[entry]

        logarithms, hessian = aligned_zeros(atoms, 3, size), np.zeros((atoms, 3, atoms, 3))
        entries = Entries(start, points.take(place, axis=1), excess * amounts[place], logarithms)
        _differentiate(self.cells, self.bends, entries, aligned_empty(_WORK, LANES), hessian)
        rows = np.ascontiguousarray(logarithms.reshape(-1, size).T, np.float32)
        by_point = sparse.csr_array((excess, (place, np.arange(size))), (count, size), np.float32)
        slopes = by_point @ rows
        mean = rows[LANES * start[owner] :][:count] - slopes
        products = _gram(slopes, amounts) + _gram(mean, amounts)
        products -= _gram(rows, shares * amounts[place])
        slopes = slopes.T.reshape(atoms, 3, count).astype(float)
        slopes[owner] -= slopes.sum(axis=0)
        return slopes, carried_by(owner, hessian + products.reshape(hessian.shape))


def _gram(rows: NDArray, factors: Floats) -> Floats:
    return rows.T @ (rows * factors.astype(rows.dtype)[:, None])


@kernel
def _fill_cells(cells: Cells, distance: Floats, out: Floats) -> None:
    atoms, vectors = len(out), out.shape[1] // LANES
    for b in range(atoms):
        for v in range(vectors):
            put(out[b], v, splat(1.0))
        for c in range(atoms):
            inverse, adjust, most = cells.pairs[b, c, 0], cells.pairs[b, c, 1], splat(0.0)
            for v in range(vectors):
                mu = (get(distance[b], v) - get(distance[c], v)) * inverse
                product = get(out[b], v) * step(mu, adjust, cells.scheme)
                put(out[b], v, where_less(product, TINY, 0.0, product))
                most = maximum(most, product)
            if largest(most) < TINY:
                break


@kernel
def _differentiate(
    cells: Cells, bends: Floats, entries: Entries, work: Floats, hessian: Floats
) -> None:
    for b in range(len(bends)):
        for c in range(len(bends) if entries.start[b] < entries.start[b + 1] else 0):
            if c != b:
                _add_factor(cells, bends[b, c], entries, (b, c), work, hessian)


@inner
def _add_factor(
    cells: Cells, bend: Floats, entries: Entries, pair: tuple[int, int], work: Floats, out: Floats
) -> None:
    """That of one other atom in a cell: R d²μ = d²r_B − d²r_C − dμ dRᵀ − dR dμᵀ − μ d²R."""
    b, c = pair
    inverse, adjust = cells.pairs[b, c, 0], cells.pairs[b, c, 1]
    for k in range(_FIRST, _WORK):
        put(work, k, splat(0.0))
    of_mu = of_b = of_c = splat(0.0)
    for v in range(entries.start[b], entries.start[b + 1]):
        from_b = _directions(entries.points, v, cells.centres[b], work, _UNIT)
        from_c = _directions(entries.points, v, cells.centres[c], work, _UNIT + 3)
        mu = (from_b - from_c) * inverse
        reciprocal = 1.0 / maximum(step(mu, adjust, cells.scheme), ROUNDING)
        slope = step_slope(mu, adjust, cells.scheme) * reciprocal
        curvature = step_curvature(mu, adjust, cells.scheme) * reciprocal - slope * slope
        first, second = slope * get(entries.factors, v), curvature * get(entries.factors, v)
        across = first * inverse / from_b, first * -inverse / from_c  # d²r is (1 − u uᵀ) / r
        of_mu, of_b, of_c = of_mu + first * mu, of_b + across[0], of_c + across[1]
        for i in range(6):
            side, unit = i // 3, get(work, _UNIT + i)
            d_mu = (unit * (1.0 - 2 * side) - mu * (bend[0] * _apart(cells, pair, i))) * inverse
            put(work, _D_MU + i, d_mu)
            add(entries.logarithms[pair[side], i % 3], v, slope * d_mu)
            add(work, _FIRST + i, first * d_mu)
            for j in range(i + 1):
                term = second * d_mu * get(work, _D_MU + j)
                if j // 3 == side:
                    term -= across[side] * unit * get(work, _UNIT + j)
                add(work, _BLOCK + 6 * i + j, term)
    for i in range(6):
        for j in range(6):
            x, y = _apart(cells, pair, i), _apart(cells, pair, j)
            unit = (i % 3 == j % 3) * (1.0 if i // 3 == j // 3 else -1.0)
            of_r = (get(work, _FIRST + i) * y + get(work, _FIRST + j) * x) * bend[0]
            of_r += of_mu * (bend[0] * unit + bend[1] * x * y)
            term = get(work, _BLOCK + 6 * max(i, j) + min(i, j)) - of_r * inverse
            if i == j:
                term += of_b if i < 3 else of_c
            out[pair[i // 3], i % 3, pair[j // 3], j % 3] += total(term)


@inner
def _apart(cells: Cells, pair: tuple[int, int], i: int) -> float:
    """B − C for the first three coordinates, and C − B for the others."""
    return cells.centres[pair[i // 3], i % 3] - cells.centres[pair[1 - i // 3], i % 3]


@inner
def _directions(points: Floats, v: int, centre: Floats, work: Floats, at: int) -> Vector:
    """Store the unit vectors from the points to a centre, and return their distances."""
    square = splat(TINY)
    for axis in range(3):
        apart = centre[axis] - get(points[axis], v)
        put(work, at + axis, apart)
        square += apart * apart
    distance = sqrt(square)
    reciprocal = 1.0 / distance
    for axis in range(3):
        put(work, at + axis, get(work, at + axis) * reciprocal)
    return distance
