"""Potentials and matrices of point charges, against PySCF's `int1e_grids`."""

from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf
from scipy import sparse

import gvfmm
import molecules
from tests.routed import ROUTES, Routed

METHODS = [gvfmm.Exact(), gvfmm.Adaptive(1e-4), *(Routed(1e-8, route) for route in ROUTES)]


@cache
def system():
    mol = molecules.water_cluster(3).to_pyscf("6-31+g*")
    mol.set_geom_(mol.atom_coords() + [40, -7, 3], unit="bohr")
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(300, 3)) * np.logspace(-4, 3, 300)[:, None]
    points = np.vstack([mol.atom_coords(), mol.atom_coords()[rng.integers(9, size=300)] + steps])
    points[-1] = points[-2] = points[150]  # points may coincide
    dm = scf.hf.init_guess_by_minao(mol) + rng.normal(size=(mol.nao, mol.nao)) / 30
    return mol, dm, points, mol.intor("int1e_grids", grids=points)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_potential_on_nuclei_and_far_away(method):
    mol, dm, points, integrals = system()
    ours, tol = gvfmm.Coulomb(mol, method).potential(dm, points), getattr(method, "tol", 1e-11)
    np.testing.assert_allclose(ours, np.einsum("gij,ij->g", integrals, dm), rtol=0, atol=tol)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_matrix_of_charges_on_nuclei_and_far_away(method):
    mol, _, points, integrals = system()
    charges, tol = np.random.default_rng(1).normal(1, 1, len(points)), getattr(method, "tol", 1e-11)
    ours = gvfmm.Coulomb(mol, method).charge_matrix(points, charges)
    np.testing.assert_allclose(ours, np.tensordot(charges, integrals, 1), rtol=0, atol=tol)


def test_the_nuclei_give_the_core_hamiltonians_attraction():
    mol = gto.M(atom="I 0 0 0; H 0 0 1.6", basis="3-21g", cart=True)
    ours = gvfmm.Coulomb(mol).charge_matrix(mol.atom_coords(), mol.atom_charges())
    np.testing.assert_allclose(-ours, mol.intor("int1e_nuc"), rtol=0, atol=1e-8)


def test_stacks_complex_and_sparse_densities_and_no_points():
    mol, dm, points, integrals = system()
    coulomb, expected = gvfmm.Coulomb(mol), np.einsum("gij,ij->g", integrals, dm)
    stack = coulomb.potential([[dm, 2j * dm]], points)
    np.testing.assert_allclose(stack, [[expected, 2j * expected]], rtol=0, atol=1e-8)
    one = coulomb.potential(sparse.csr_array(dm), points[3])
    np.testing.assert_allclose(one, expected[3:4], rtol=0, atol=1e-8)
    assert coulomb.potential(dm, []).shape == (0,)
    assert not coulomb.potential(0 * dm, points).any()
    assert not coulomb.charge_matrix([], []).any()


@pytest.mark.parametrize(
    "points, charges, message",
    [
        (np.zeros((3, 2)), np.ones(3), r"shape \(points, 3\)"),
        (np.zeros((3, 3)), np.ones(2), r"shape \(3,\)"),
        ([[0, 0, np.nan]], [1], "NaN"),
        ([[0, 0, 0]], [np.inf], "infinity"),
        ([[0, 0, 1e9]], [1], "from the origin"),
        ([[0, 0, 0]], [1j], "real numbers"),
        ([[0, 0, 0], [0]], [1, 1], "rectangular"),
    ],
)
def test_bad_points_and_charges_are_named(points, charges, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gvfmm.Coulomb(system()[0]).charge_matrix(points, charges)


def test_the_papers_method_has_no_points():
    mol, dm, points, _ = system()
    with pytest.raises(NotImplementedError, match="use Adaptive or Exact"):
        gvfmm.Coulomb(mol, gvfmm.Paper(2)).potential(dm, points)
