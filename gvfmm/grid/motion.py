"""What a grid adds to the gradient of a sum over it, E = Σ_points w f, as it moves with the atoms.

dE/dR_A = Σ_{points of A} ∂E/∂r + Σ_points ∂E/∂w dw/dR_A
"""

from functools import partial
from typing import Any

import numpy as np
from pyscf import gto

from gvfmm.grid.nearby import (
    LAQUA,
    POINTS,
    Cells,
)
from gvfmm.grid.ordering import make_compact
from gvfmm.grid.partition_gradient import Groups, Pulls, add_gradient, make_pulls
from gvfmm.grid.plan import Grid
from gvfmm.grid.weights import can_partition, cells_of, levelled, partition, pieces_for
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, starts
from gvfmm.machine.threads import Share, in_turn, interruptibly

_SAMPLES = 64  # points whose weights are made again, to see whether a grid is what it says
_AGREEMENT = 1e-9  # of their fractions
# Of the error, over the number of points. Measured: the gradient is then off by under a tenth of it
_MARGIN = 3.0
_STEEPEST = 1e3  # bohr⁻¹: d ln w / dR of a light point, under which it is left out altogether


def follows_atoms(grids: Any, mol: gto.Mole) -> bool:
    """Whether these built `grids` hold points of the atoms of `mol`, with a partition of ours.

    Points that the user has set, or that were made for another geometry, do not.
    """
    owner, volumes = grids.atm_idx, grids.quadrature_weights
    if not (can_partition(grids) and np.shape(owner) == np.shape(volumes) == grids.weights.shape):
        return False
    real = np.flatnonzero(grids.weights)
    if not len(real) or not 0 <= owner[real].min() <= owner[real].max() < mol.natm:
        return False
    some = np.random.default_rng(0).choice(real, _SAMPLES)
    alone = np.repeat(np.arange(_SAMPLES), POINTS).reshape(-1, POINTS)
    given = cells_of(grids, mol), grids.coords[some], alone, owner[some].astype(np.int32)
    expected = volumes[some] * partition(*given, threads=1)
    return bool(np.all(np.abs(grids.weights[some] - expected) < _AGREEMENT * np.abs(volumes[some])))


def gradient_of_motion(
    grid: Grid, grids: Any, by_point: Floats, by_weight: Floats, error: float
) -> Floats:
    """(atoms, 3), in hartree per bohr.

    Args:
        grid: the molecule and the threads.
        grids: the PySCF `Grids` that `grid` was made from, for which `follows_atoms` holds.
        by_point: (points, 3), the derivatives of the energy by the places of the points.
        by_weight: (points,), and by their weights.
        error: what each element may be off by.
    """
    mol, real = grid.mol, grids.weights != 0
    owner = np.where(real, grids.atm_idx, mol.natm)  # padding has none
    carried = [np.bincount(owner, column, mol.natm + 1)[:-1] for column in by_point.T]
    amounts = np.where(real, grids.weights * by_weight, 0.0)
    allowed = _MARGIN * error / max(int(real.sum()), 1)
    given = cells_of(grids, mol), grids.coords, owner, amounts, allowed, grid.threads
    return np.transpose(carried) + interruptibly(_of_weights, *given)


def _of_weights(
    cells: Cells, coords: Floats, owner: Ints, amounts: Floats, allowed: float, threads: int
) -> Floats:
    atoms = len(cells.centres)
    groups, stretch = _group(coords, owner, amounts, allowed, threads), _stretch(cells)

    def job(work: Pulls, share: Share) -> Floats:
        gradient = np.zeros((atoms, 3))
        add_gradient(cells, stretch, groups, work, gradient, share)
        return gradient

    pieces = pieces_for(groups.members, threads)
    return np.sum(in_turn(threads, job, pieces, partial(make_pulls, atoms)), axis=0)


def _stretch(cells: Cells) -> Floats:
    apart = np.linalg.norm(cells.centres[:, None] - cells.centres, axis=2)
    np.fill_diagonal(apart, np.inf)
    return (levelled(apart)[1] if cells.scheme == LAQUA else 1.0) / apart


def _group(coords: Floats, owner: Ints, amounts: Floats, allowed: float, threads: int) -> Groups:
    """The points that matter. An atom's last point fills its last group."""
    kept = np.flatnonzero(np.abs(amounts) > allowed / _STEEPEST)
    atom = owner[kept].astype(np.min_scalar_type(owner.max(initial=0)))
    kept, counts = kept[np.argsort(atom, kind="stable")], np.bincount(atom)
    rows, edges = aligned_empty(len(kept), 4), starts(counts)
    rows[:, :3], rows[:, 3] = coords.take(kept, axis=0), kept
    make_compact(rows, edges, POINTS, threads)
    sizes = -(-counts // POINTS)
    atom = np.repeat(np.arange(len(counts)), sizes)
    first = edges[atom] + POINTS * (np.arange(len(atom)) - starts(sizes)[atom])
    row, last = first[:, None] + np.arange(POINTS), edges[atom + 1, None] - 1
    members = rows[:, 3].astype(np.int64)[np.minimum(row, last)]
    filled = np.where(row <= last, amounts[members], 0.0)
    return Groups(np.ascontiguousarray(coords, float), members, filled, atom, allowed)
