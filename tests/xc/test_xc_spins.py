"""Each spin's potential where that spin is faint, alone, or all in one orbital."""

from functools import cache

import numpy as np
import pytest
from pyscf import dft, gto
from scipy.linalg import block_diag

import gvfmm
from tests.campaign.quadrature import STEEP, spin_errors


@cache
def stretched_hydrogen():
    """The molecule, and a density with one electron on each atom."""
    atom = gto.M(atom="H", basis="aug-cc-pvdz", spin=1, verbose=0).UHF().run().make_rdm1()[0]
    mol = gto.M(atom="H 0 0 0; H 0 0 5", basis="aug-cc-pvdz", verbose=0)
    return mol, np.array([block_diag(atom, 0 * atom), block_diag(0 * atom, atom)])


def beryllium_cation():
    mol = gto.M(atom="Be", basis="cc-pvdz", charge=1, spin=1, verbose=0)
    return mol, np.array(mol.UHF().run().make_rdm1())


def helium_beside_a_ghost():
    mol = gto.M(atom="He 0 0 0; ghost-O 0 0 4", basis="aug-cc-pvdz", verbose=0)
    return mol, np.array(mol.UHF().run().make_rdm1())


def both(mol, xc, guess=None):
    theirs, ours = dft.UKS(mol, xc=xc), gvfmm.attach(dft.UKS(mol, xc=xc))
    for mf in theirs, ours:
        mf.kernel(guess)
    return ours, theirs


def test_stretched_hydrogen_converges_in_m06l():
    mol, guess = stretched_hydrogen()
    ours, theirs = both(mol, "m06l", guess)
    assert ours.converged and ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-8)


def test_the_beryllium_cation_converges_in_scan():
    ours, theirs = both(beryllium_cation()[0], "scan")
    assert ours.converged and ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-8)


def test_stretched_hydrogen_has_pyscfs_potential_and_empty_levels_in_pbe():
    mol, dm = stretched_hydrogen()
    theirs = dft.UKS(mol, xc="pbe")
    found, expected = (mf.get_fock(dm=dm) for mf in (gvfmm.attach(theirs), theirs))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)
    levels = [theirs.eig(fock, theirs.get_ovlp())[0] for fock in (found, expected)]
    np.testing.assert_allclose(*levels, rtol=0, atol=1e-7)


@pytest.mark.parametrize("case", [stretched_hydrogen, beryllium_cation, helium_beside_a_ghost])
def test_potentials_and_orbital_energies_spin_by_spin(case):
    mol, dm = case()
    grids = dft.Grids(mol).set(atom_grid=(30, 50)).build()
    for xc in STEEP:
        for name, error, tol, floor in spin_errors(mol, grids, xc, dm, 1e-8, 2):
            assert error <= max(tol, floor), f"{name} in {xc}"


def test_the_functional_gets_tau_at_the_node_of_a_single_orbital():
    """There the density is zero, or a rounding error of either sign, and τ is not."""
    mol = gto.M(atom="Ne", basis="6-31g", verbose=0)
    grids = dft.Grids(mol).set(atom_grid=(20, 26), prune=None).build()
    orbital = np.eye(mol.nao)[mol.search_ao_label("2p")].T @ [0.3, -0.3, 0]
    dms = np.array([np.outer(orbital, orbital), np.eye(mol.nao) / 2])
    for name, error, tol, floor in spin_errors(mol, grids, "m06l", dms, 1e-8, 1):
        assert error <= max(tol, floor), name
