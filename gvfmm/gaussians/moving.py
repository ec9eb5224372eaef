"""Matrices whose functions move with their atoms: what all second derivatives share.

A *Hessian* is an array (atoms, 3, atoms, 3). *Slopes* are the derivatives of a matrix by the
nuclei, times the occupied orbitals: (atoms, 3, n, o). No more of them is ever needed.
"""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.machine.arrays import Floats, Ints


class Occupied(NamedTuple):
    """Orbitals c, times the roots of their occupations: a spin's density is c cᵀ."""

    columns: Floats  # (n, o): one spin after the other
    spins: tuple[slice, ...]  # of the columns; a single one for a total density

    @property
    def dms(self) -> Floats:
        """(spins, n, n)."""
        return np.array([self.columns[:, own] @ self.columns[:, own].T for own in self.spins])

    @property
    def total(self) -> Floats:
        return self.columns @ self.columns.T

    def times(self, matrices: Floats) -> Floats:
        """V c, from a stack (spins, ..., n, n) with each spin's V."""
        parts = [v @ self.columns[:, own] for v, own in zip(matrices, self.spins, strict=True)]
        return np.concatenate(parts, axis=-1)


def atom_of_functions(mol: gto.Mole) -> Ints:
    return np.repeat(mol._bas[:, gto.ATOM_OF], np.diff(mol.ao_loc_nr())).astype(np.int64)


def membership(atom: Ints, atoms: int) -> Floats:
    """(atoms, functions): the matrix that sums over each atom's functions."""
    return np.equal.outer(np.arange(atoms), atom).astype(float)


def add_moved_rows(slopes: Floats, rows: Floats, columns: Floats, atom: Ints) -> None:
    """Add those of a symmetric V that stays as its functions move, from `rows` = (∇μ|V|ν)."""
    for own, slope in enumerate(slopes):
        functions = np.flatnonzero(atom == own)
        slope -= rows[:, functions].swapaxes(1, 2) @ columns[functions]
        slope[:, functions] -= rows[:, functions] @ columns


def between_atoms(both: Floats, dm: Floats, atom: Ints, atoms: int) -> Floats:
    """The Hessian of tr D V but for its diagonal blocks, from `both` = (∇μ|V|∇ν), (3, 3, n, n)."""
    member = membership(atom, atoms).astype(both.dtype)
    return 2 * (member @ (both * dm) @ member.T).transpose(2, 0, 3, 1).astype(float)


def balanced(hessian: Floats) -> Floats:
    """Its symmetric part, with the diagonal blocks that make a translation cost nothing."""
    hessian = (hessian + hessian.transpose(2, 3, 0, 1)) / 2
    own = np.arange(len(hessian))
    hessian[own, :, own] -= hessian.sum(axis=2)
    return hessian


def carried_by(owner: int, hessian: Floats) -> Floats:
    """From that of a sum over points which stay, to that where they move with their `owner`."""
    hessian = hessian.copy()
    hessian[owner] = hessian[:, :, owner] = 0
    hessian[owner] = -hessian.sum(axis=0)
    hessian[:, :, owner] = -hessian.sum(axis=2)
    return hessian


def differentiate_overlap(mol: gto.Mole, dm: Floats, columns: Floats, slopes: Floats) -> Floats:
    """Add to the `slopes` of S times these `columns`, and return the Hessian of tr D S."""
    atom = atom_of_functions(mol)
    add_moved_rows(slopes, mol.intor("int1e_ipovlp"), columns, atom)
    both = mol.intor("int1e_ipovlpip").reshape(3, 3, *dm.shape)
    return balanced(between_atoms(both, dm, atom, mol.natm))
