"""Potentials and matrices of point charges, against PySCF's `int1e_grids`."""

from functools import cache

import numpy as np
import pytest
from pyscf import df, gto, scf
from scipy import sparse

import gvfmm
import molecules
from gvfmm.engine.methods.adaptive import AdaptivePolicy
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


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_gaussian_charges_of_any_width_and_their_forces(method):
    (mol, dm, points, _), rng = system(), np.random.default_rng(2)
    dm, tol = (dm + dm.T) / 2, getattr(method, "tol", 1e-11)
    exponents, charges = 10 ** rng.uniform(-2, 6, len(points)), rng.normal(size=len(points))
    coulomb, others = gvfmm.Coulomb(mol, method), gto.fakemol_for_charges(points, exponents)
    integrals = df.incore.aux_e2(mol, others)
    ours = coulomb.potential(dm, points, exponents=exponents)
    np.testing.assert_allclose(ours, np.tensordot(dm, integrals), rtol=0, atol=tol)
    ours = coulomb.charge_matrix(points, charges, exponents=exponents)
    np.testing.assert_allclose(ours, integrals @ charges, rtol=0, atol=tol)
    moved = np.einsum("xijg,ij,g->igx", df.incore.aux_e2(mol, others, "int3c2e_ip1"), dm, charges)
    by_atom = [-2 * moved[a:b].sum((0, 1)) for a, b in mol.aoslice_by_atom()[:, 2:]]
    ours = np.vstack(coulomb._charge_gradient(dm, points, charges, exponents))
    np.testing.assert_allclose(ours, [*by_atom, *2 * moved.sum(0)], rtol=0, atol=10 * tol)


def test_the_plan_for_points_is_kept_until_they_change(monkeypatch):
    (mol, dm, points, _), made = system(), []
    coulomb, field = gvfmm.Coulomb(mol), AdaptivePolicy.field
    first, moved = coulomb.potential(dm, points, exponents=3.0), points.copy()
    monkeypatch.setattr(AdaptivePolicy, "field", lambda *given: made.append(1) or field(*given))
    assert np.array_equal(coulomb.potential(dm, moved, exponents=3.0), first) and not made
    assert not np.allclose(coulomb.potential(dm, moved, exponents=2.0), first) and made
    moved[0] += 1
    expected = gvfmm.Coulomb(mol).potential(dm, moved, exponents=2.0)
    assert np.array_equal(coulomb.potential(dm, moved, exponents=2.0), expected)


@pytest.mark.parametrize(
    "exponents, message", [([1, 2], r"shape \(3,\)"), (0, "under 1e-06"), (np.inf, "infinity")]
)
def test_bad_exponents_are_named(exponents, message):
    with pytest.raises(ValueError, match=message):
        gvfmm.Coulomb(system()[0]).potential(system()[1], np.eye(3), exponents=exponents)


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
