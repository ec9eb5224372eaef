"""K and its derivatives on a grid, against the whole sum and against finite differences."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto, scf

from gvfmm.exchange import Exchange, Fit, Operator
from gvfmm.grid import Grid
from gvfmm.xc import Quadrature
from tests.campaign.exchange import whole_gradient, whole_k

WATER = "O 0.02 0 0.117; H 0 0.757 -0.469; H 0.1 -0.8 -0.469"
MOLECULES = {
    "dimer": {"atom": WATER + "; F 0 0 3; H 0 0.5 3.8", "basis": "def2-svp"},
    "Cartesian": {"atom": WATER, "basis": "6-31g*", "cart": True},
    "diffuse": {"atom": "Li 0 0 0; H 0 0 1.6", "basis": "aug-cc-pvdz"},
    "f functions": {"atom": "F 0 0 0; H 0.2 0 0.9", "basis": {"F": "def2-tzvp", "H": "sto-3g"}},
    "core potential": {"atom": "I 0 0 0; H 0 0.3 1.6", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}},
    "far apart": {"atom": "He 5e3 0 0; ghost-O 5e3 0 1; Ne 5e3 40 0", "basis": "cc-pvdz"},
}
OPERATORS = [Operator(), Operator.of(0.3), Operator.of(-0.11), Operator(0.2, 0.6, 0.4)]


@cache
def system(name):
    mol = gto.M(**MOLECULES[name], verbose=0)
    grids = dft.Grids(mol).set(atom_grid=(14, 74), prune=None).build()  # with negative weights
    unsymmetric = np.random.default_rng(0).normal(size=(mol.nao, mol.nao)) / 5
    return mol, grids.coords, grids.weights, np.array([scf.RHF(mol).get_init_guess(), unsymmetric])


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize("operator", OPERATORS, ids=str)
def test_k_is_within_tol_of_the_whole_sum(name, operator):
    mol, coords, weights, dms = system(name)
    expected, work = whole_k(mol, coords, weights, dms, operator)[0], []
    for tol in (1e-3, 1e-9):
        exchange = Exchange(Grid(mol, coords, weights, threads=2))
        ours, integrated = exchange.matrices_and_count(dms, operator, Fit.NONE, tol)
        np.testing.assert_allclose(ours, expected, rtol=0, atol=tol)
        work.append(integrated)
    assert 0 < work[0] < work[1]


@settings(derandomize=True, deadline=None, max_examples=8)
@given(stack=st.integers(0, 9), scale=st.sampled_from([0, 1e-9, 1, 300]), threads=st.integers(1, 9))
def test_any_stack_scale_and_threads(stack, scale, threads):
    mol, coords, weights, _ = system("Cartesian")
    dms = scale * np.random.default_rng(stack).normal(size=(stack, mol.nao, mol.nao))
    ours = Exchange(Grid(mol, coords, weights, threads)).matrices(dms, Operator(), Fit.NONE, 1e-7)
    expected = whole_k(mol, coords, weights, dms, Operator())[0] if stack else dms
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["dimer", "Cartesian", "f functions"])
def test_the_gradient_is_that_of_the_whole_sum(name):
    mol, coords, weights, (dm, _) = system(name)
    exchange = Exchange(Grid(mol, coords, weights))
    ours = exchange.derivatives(dm, OPERATORS[3], Fit.NONE, 1e-8).by_atom
    expected = whole_gradient(mol, coords, weights, dm, OPERATORS[3])
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("fit", Fit)
def test_derivatives_by_atoms_points_and_weights(fit):
    (mol, coords, weights, (dm, other)), rng = system("dimer"), np.random.default_rng(1)
    dms, operator = np.array([dm, other + other.T]), OPERATORS[3]
    steps = [rng.normal(size=shape) / 10 for shape in ((mol.natm, 3), coords.shape, len(weights))]
    steps[2] *= weights

    def energy(a, b, c):
        moved = mol.set_geom_(mol.atom_coords() + a * steps[0], unit="bohr", inplace=False)
        exchange = Exchange(Grid(moved, coords + b * steps[1], weights + c * steps[2]))
        return np.vdot(dms, exchange.matrices(dms, operator, fit, 1e-12))

    found = Exchange(Grid(mol, coords, weights)).derivatives(dms, operator, fit, 1e-8)
    for h, derivative, step in zip(1e-5 * np.eye(3), found, steps, strict=True):
        slope = (energy(*h) - energy(*-h)) / 2e-5
        assert np.vdot(derivative, step) == pytest.approx(slope, abs=2e-6) and abs(slope) > 1e-3


@pytest.mark.parametrize("dm", [np.eye(3), 1j * np.eye(19), np.full((19, 19), np.nan)])
def test_a_bad_density_is_named(dm):
    with pytest.raises(ValueError, match="dm must"):
        Exchange(Grid(*system("Cartesian")[:3])).matrices(dm, Operator(), Fit.NONE, 1e-8)


@pytest.mark.parametrize("apart", [3, 300, 30_000])
def test_single_precision_stays_under_tol_in_a_batch_of_any_extent(apart, monkeypatch):
    mol = gto.M(atom=f"F 0 0 0; H 0 0 1.7; Ne {apart} 1 2", unit="bohr", basis="6-31g*")
    rng = np.random.default_rng(apart)
    coords = mol.atom_coords()[rng.integers(3, size=120)] + rng.normal(size=(120, 3)) / 2
    weights, dm = rng.uniform(0, 1e-3, 120), rng.normal(size=(mol.nao, mol.nao))
    mixed = Exchange(Grid(mol, coords, weights)).matrices(dm, Operator(), Fit.NONE, 1e-8)
    monkeypatch.setattr("gvfmm.exchange.plan._SINGLE", 0.0)
    double = Exchange(Grid(mol, coords, weights)).matrices(dm, Operator(), Fit.NONE, 1e-8)
    assert np.abs(mixed - double).max() < 1e-9
    assert apart > 3 or (mixed != double).any()  # so that single precision has been tried


def test_threads_that_share_a_grid_and_an_exchange_each_get_their_own_result():
    mol, coords, weights, (dm, _) = system("dimer")

    def results(exchange, number):
        own, tol = (1 + number) * dm, 10.0 ** -(4 + number)
        return (
            exchange.matrices(own, OPERATORS[number % 4], Fit.SYMMETRIC, tol),
            exchange.derivatives(own, Operator(), Fit.SYMMETRIC, tol).by_atom,
            Quadrature(exchange.grid, tol).xc(dft.numint.NumInt(), "pbe", own)[2],
        )

    alone, shared = (Exchange(Grid(mol, coords, weights, threads=2)) for _ in range(2))
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(results, [shared] * 6, range(6)))
    for number, found in enumerate(together):
        for ours, expected in zip(found, results(alone, number), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-11)
