"""PySCF's minao guess, projected by a Cholesky solve where it diagonalises the overlap.

The guess fills each atom's natural orbitals with its spherical ground state.
"""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.scf import atom_hf

from gvfmm.solver.orbitals import is_independent

HEAVIEST = 96  # the last element that has natural orbitals


def has_natural_orbitals(mol: gto.Mole) -> bool:
    """Whether every atom is real, has all its electrons and is in the table."""
    nuclei = set(zip(mol.atom_charges(), mol.elements, strict=True))
    return not mol.has_ecp() and all(0 < z == gto.charge(e) <= HEAVIEST for z, e in nuclei)


def minao_density(mol: gto.Mole) -> NDArray | None:
    """The total density, tagged with its orbitals. None if the basis is nearly dependent."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    if not is_independent(overlap):
        return None
    atoms = {element: _natural_orbitals(element) for element in set(mol.elements)}
    minimal = gto.M(
        atom=list(zip(mol.elements, mol.atom_coords(), strict=True)),
        basis={element: shells for element, (shells, _) in atoms.items()},
        unit="bohr",
        spin=None,
        verbose=0,
    )
    occupations = np.concatenate([atoms[element][1] for element in mol.elements])
    cross = gto.intor_cross("int1e_ovlp", mol, minimal)
    orbitals = scipy.linalg.cho_solve(scipy.linalg.cho_factor(overlap), cross)
    weighted = orbitals * np.sqrt(occupations)
    return lib.tag_array(weighted @ weighted.T, mo_coeff=orbitals, mo_occ=occupations)


def _natural_orbitals(element: str) -> tuple[list[Any], list[float]]:
    """The shells that hold electrons, as a PySCF basis, and each function's occupation."""
    shells, occupations = [], []
    for l, *primitives in gto.basis.load("ano", element)[:4]:
        full, rest = atom_hf.frac_occ(element, l)
        if filled := [2.0] * full + [rest] * bool(rest):
            shells.append([l, *(row[: 1 + len(filled)] for row in primitives)])
            occupations += list(np.repeat(filled, 2 * l + 1))
    return shells, occupations
