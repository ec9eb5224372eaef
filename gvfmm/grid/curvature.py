"""The nuclear derivatives of E = Σ w e(ρ, ∇ρ, τ) and of its matrix V, on a moving grid.

With v and f for the derivatives of e, a fixed density matrix, and ℓ = d ln w,

    E^xy = Σ w^xy e + w (v ρ^xy + ρ^x f ρ^y + ℓ^x v ρ^y + ℓ^y v ρ^x)

V^x is the matrix of the field f ρ^x + ℓ^x v, plus that of v between the functions that move.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gvfmm.gaussians.moving import (
    Occupied,
    add_moved_rows,
    atom_of_functions,
    balanced,
    between_atoms,
    carried_by,
)
from gvfmm.grid.forms import moved_densities, moved_twice, potential_matrices
from gvfmm.grid.pieces import Piece, Pieces, SharedSlopes
from gvfmm.grid.plan import Grid
from gvfmm.grid.survey import LENGTH
from gvfmm.machine.arrays import Floats, Ints

_BATCHES = 4  # in a piece: more would reach more functions, and fewer take more Python
# Times the error, from measurement: what a product of two norms, a term of an element of V^x, and a
# cell's part of the energy at one point may be, if they are left out.
_PRODUCT, _ELEMENT, _CELL = 3e-4, 0.1, 1e-7
_SCALES = np.array([1, *[1 / LENGTH] * 3, 0.5 / LENGTH**2])  # of ρ, ∇ρ and τ, as in the norms


class Local(NamedTuple):
    """An energy density at some points, without their weights."""

    e: Floats | None  # None if it is ρ itself
    v: Floats  # (spins, variables, points)
    f: Floats | None  # (spins × variables, the same, points)


def differentiate(
    grid: Grid,
    grids: Any,
    local: Callable[[Ints], Local],
    dms: Floats,
    occupied: Occupied,
    error: float,
    slopes: Floats,
    kind: Any = np.float32,
) -> Floats:
    """Add to the `slopes` of V, and return the Hessian of E for the densities `dms` (spins, n, n).

    `grid` was made from these PySCF `grids`, and `local` takes places in it. The products of
    matrices have the precision of `kind`.
    """
    pieces = Pieces(grid, grids, _PRODUCT * error, _BATCHES)
    sums = _Sums(pieces, local, dms.astype(kind), occupied, error, SharedSlopes(slopes))
    hessian = pieces.integrate(sums.add, lambda: None)
    for rows, own in zip(sums.rows, occupied.spins, strict=True):
        add_moved_rows(
            slopes[..., own], rows, occupied.columns[:, own], atom_of_functions(grid.mol)
        )
    return balanced(hessian)


class _Sums:
    def __init__(
        self,
        pieces: Pieces,
        local: Callable[[Ints], Local],
        dms: Floats,
        occupied: Occupied,
        error: float,
        slopes: SharedSlopes,
    ) -> None:
        self.pieces, self.local, self.dms, self.error = pieces, local, dms, error
        self.columns, self.spins = occupied.columns.astype(dms.dtype), occupied.spins
        self.slopes = slopes
        self.rows = np.zeros((len(dms), 3, *dms.shape[1:]))  # (∇μ|v|ν), for μ off the owner
        self.lock = threading.Lock()

    def add(self, piece: Piece, _: None) -> Floats:
        """Add to the slopes, and return the piece's Hessian."""
        kind, atoms, weights = self.dms.dtype, self.pieces.atoms, piece.points[3]
        e, v, f = self.local(piece.place)
        v = v * np.sign(weights)
        spins, variables, points = v.shape
        jets = piece.jets(2 if variables == 1 else 3, kind)
        dms = self.dms[:, piece.functions][:, :, piece.functions]
        mixed = piece.buffers.product("D jets", dms[:, None], jets[: min(variables, 4)])
        moving = np.where(piece.atom == piece.owner, -1, piece.atom)

        moved = [moved_densities(jets, one, moving, atoms, variables) for one in mixed]
        changes = np.concatenate(moved, axis=2)  # |w| ρ^x
        changes[piece.owner] = -changes.sum(axis=0)
        changes = changes.reshape(3 * atoms, -1, points)
        if e is None:
            amounts = np.einsum("sig,ig->g", mixed[:, 0], jets[0]) * np.sign(weights)
        else:
            amounts = weights * e
        given = piece.owner, piece.points[:3], amounts, _CELL * self.error
        logarithms, hessian = self.pieces.partition.differentiate(*given)
        logarithms = logarithms.reshape(3 * atoms, points).astype(kind)

        flat_v = v.reshape(-1, points).astype(kind)
        fields = logarithms[:, None] * flat_v
        if f is not None:
            reached = np.flatnonzero(np.bincount(piece.atom, minlength=atoms).repeat(3))
            reached = np.union1d(reached, 3 * piece.owner + np.arange(3))
            per_weight = np.divide(f, weights, out=np.zeros(f.shape), where=weights != 0)
            fields[reached] += np.einsum("abg,xbg->xag", per_weight, changes[reached])
        products = changes.reshape(3 * atoms, -1) @ fields.reshape(3 * atoms, -1).T
        products += logarithms @ np.einsum("xag,ag->xg", changes, flat_v).T
        hessian += products.reshape(hessian.shape)

        fields = fields.reshape(atoms, 3, spins, variables, points)
        for spin in range(spins):
            field = np.ascontiguousarray(v[spin], kind)
            n = len(moving)
            matrix = potential_matrices(field[None], jets, 4, n, piece.buffers).reshape(4, n, 4, n)
            fixed = between_atoms(matrix[1:, :, 1:].swapaxes(1, 2), dms[spin], moving, atoms)
            own = np.arange(atoms)
            fixed[own, :, own] += moved_twice(jets, mixed[spin], moving, atoms, field)
            hessian += carried_by(piece.owner, fixed)
            rows = matrix[1:, :, 0] * (moving >= 0)[:, None]
            self._add_slopes(piece, jets, spin, fields[:, :, spin], rows)
        return hessian

    def _add_slopes(
        self, piece: Piece, jets: Floats, spin: int, fields: Floats, rows: Floats
    ) -> None:
        """Each atom's field takes only as many of the functions as its strength needs."""
        functions, own = piece.functions, self.spins[spin]
        columns = self.columns[functions, own]
        with self.lock:
            self.rows[spin][:, functions[:, None], functions] += rows
        of_owner = (rows + rows.swapaxes(1, 2)) @ columns
        self.slopes.add([piece.owner], functions, own, of_owner[None])
        squares = (np.square(fields) @ np.einsum("ig,ig->g", jets[0], jets[0])).max(axis=1)
        strengths = np.sqrt(squares @ _SCALES[: fields.shape[2]] ** 2)
        counts = (strengths[:, None] * piece.norms > _ELEMENT * self.error).sum(axis=1)
        for atom in np.flatnonzero(counts).tolist():
            count = counts[atom]
            field = np.ascontiguousarray(fields[atom])
            matrices = potential_matrices(field, jets, 1, count, piece.buffers)
            block = piece.buffers.product("block", matrices, columns[:count])
            self.slopes.add([atom], functions[:count], own, block[None])
