"""PySCF's minao guess, D = S⁻¹ S' n S'ᵀ S⁻¹, by a Cholesky factor in place of a diagonalization.

S' is the overlap with the occupied ANO orbitals of free atoms, and n holds their occupations.
PySCF's own route takes longer for C384H48 than all the J builds that use the density.
"""

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, scf
from pyscf.scf.atom_hf import frac_occ
from scipy import linalg

DEPENDENT = 1e-6  # PySCF projects out eigenvalues of S below this
NEGLIGIBLE = 1e-40  # smaller overlaps would only slow the algebra down, with subnormal products


def minao(mol: gto.Mole) -> NDArray[np.float64]:
    overlap = _flushed(mol.intor_symmetric("int1e_ovlp"))
    light = all(0 < z <= 18 for z in mol.atom_charges())  # a ghost atom has 0
    if mol.has_ecp() or not light or _nearly_dependent(overlap):
        return np.asarray(scf.hf.init_guess_by_minao(mol))
    atoms = {symbol: _free_atom(symbol) for symbol in set(mol.elements)}
    minimal = mol.copy().build(basis={symbol: shells for symbol, (shells, _) in atoms.items()})
    occupations = np.concatenate([atoms[symbol][1] for symbol in mol.elements])
    cross = _flushed(gto.intor_cross("int1e_ovlp", mol, minimal)) * np.sqrt(occupations)
    orbitals = _flushed(linalg.cho_solve(linalg.cho_factor(overlap, overwrite_a=True), cross))
    return orbitals @ orbitals.T


def _free_atom(symbol: str) -> tuple[list, list[float]]:
    """The occupied s and p shells of the ANO basis, and the occupation of each function."""
    shells, occupations = [], []
    for l, *primitives in gto.basis.load("ano", symbol)[:2]:
        full, fraction = frac_occ(symbol, l)
        if filling := [2.0] * full + [fraction] * int(fraction > 0):
            shells.append([l, *(row[: 1 + len(filling)] for row in primitives)])
            occupations += np.repeat(filling, 2 * l + 1).tolist()
    return shells, occupations


def _nearly_dependent(overlap: NDArray[np.float64]) -> bool:
    shifted = overlap.copy()
    shifted[np.diag_indices_from(shifted)] -= DEPENDENT
    return linalg.lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1] != 0


def _flushed(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    matrix[np.abs(matrix) < NEGLIGIBLE] = 0.0
    return matrix
