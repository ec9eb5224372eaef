"""E_J summed with care, and a J matrix held against PySCF's integrals."""

import math

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib, scf

from harness.measurements.densities import Density
from harness.records.case import Json

WHOLE_UP_TO = 250  # functions; PySCF's whole matrix takes seconds up to here
AGREEMENT = 1e-10  # hartree, in each element


def coulomb_energy(dm: Density, j: Density) -> float:
    """½ tr(DJ) for symmetric matrices: each row summed pairwise, and the rows exactly."""
    return 0.5 * math.fsum((dm * j).sum(axis=1))


def direct_j(mol: gto.Mole, dm: Density, threshold: float) -> NDArray[np.float64]:
    """PySCF's integral-direct J, with its Schwarz and density screening."""
    mean_field = scf.hf.SCF(mol)
    mean_field.direct_scf_tol = threshold
    return mean_field.get_j(mol, dm)


def check_against_pyscf(mol: gto.Mole, dm: NDArray[np.float64], j: NDArray[np.float64]) -> Json:
    """The largest difference from PySCF: in all of a small J, or in sampled blocks of a large one.

    Raises an error if there is disagreement, so that no table rests on a wrong reference.
    """
    if mol.nao <= WHOLE_UP_TO:
        check, differences = "whole", (j - direct_j(mol, dm, 1e-14)).ravel()
    else:
        packed = lib.pack_tril(dm + dm.T - np.diag(dm.diagonal()))
        start = mol.ao_loc_nr()
        blocks = []
        for a, b in _sampled_shell_pairs(mol):
            shells = (a, a + 1, b, b + 1, 0, mol.nbas, 0, mol.nbas)
            exact = mol.intor("int2e", shls_slice=shells, aosym="s2kl") @ packed
            blocks.append((j[start[a] : start[a + 1], start[b] : start[b + 1]] - exact).ravel())
        check, differences = f"{len(blocks)} shell blocks", np.concatenate(blocks)
    worst = float(np.abs(differences).max())
    if not worst <= AGREEMENT:
        raise ArithmeticError(f"J differs from PySCF's by {worst:.1e} hartree ({check})")
    return {"check": check, "checked_elements": differences.size, "pyscf_difference": worst}


def _sampled_shell_pairs(mol: gto.Mole) -> list[tuple[int, int]]:
    """Last shells of the innermost atom and its neighbour, and a seeded pair on the outermost."""
    atoms = mol.atom_coords()
    by_radius = np.argsort(np.linalg.norm(atoms - atoms.mean(axis=0), axis=1), kind="stable")
    inner, outer = by_radius[0], by_radius[-1]
    neighbour = np.argsort(np.linalg.norm(atoms - atoms[inner], axis=1), kind="stable")[1]
    shells = mol.aoslice_by_atom()[:, :2]
    a, b = np.random.default_rng(mol.nbas).integers(shells[outer, 0], shells[outer, 1], size=2)
    return [(int(shells[inner, 1] - 1), int(shells[neighbour, 1] - 1)), (int(a), int(b))]
