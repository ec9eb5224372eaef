"""The derivative of Σ_points w f by the nuclei, at fixed f, as each point moves with its atom A.

    d ln w = Σ_B (δ_AB − P_B / Σ P) Σ_C (s′/s)_BC dμ_BC,   dμ = (dr_B − dr_C − μ dR_BC) / R_BC

The cells are found as in `partition.py`, but only as accurately as each point's w f demands. A
second pass over the factors of those that matter gathers the coefficient of each dr.
"""

from typing import Any, NamedTuple

from gvfmm.grid.nearby import (
    BECKE,
    LAQUA,
    POINTS,
    STRATMANN,
    TINY,
    VECTORS,
    Cells,
    Nearby,
    make_nearby,
    rank_atoms,
)
from gvfmm.grid.partition import (
    NEGLIGIBLE,
    ROUNDING,
    SHIELDS,
    ceiling,
    cell,
    end_of_product,
    step,
    step_slope,
)
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import Vector, add, get, largest, maximum, peek, put, splat, total
from gvfmm.machine.threads import Share


class Groups(NamedTuple):
    """Neighbouring points of one atom."""

    coords: Floats  # (points, 3)
    members: Ints  # (groups, POINTS)
    amounts: Floats  # (groups, POINTS): w f, and zero where a point only fills the group
    owner: Ints  # by group
    allowed: float  # the amount that one cell, or the end of one product, may misplace at a point


class Pulls(NamedTuple):
    """One thread's work space. Both arrays have a row for each atom, and are indexed by rank."""

    near: Nearby
    cells: Floats  # (atoms, POINTS): P
    by_distance: Floats  # (atoms, POINTS): the coefficient of dr; zero between groups


def make_pulls(atoms: int) -> Pulls:
    return Pulls(make_nearby(atoms), aligned_zeros(atoms, POINTS), aligned_zeros(atoms, POINTS))


@kernel
def add_gradient(
    cells: Cells, stretch: Floats, groups: Groups, work: Pulls, gradient: Floats, share: Share
) -> None:
    """Add to `gradient` (atoms, 3). `stretch` (atoms, atoms) is d R_BC / d|B − C| over |B − C|."""
    count = len(groups.owner)
    for group in range(count * share.rank // share.size, count * (share.rank + 1) // share.size):
        if share.stop[0]:
            return
        rank_atoms(cells, groups.coords, groups.members[group], groups.owner[group], work.near)
        used = 0
        for v in range(0, VECTORS, 2):
            used = max(used, _two_vectors(cells, stretch, groups, group, v, work, gradient))
        _move_points(cells.centres, groups.owner[group], used, work, gradient)


@inner
def _two_vectors(
    cells: Cells, stretch: Floats, groups: Groups, group: int, v: int, work: Pulls, gradient: Floats
) -> int:
    """Returns how many ranks of `by_distance` it has used."""
    amount_a = get(groups.amounts, group * VECTORS + v)
    amount_b = get(groups.amounts, group * VECTORS + v + 1)
    unit = NEGLIGIBLE / groups.allowed
    found, sum_a, sum_b = _find_cells(
        cells, work, v, _size(amount_a) * unit, _size(amount_b) * unit
    )
    part_a, part_b, used = amount_a / sum_a, amount_b / sum_b, 0
    for rank in range(work.near.ranks[0]):
        is_owner = work.near.atom[rank] == groups.owner[group]
        if rank >= found and not is_owner:
            continue
        a, b = (amount_a, amount_b) if is_owner else (splat(0.0), splat(0.0))
        if rank < found:
            a -= part_a * get(work.cells, rank * VECTORS + v)
            b -= part_b * get(work.cells, rank * VECTORS + v + 1)
        size = largest(maximum(_size(a), _size(b)))
        if size == 0:
            continue
        stop = _last_factor(cells, work.near, rank, v, size / groups.allowed)
        if cells.scheme == STRATMANN:  # each kind of step gets a loop of its own
            _pull(cells, stretch, work, rank, stop, v, a, b, gradient, STRATMANN)
        elif cells.scheme == LAQUA:
            _pull(cells, stretch, work, rank, stop, v, a, b, gradient, LAQUA)
        else:
            _pull(cells, stretch, work, rank, stop, v, a, b, gradient, BECKE)
        used = max(used, stop, rank + 1)
    return used


@inner
def _find_cells(
    cells: Cells, work: Pulls, v: int, need_a: Vector, need_b: Vector
) -> tuple[int, Vector, Vector]:
    """Fill in the first ranks of `work.cells`. Returns how many, and their sums."""
    sum_a = sum_b = splat(TINY)
    effect_a, effect_b = need_a / sum_a, need_b / sum_b
    test = SHIELDS
    for rank in range(work.near.ranks[0]):
        if rank == test:
            a, b = ceiling(cells, work.near, rank, v), ceiling(cells, work.near, rank, v + 1)
            if largest(maximum(a * effect_a, b * effect_b)) < NEGLIGIBLE:
                return rank, sum_a, sum_b
            test += test // 2
        a, b = cell(cells, work.near, work.near.atom[rank], v, effect_a, effect_b)
        put(work.cells, rank * VECTORS + v, a)
        put(work.cells, rank * VECTORS + v + 1, b)
        if largest(a + b) > 0:
            sum_a, sum_b = sum_a + a, sum_b + b
            effect_a, effect_b = need_a / sum_a, need_b / sum_b
    return work.near.ranks[0], sum_a, sum_b


@inner
def _last_factor(cells: Cells, near: Nearby, rank: int, v: int, size: float) -> int:
    """The rank from which a cell's factors do not matter, if its coefficient has this `size`."""
    at = near.atom[rank] * VECTORS + v
    farthest = largest(maximum(get(near.distance, at), get(near.distance, at + 1)))
    reach, magnified = end_of_product(cells, farthest)
    for other in range(near.ranks[0]):
        if near.closest[other] > reach or size * magnified * near.tail[other] < 1:
            return other
    return near.ranks[0]


@inner
def _pull(
    cells: Cells,
    stretch: Floats,
    work: Pulls,
    rank: int,
    stop: int,
    v: int,
    a: Vector,
    b: Vector,
    gradient: Floats,
    scheme: Any,
) -> None:
    """Add a and b times d ln P of one cell: dr to `work.by_distance`, and dR to `gradient`."""
    atoms, distance, atom = len(cells.centres), work.near.distance, work.near.atom[rank]
    from_a, from_b = get(distance, atom * VECTORS + v), get(distance, atom * VECTORS + v + 1)
    own_a = own_b = splat(0.0)
    for k in range(stop):
        other = peek(work.near.atom, k)
        pair, at = atom * atoms + other, other * VECTORS + v
        inverse, adjust = peek(cells.pairs, 2 * pair), peek(cells.pairs, 2 * pair + 1)
        mu_a = (from_a - get(distance, at)) * inverse
        mu_b = (from_b - get(distance, at + 1)) * inverse
        pull_a = a * inverse * _log_slope(mu_a, adjust, scheme)
        pull_b = b * inverse * _log_slope(mu_b, adjust, scheme)
        own_a, own_b = own_a + pull_a, own_b + pull_b
        add(work.by_distance, k * VECTORS + v, 0.0 - pull_a)
        add(work.by_distance, k * VECTORS + v + 1, 0.0 - pull_b)
        tension = total(pull_a * mu_a + pull_b * mu_b) * peek(stretch, pair)
        for axis in range(3):
            along = peek(cells.centres, 3 * atom + axis) - peek(cells.centres, 3 * other + axis)
            gradient[atom, axis] -= tension * along
            gradient[other, axis] += tension * along
    add(work.by_distance, rank * VECTORS + v, own_a)
    add(work.by_distance, rank * VECTORS + v + 1, own_b)


@inner
def _log_slope(mu: Vector, adjust: float, scheme: Any) -> Vector:
    return step_slope(mu, adjust, scheme) / maximum(step(mu, adjust, scheme), ROUNDING)


@inner
def _move_points(centres: Floats, owner: int, used: int, work: Pulls, gradient: Floats) -> None:
    """A point's distance from an atom changes with that atom, and with the point's `owner`."""
    near = work.near
    for rank in range(used):
        atom = near.atom[rank]
        x = y = z = splat(0.0)
        for v in range(VECTORS):
            distance = maximum(get(near.distance, atom * VECTORS + v), TINY)
            pull = get(work.by_distance, rank * VECTORS + v) / distance
            put(work.by_distance, rank * VECTORS + v, splat(0.0))
            x += pull * (get(near.points, v) - centres[atom, 0])
            y += pull * (get(near.points, VECTORS + v) - centres[atom, 1])
            z += pull * (get(near.points, 2 * VECTORS + v) - centres[atom, 2])
        for axis, part in enumerate((total(x), total(y), total(z))):
            gradient[atom, axis] -= part
            gradient[owner, axis] += part


@inner
def _size(x: Vector) -> Vector:
    return maximum(x, 0.0 - x)
