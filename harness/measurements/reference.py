"""E_J summed with care, and a J matrix held against PySCF's integrals."""

import math

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib, scf

from harness.measurements.densities import Density
from harness.records import Json

WHOLE_UP_TO = 200  # functions; PySCF's whole matrix takes a second or two up to here
AGREEMENT = 1e-10  # hartree, in each element
ROWS = 8  # shells

Block = tuple[tuple[slice, slice], NDArray[np.float64]]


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
        check, differences = "2 shell blocks", block_differences(j, sampled_blocks(mol, dm, 2))
    worst = float(np.abs(differences).max())
    if not worst <= AGREEMENT:
        raise ArithmeticError(f"J differs from PySCF's by {worst:.1e} hartree ({check})")
    return {"check": check, "checked_elements": differences.size, "pyscf_difference": worst}


def sampled_blocks(mol: gto.Mole, dm: Density, count: int) -> list[Block]:
    """Shell blocks of J from PySCF's integrals, on atoms from the centre to the surface.

    The last shells of two neighbours, which reach furthest, alternate with a seeded shell and
    itself, whose block holds the largest elements.
    """
    atoms, start = mol.atom_coords(), mol.ao_loc_nr()
    by_radius = np.argsort(np.linalg.norm(atoms - atoms.mean(axis=0), axis=1), kind="stable")
    shells, rng = mol.aoslice_by_atom()[:, :2], np.random.default_rng(mol.nbas)
    blocks = []
    for k, atom in enumerate(by_radius[np.linspace(0, mol.natm - 1, count).astype(int)]):
        by_distance = np.argsort(np.linalg.norm(atoms - atoms[atom], axis=1), kind="stable")
        nearest = by_distance[[0, 1 % mol.natm]]
        a, b = [rng.integers(*shells[atom])] * 2 if k % 2 else shells[nearest, 1] - 1
        where = slice(start[a], start[a + 1]), slice(start[b], start[b + 1])
        blocks.append((where, _shell_block(mol, dm, a, b)))
    return blocks


def _shell_block(mol: gto.Mole, dm: Density, a: int, b: int) -> NDArray[np.float64]:
    """A few rows of D at a time, against the shells up to theirs in which they are not all zero."""
    start, total = mol.ao_loc_nr(), np.zeros(())
    shell_of = np.repeat(np.arange(mol.nbas), np.diff(start))
    for first in range(0, mol.nbas, ROWS):
        last = min(first + ROWS, mol.nbas)
        rows = dm[start[first] : start[last], : start[last]]
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        partners = np.union1d(shell_of[np.flatnonzero(rows.any(axis=0))], range(first, last))
        columns = np.flatnonzero(np.isin(shell_of, partners))
        shells = mol._bas[np.r_[a, b, partners]]
        span = (0, 1, 1, 2, len(shells) - (last - first), len(shells), 2, len(shells))
        integrals = gto.getints(
            mol._add_suffix("int2e"), mol._atm, shells, mol._env, span, cintopt=lib.c_null_ptr()
        )
        twice = 1 + (columns < start[first])  # for the other triangle
        total = total + np.tensordot(integrals, rows[:, columns] * twice)
    return total


def block_differences(j: Density, blocks: list[Block]) -> NDArray[np.float64]:
    return np.concatenate([np.ravel(j[where] - values) for where, values in blocks])
