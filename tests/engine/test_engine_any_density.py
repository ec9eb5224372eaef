"""Inputs on which `Adaptive` must neither crash nor breach `tol`, with PySCF as the reference."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, scf

import gvfmm
import molecules
from gvfmm.machine.bounds import CHECK_BOUNDS
from tests.engine.make_samples import COMPACT, SAMPLE, methanes
from tests.routed import ROUTES, Routed


@pytest.mark.parametrize("route", [None, "tree"])
@pytest.mark.parametrize("name", COMPACT)
def test_compact_molecules_in_a_diffuse_basis(name, route):
    """The sample is PySCF's: see `make_samples.py`."""
    mol, known = COMPACT[name](), np.load(SAMPLE)
    dm, coulomb = scf.hf.init_guess_by_minao(mol), gvfmm.Coulomb(mol, Routed(1e-8, route))
    j = coulomb.get_j(dm)
    assert (dm * j).sum() / 2 == pytest.approx(known[f"{name}_energy"], rel=0, abs=1e-8)
    np.testing.assert_allclose(j.diagonal(), known[f"{name}_diagonal"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(coulomb.gradient(dm), known[f"{name}_gradient"], rtol=0, atol=1e-8)


@pytest.mark.skipif(CHECK_BOUNDS, reason="too slow; the campaign has smaller ones")
@pytest.mark.parametrize("tol, route", [(1e-4, "tree"), (1e-4, None), (1e-6, None), (1e-8, None)])
def test_the_lumo_of_a_cluster_whose_skipped_terms_share_a_sign(tol, route):
    """The sample has an LDA LUMO, and PySCF's J of it."""
    known = np.load(SAMPLE)
    dm = np.outer(known["lumo"], known["lumo"])
    j = gvfmm.Coulomb(methanes(), Routed(tol, route)).get_j(dm)
    assert (dm * j).sum() / 2 == pytest.approx(known["lumo_energy"], rel=0, abs=tol)
    np.testing.assert_allclose(j.diagonal(), known["lumo_diagonal"], rtol=0, atol=tol)


@cache
def pair():
    mol = molecules.water_cluster(2).to_pyscf("6-31++g*")
    return mol, mol.intor("int2e")


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 999), st.integers(-12, 4), st.sampled_from(ROUTES), st.floats(0, 1))
def test_any_matrix_at_any_scale(seed, power, route, filled):
    (mol, integrals), rng = pair(), np.random.default_rng(seed)
    dm = rng.normal(seed % 2, 1, (mol.nao,) * 2) * (rng.random((mol.nao,) * 2) < filled**3)
    dm *= 10.0**power
    error = gvfmm.Coulomb(mol, Routed(1e-6, route)).get_j(dm) - np.tensordot(integrals, dm, 2)
    terms = np.vdot(np.abs(dm), np.tensordot(np.abs(integrals), np.abs(dm), 2))
    assert np.abs(error).max() <= 1e-6
    assert abs(np.vdot(dm, error)) / 2 <= max(1e-6, 1e-14 * terms)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("charge, tol", [(1, 1e-9), (1e3, 1e-10), (1e-2, 1e-6), (1e5, 1e-5)])
def test_the_cores_feel_a_density_that_is_diffuse_everywhere(route, charge, tol):
    mol, integrals = pair()
    i, dm = mol.intor("int1e_kin").diagonal().argmin(), np.zeros((mol.nao,) * 2)
    dm[i, i] = charge
    coulomb, nuclei = gvfmm.Coulomb(mol, Routed(tol, route)), mol.atom_coords()
    np.testing.assert_allclose(coulomb.get_j(dm), charge * integrals[i, i], rtol=0, atol=tol)
    expected = charge * mol.intor("int1e_grids", grids=nuclei)[:, i, i]
    np.testing.assert_allclose(coulomb.potential(dm, nuclei), expected, rtol=0, atol=tol)


@pytest.mark.parametrize("route", ROUTES)
def test_a_huge_density_costs_its_neighbour_in_a_stack_no_accuracy(route):
    mol, integrals = pair()
    dm = scf.hf.init_guess_by_minao(mol)
    coulomb = gvfmm.Coulomb(mol, Routed(1e-6, route, strict=route != "tree"))
    error = coulomb.get_j([dm, 1e12 * np.ones_like(dm)])[0] - np.tensordot(integrals, dm, 2)
    assert route != "tree" or coulomb.stats.boxes > 1  # no order is high enough for any pair
    assert max(np.abs(error).max(), abs(np.vdot(dm, error)) / 2) <= 1e-6


@pytest.mark.parametrize("route", ROUTES)
def test_a_huge_element_between_atoms_that_hardly_overlap(route):
    mol = gto.M(atom="He 0 0 0; He 0 0 9", basis=[[0, [1.0, 1.0]]], unit="bohr")
    dm = np.array([[0, 1e17], [1e17, 0]])  # the overlap is 3e-18
    j = gvfmm.Coulomb(mol, Routed(1e-8, route, leaf_size=1)).get_j(dm)
    expected = np.tensordot(mol.intor("int2e"), dm, 2)
    assert expected[0, 0] > 0.1
    np.testing.assert_allclose(j, expected, rtol=0, atol=1e-8)
