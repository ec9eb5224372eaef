"""The derivative of the weights, and which points are faint."""

import numpy as np
import pytest
from pyscf import dft, gto

from gvfmm.grid import Grid, build_grid, follows_atoms, gradient_of_motion, is_bright
from molecules import alkane, water_cluster
from tests.campaign.motion import ADJUSTMENTS, SCHEMES, plain_derivative, plain_weights

MIXED = "K 0 0 0; H 0 0 2.4; ghost-O 2 1 0; F 3 -2 1; He 30 0 0; H1 3 -2 1.9; Li -3 0 0"


def built(mol, **options):
    return build_grid(dft.Grids(mol).set(atom_grid=(12, 26), prune=None).set(**options))


def of_weights(grids, by_weight, error, threads=2):
    grid = Grid(grids.mol, grids.coords, grids.weights, threads)
    return gradient_of_motion(grid, grids, np.zeros((grids.size, 3)), by_weight, error)


def like_a_density(grids):
    distances = np.linalg.norm(grids.coords - grids.mol.atom_coords()[:, None], axis=2)
    return np.exp(-2 * distances).sum(axis=0) * (grids.quadrature_weights != 0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("adjustment", ADJUSTMENTS)
def test_every_element_is_that_of_the_plain_formula(scheme, adjustment):
    mol = gto.M(atom=MIXED, spin=None)
    grids = built(mol, becke_scheme=scheme, radii_adjust=adjustment)
    by_weight, real = like_a_density(grids), np.flatnonzero(grids.quadrature_weights)
    weights = plain_weights(grids, mol.atom_coords(), real)
    np.testing.assert_allclose(weights, grids.weights[real], rtol=1e-9, atol=1e-9)
    directions = np.eye(3 * mol.natm).reshape(-1, mol.natm, 3)
    expected = [plain_derivative(grids, by_weight, direction) for direction in directions]
    found = of_weights(grids, by_weight, 1e-11).ravel()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("geometry", [alkane(10), water_cluster(10)], ids=["chain", "cluster"])
def test_what_is_skipped_stays_under_the_error(scheme, geometry):
    grids = built(geometry.to_pyscf("sto-3g"), becke_scheme=scheme, atom_grid=(8, 14))
    by_weight = like_a_density(grids)
    direction = np.random.default_rng(0).normal(size=(grids.mol.natm, 3))
    tight = of_weights(grids, by_weight, 1e-12)
    assert abs(np.vdot(tight, direction) - plain_derivative(grids, by_weight, direction)) < 1e-9
    for error in (1e-4, 1e-6, 1e-8):
        assert 0 < np.abs(of_weights(grids, by_weight, error) - tight).max() < error


def test_a_lone_atom_only_carries_its_points():
    grids = built(mol := gto.M(atom="Ne"))
    by_point = np.random.default_rng(0).normal(size=(grids.size, 3))
    found = gradient_of_motion(
        Grid(mol, grids.coords, grids.weights), grids, by_point, np.ones(grids.size), 1e-8
    )
    np.testing.assert_allclose(found[0], by_point[grids.weights != 0].sum(axis=0))
    assert not of_weights(grids, np.zeros(grids.size), 1e-8).any()


def test_points_from_elsewhere_do_not_follow_the_atoms():
    mol = water_cluster(1).to_pyscf("sto-3g")
    moved = mol.set_geom_(mol.atom_coords() * 1.0001, "bohr", inplace=False)
    assert follows_atoms(built(mol), mol)
    assert not follows_atoms(built(moved), mol)
    assert not follows_atoms(built(mol), gto.M(atom="Ne"))
    for change in ({"atm_idx": None}, {"coords": built(moved).coords}):
        assert not follows_atoms(built(mol).set(**change), mol)


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("basis", ["cc-pvqz", [[3, [0.4, 1.0], [2.0, -3.0]], [1, [5.0, 1.0]]]])
def test_faint_points_are_those_of_the_full_test(basis, cart):
    mol = gto.M(atom="N 0 0 0; F 0 1 1; ghost-C 9 0 0", basis=basis, cart=cart)
    grids = built(mol, atom_grid=(30, 74))
    largest = np.abs(mol.eval_gto("GTOval", grids.coords) * grids.weights[:, None]).max(axis=1)
    for threshold in (1e-20, 1e-10, 1e-4):
        bright = is_bright(mol, grids.coords, grids.weights, threshold, threads=2)
        np.testing.assert_array_equal(bright, largest > threshold)
        assert 0 < bright.sum() < grids.size
