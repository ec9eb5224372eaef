"""The fraction of a point that belongs to its atom A (Becke, J. Chem. Phys. 88, 2547).

    fraction = P_A / Σ_B P_B,   P_B = Π_C s(ν_BC),   ν = μ + a_BC (1 − μ²),   μ = (r_B − r_C) / R_BC

Every factor is at most 1, and with the nearest atoms first most cells P_B are seen to be
negligible after a few. A product also ends where all remaining factors are close enough to 1:
1 + ν ≤ κ r_B / (r_B + r_C) for r_B ≤ r_C, with κ = 2 + 4 max |a|. With B and C exchanged this
bounds the factors of a distant cell, so beyond some distance no cell is looked at.

Laqua, Kussmann and Ochsenfeld (J. Chem. Phys. 149, 204111) let R level off at `LAQUA_LIMIT`, and
clip μ to ±1. That only moves μ away from zero, so these bounds still hold. And a factor is then
exactly 0 or 1 where r_B and r_C differ by the limit.
"""

from typing import Any

import numpy as np

from gvfmm.grid.nearby import (
    BECKE,
    LAQUA,
    LAQUA_LIMIT,
    POINTS,
    STRATMANN,
    TINY,
    VECTORS,
    Cells,
    Nearby,
    rank_atoms,
)
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import Vector, get, largest, maximum, peek, put, splat, where_less
from gvfmm.machine.threads import Share

_STRIDE = 4  # factors before the first test; later tests lie further apart
SHIELDS = 12  # nearest atoms whose factors bound the distant cells
NEGLIGIBLE = 1e-13  # what leaving out one cell, or the end of one product, may do to a fraction
ROUNDING = 1e-15  # of a step, which is a difference from ½
_EDGE = 0.64  # of Stratmann's step (Chem. Phys. Lett. 257, 213, Eq. 14)
_TAIL = 1.5**7 / 2  # Becke's step has 1 − s(ν) ≤ _TAIL (1 + ν)⁸


@kernel
def fractions(
    cells: Cells, coords: Floats, groups: Ints, owner: Ints, near: Nearby, out: Floats, share: Share
) -> None:
    """Fill `out` at the points of `groups` (groups, POINTS). Each group has one atom as `owner`."""
    count = len(groups)
    for group in range(count * share.rank // share.size, count * (share.rank + 1) // share.size):
        if share.stop[0]:
            return
        rank_atoms(cells, coords, groups[group], owner[groups[group, 0]], near)
        for v in range(0, VECTORS, 2):
            first, second = _two_vectors(cells, near, owner[groups[group, 0]], v)
            put(near.points, v, first)
            put(near.points, v + 1, second)
        for k in range(POINTS):
            out[groups[group, k]] = near.points[0, k]


@inner
def _two_vectors(cells: Cells, near: Nearby, owner: int, v: int) -> tuple[Vector, Vector]:
    """The cells are taken nearest first, except that the owner's is second.

    With the sum S so far, an error δ in a cell changes the fraction by at most δ / S if it is the
    owner's, and δ P_A / S² otherwise.
    """
    own_a = own_b = splat(0.0)
    sum_a = sum_b = splat(TINY)
    effect_a = effect_b = splat(1 / TINY)
    test = 2 * SHIELDS
    for turn in range(near.ranks[0] + 1):
        if turn == test:
            a, b = ceiling(cells, near, turn - 1, v), ceiling(cells, near, turn - 1, v + 1)
            if largest(maximum(a * effect_a, b * effect_b)) < NEGLIGIBLE:
                break
            test += test // 2
        atom = owner if turn == 1 else near.atom[max(turn - 1, 0)]
        if (atom == owner) != (turn == 1):
            continue
        a, b = cell(cells, near, atom, v, effect_a, effect_b)
        if turn == 1:
            own_a, own_b = a, b
            if largest(a + b) == 0:
                break
        if largest(a + b) > 0:
            sum_a, sum_b = sum_a + a, sum_b + b
            effect_a = (own_a / sum_a if turn else splat(1.0)) / sum_a
            effect_b = (own_b / sum_b if turn else splat(1.0)) / sum_b
    return own_a / sum_a, own_b / sum_b


@inner
def ceiling(cells: Cells, near: Nearby, rank: int, v: int) -> Vector:
    """A bound on every cell from `rank` on, which is at least `SHIELDS`."""
    product, beyond = splat(1.0), near.closest[rank]
    for k in range(SHIELDS):
        own = get(near.distance, near.atom[k] * VECTORS + v)
        nu = where_less(own, beyond, 1.0 - own * cells.kappa / (own + beyond), -1.0)
        if cells.scheme == LAQUA:
            nu = where_less(own, beyond - LAQUA_LIMIT, 1.0, nu)
        product *= step(nu, 0.0, cells.scheme)
    return product


@inner
def cell(
    cells: Cells, near: Nearby, atom: int, v: int, effect_a: Vector, effect_b: Vector
) -> tuple[Vector, Vector]:
    """P at two vectors of points, to within `NEGLIGIBLE` over the `effect` that an error has."""
    atoms, distance = near.ranks[0], near.distance
    from_a, from_b = get(distance, atom * VECTORS + v), get(distance, atom * VECTORS + v + 1)
    reach, magnified = end_of_product(cells, largest(maximum(from_a, from_b)))
    a = b = splat(1.0)
    rank = 0
    while rank < atoms and near.closest[rank] <= reach:
        stop = min(rank + _STRIDE + rank // 2, atoms)
        if cells.scheme == STRATMANN:  # each kind of step gets a loop of its own
            a, b = _factors(cells, near, atom, v, range(rank, stop), a, b, STRATMANN)
        elif cells.scheme == LAQUA:
            a, b = _factors(cells, near, atom, v, range(rank, stop), a, b, LAQUA)
        else:
            a, b = _factors(cells, near, atom, v, range(rank, stop), a, b, BECKE)
        rank = stop
        a, b = where_less(a, TINY, 0.0, a), where_less(b, TINY, 0.0, b)
        effect = largest(maximum(a * effect_a, b * effect_b))
        if effect < NEGLIGIBLE:
            return splat(0.0), splat(0.0)
        if effect * magnified * near.tail[rank] < NEGLIGIBLE:
            break
    return a, b


@inner
def end_of_product(cells: Cells, farthest: float) -> tuple[float, float]:
    """For a cell whose atom is within `farthest` of the points.

    Returns the distance beyond which every atom's factor is 1, and what turns `Nearby.tail` into a
    bound on how far the remaining factors are from 1.
    """
    if cells.scheme == STRATMANN:
        return farthest * (cells.kappa / (1 - _EDGE) - 1), 1 / TINY
    reach = farthest + LAQUA_LIMIT if cells.scheme == LAQUA else np.inf
    return reach, _TAIL * (cells.kappa * farthest) ** 8


@inner
def _factors(
    cells: Cells,
    near: Nearby,
    atom: int,
    v: int,
    ranks: range,
    a: Vector,
    b: Vector,
    scheme: Any,
) -> tuple[Vector, Vector]:
    atoms, distance = len(cells.centres), near.distance
    from_a, from_b = get(distance, atom * VECTORS + v), get(distance, atom * VECTORS + v + 1)
    for k in ranks:
        other = peek(near.atom, k)
        pair, at = 2 * (atom * atoms + other), other * VECTORS + v
        inverse, adjust = peek(cells.pairs, pair), peek(cells.pairs, pair + 1)
        a *= step((from_a - get(distance, at)) * inverse, adjust, scheme)
        b *= step((from_b - get(distance, at + 1)) * inverse, adjust, scheme)
    return a, b


@inner
def step(mu: Vector, adjust: float, scheme: Any) -> Vector:
    """The factor s."""
    mu = _clip(mu) if scheme == LAQUA else mu
    nu = mu + (1.0 - mu * mu) * adjust
    if scheme == STRATMANN:
        x = _clip(nu * (1 / _EDGE))
        square = x * x
        return 0.5 - x * (35 / 32 - square * (35 / 32 - square * (21 / 32 - square * (5 / 32))))
    # Three times f = ν (3 − ν²) / 2, carried as 2 f, 16 f and 8192 f to save the halving
    nu = nu * (3.0 - nu * nu)
    nu = nu * (12.0 - nu * nu)
    return 0.5 - nu * (768.0 - nu * nu) * 2.0**-14


@inner
def step_slope(mu: Vector, adjust: float, scheme: Any) -> Vector:
    """ds/dμ."""
    mu = _clip(mu) if scheme == LAQUA else mu
    nu, stretch = mu + (1.0 - mu * mu) * adjust, 1.0 - mu * (2 * adjust)
    if scheme == STRATMANN:
        x = _clip(nu * (1 / _EDGE))
        rest = 1.0 - x * x
        return rest * rest * rest * stretch * (-35 / 32 / _EDGE)
    once = nu * (3.0 - nu * nu)
    twice = once * (12.0 - once * once)
    slopes = (1.0 - nu * nu) * (4.0 - once * once) * (256.0 - twice * twice)
    return slopes * stretch * (-27 * 2.0**-14)


@inner
def step_curvature(mu: Vector, adjust: float, scheme: Any) -> Vector:
    """d²s/dμ²."""
    mu = _clip(mu) if scheme == LAQUA else mu
    x = mu + (1.0 - mu * mu) * adjust
    first, second = 1.0 - mu * (2 * adjust), splat(-2 * adjust)
    if scheme == STRATMANN:
        x, first, second = _clip(x * (1 / _EDGE)), first * (1 / _EDGE), second * (1 / _EDGE)
        rest = 1.0 - x * x
        return rest * rest * (rest * second - x * first * first * 6.0) * (-35 / 32)
    for _ in range(3):
        slope = 1.5 - x * x * 1.5
        first, second = slope * first, slope * second - x * first * first * 3.0
        x = x * (1.5 - x * x * 0.5)
    return second * -0.5


@inner
def _clip(x: Vector) -> Vector:
    return maximum(where_less(x, 1.0, x, 1.0), -1.0)
