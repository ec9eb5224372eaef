"""Rare worst elements: remote targets, crowds of small charges, and stray molecules."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto, scf

import gvfmm
import molecules
from gvfmm.engine.methods import routes
from gvfmm.engine.smooth import field
from gvfmm.engine.smooth.groups import MOST_GROUPS, find_groups
from gvfmm.machine.bounds import CHECK_BOUNDS
from tests.routed import ROUTES, Routed, route_of

slow = pytest.mark.skipif(CHECK_BOUNDS, reason="too slow; the campaign has smaller ones")


@cache
def cluster(size=27):
    mol = molecules.water_cluster(size).to_pyscf("6-31g")
    return mol, scf.hf.init_guess_by_minao(mol)


def with_strays(mol, element, places):
    """`places` are in ångström. The strays' functions come last."""
    return mol + gto.M(atom=[(element, p) for p in places], basis="sto-3g", spin=None, verbose=0)


@cache
def cube():
    """Its potential is from `Exact`, for which PySCF vouches at a hundred of the points."""
    mol, dm = cluster()
    points = np.array(list(np.ndindex(16, 16, 16))) * 200.0 - 1500
    exact = gvfmm.Coulomb(mol, gvfmm.Exact()).potential(dm, points)
    integrals = mol.intor("int1e_grids", grids=points[::41])
    np.testing.assert_allclose(exact[::41], np.tensordot(integrals, dm), rtol=0, atol=1e-13)
    return points, exact


@slow
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-10])
def test_the_potential_on_a_vast_sparse_cube(tol):
    (mol, dm), (points, exact) = cluster(), cube()
    ours = gvfmm.Coulomb(mol, Routed(tol, "tree")).potential(dm, points)
    np.testing.assert_allclose(ours, exact, rtol=0, atol=tol)


@slow
@pytest.mark.parametrize("tol", [1e-5, 1e-9])
def test_j_on_lone_atoms_far_from_a_cluster(tol):
    core, dm = cluster()
    mol = with_strays(core, "He", np.array(list(np.ndindex(6, 6, 6))) * 100.0 - 260)
    dm = np.pad(dm, (0, mol.nao - core.nao))
    exact = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
    ours = gvfmm.Coulomb(mol, Routed(tol, "tree")).get_j(dm)
    np.testing.assert_allclose(ours, exact, rtol=0, atol=tol)


@cache
def crowds(name):
    if name == "a grid":
        mol = molecules.water_cluster(2).to_pyscf("def2-svp")
        grids = dft.Grids(mol)
        grids.level = 1
        points, charge = grids.build().coords, 1e-3
    else:
        mol = gto.M(atom="I 0 0 0; H 0 0 1.6", basis="unc-dyall-v2z", verbose=0)
        steps = np.random.default_rng(0).normal(size=(2000, 3))
        points, charge = 1e-4 * steps / np.linalg.norm(steps, axis=1, keepdims=True), 0.01
    parts = np.array_split(points, 20)
    exact = charge * sum(mol.intor("int1e_grids", grids=p, hermi=1).sum(0) for p in parts)
    return mol, points, np.full(len(points), charge), exact


@slow
@pytest.mark.parametrize("route", [None, *ROUTES])
@pytest.mark.parametrize("name, tol", [("a grid", 1e-6), ("a grid", 1e-5), ("iodine", 1e-4)])
def test_many_small_charges_of_one_sign_near_a_nucleus(name, tol, route):
    mol, points, charges, exact = crowds(name)
    ours = gvfmm.Coulomb(mol, Routed(tol, route)).charge_matrix(points, charges)
    np.testing.assert_allclose(ours, exact, rtol=0, atol=tol)


@pytest.mark.parametrize("distance", [12, 51, 115, 3000])
def test_a_stray_molecule_gets_small_grids_of_its_own(distance):
    place = np.array([2, 3, 6]) / 7 * distance
    mol = with_strays(cluster(4)[0], "H", [place, place + [0, 0.74, 0]])
    dm, exact = scf.hf.init_guess_by_minao(mol), gvfmm.Coulomb(mol, gvfmm.Exact())
    coulomb = gvfmm.Coulomb(mol, Routed(1e-8, "meshes"))
    error = coulomb.get_j(dm) - exact.get_j(dm)
    assert max(np.abs(error).max(), abs(np.vdot(dm, error)) / 2) <= 1e-8
    assert coulomb.stats.grid_points < 1e6  # one box around both has 1e6 to 1e11
    np.testing.assert_allclose(coulomb.gradient(dm), exact.gradient(dm), rtol=0, atol=1e-8)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 999), st.integers(1, 40), st.floats(1, 7))
def test_groups_keep_each_clump_whole_and_part_distant_ones(seed, clumps, digits):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-1, 1, (clumps, 3)) * 10**digits
    particles = centres[:, None] + rng.uniform(-2, 2, (clumps, 10, 3))
    group = find_groups(np.c_[particles.reshape(-1, 3), np.full(10 * clumps, 0.1)]).reshape(-1, 10)
    assert (group == group[:, :1]).all() and group.max() < MOST_GROUPS
    gaps = np.abs(centres[:, None] - centres).max(2) + 100 * np.eye(clumps)
    if clumps <= MOST_GROUPS and gaps.min() > 50:
        assert len(set(group[:, 0])) == clumps


def test_grids_that_do_not_fit_give_way_to_the_tree(monkeypatch):
    def refuse(*_):
        raise MemoryError

    mol, dm = cluster(4)
    coulomb = gvfmm.Coulomb(mol, Routed(1e-8, "meshes", strict=False))
    on_grids = coulomb.get_j(dm)
    for name in "require_memory", "convolve":  # before they are made, and halfway
        with monkeypatch.context() as patch:
            patch.setattr(field, name, refuse)
            np.testing.assert_allclose(coulomb.get_j(dm), on_grids, rtol=0, atol=1e-8)
            assert route_of(coulomb.stats) == "tree"


def test_a_forced_route_that_is_not_taken_fails_its_test(monkeypatch):
    mol, dm = cluster(4)
    monkeypatch.setattr(routes.Router, "choose", lambda *_: routes.Route("box", routes.Work()))
    with pytest.raises(AssertionError, match="asked for the meshes, took the box"):
        gvfmm.Coulomb(mol, Routed(1e-8, "meshes")).get_j(dm)
