"""`Exact` against PySCF's integrals, and gradients against PySCF's derivative integrals."""

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.grad import rhf

import gvfmm
import molecules

WATER = "O 0 0 0.1; H 0 0.76 0.59; H 0.1 -0.76 0.59"


def random_density(mol):
    """Not symmetric, and of order one in normalised functions."""
    norms = np.sqrt(mol.intor("int1e_ovlp").diagonal())
    return np.random.default_rng(0).normal(size=(mol.nao, mol.nao)) / np.outer(norms, norms)


def assert_matches_pyscf(mol, method=None):
    dm = random_density(mol)
    expected = scf.hf.get_jk(mol, dm, hermi=0, with_k=False)[0]
    ours = gvfmm.Coulomb(mol, method or gvfmm.Exact()).get_j(dm)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("l", range(7))
def test_s_to_i_functions(l, cart):
    basis = {
        "He": [[l, [1.3, 0.6], [0.7, 0.5]], [0, [0.4, 1]]],
        "H": [[1, [0.9, 1]], [l, [1.1, 1]]],
    }
    assert_matches_pyscf(gto.M(atom="He 0 0 0; H 0.5 -0.3 0.8", basis=basis, spin=1, cart=cart))


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("basis", ["sto-3g", "6-31+g**", "cc-pvtz", "ano@3s2p"])
def test_segmented_and_general_contractions(basis, cart):
    assert_matches_pyscf(gto.M(atom=WATER, basis=basis, cart=cart))


def test_a_ghost_on_an_atom_an_atom_without_functions_and_shells_out_of_order():
    basis = {"O": "6-31g", "ghost-C": "sto-3g", "H": "3-21g"}
    mol = gto.M(atom=WATER + "; ghost-C 0 0 0.1; He 2 2 2", basis=basis, verbose=0)
    mol._bas = mol._bas[np.random.default_rng(0).permutation(mol.nbas)]
    assert_matches_pyscf(mol, gvfmm.Exact(screening=0, pair_cutoff=0))


def test_functions_past_i_are_refused():
    with pytest.raises(ValueError, match="l = 7"):
        gvfmm.Coulomb(gto.M(atom="He", basis=[[7, [1.0, 1.0]]]))


@pytest.mark.parametrize("threads", [1, 3])
def test_coronene_energy(threads):
    mol = molecules.graphitic_sheet(2).to_pyscf("3-21g")
    coulomb = gvfmm.Coulomb(mol, gvfmm.Exact(), threads=threads)
    # From PySCF 2.15.1's direct J at direct_scf_tol=1e-13.
    energy = coulomb.energy(scf.hf.init_guess_by_minao(mol))
    assert energy == pytest.approx(2244.69126547636, rel=0, abs=5e-11)


@pytest.mark.parametrize("cart", [False, True])
def test_gradient_through_f_with_a_far_field(cart):
    basis = {"O": [*gto.load("6-31g*", "O"), [3, [1.2, 1.0]]], "H": "6-31g", "F": "6-31g*"}
    mol = gto.M(atom=WATER + "; F 4 3 5; H 4.2 3.9 5.1", basis=basis, cart=cart)
    dm = random_density(mol) / 10
    dm += dm.T + scf.hf.init_guess_by_minao(mol)
    vj = rhf.get_jk(mol, dm)[0]
    rows = [slice(*ends) for ends in mol.aoslice_by_atom()[:, 2:]]
    expected = [2 * np.einsum("xij,ij->x", vj[:, row], dm[row]) for row in rows]
    for method in gvfmm.Exact(), gvfmm.Paper(3, 25, 1e-14, very_fast=False):
        coulomb = gvfmm.Coulomb(mol, method)
        np.testing.assert_allclose(coulomb.gradient(dm), expected, rtol=0, atol=1e-8)
    assert coulomb.stats.far_field > 0.2 * coulomb.stats.interactions
