"""What is left out before the batches begin: a task's far pairs, and far blocks of the fit."""

import numpy as np
import pytest
from pyscf import dft, gto

from gvfmm.exchange import Exchange, Fit, Operator, integrand
from gvfmm.exchange.fitting import OverlapFit
from gvfmm.grid import Grid, build_grid
from tests.campaign.exchange import whole_gradient, whole_k


def decaying(n, length):
    """Positive elements that fall tenfold in `length` places from the diagonal."""
    return 10.0 ** (-np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / length)


def chain(atoms, atom_grid):
    mol = gto.M(atom=[("He", (0, 0, 2.0 * k)) for k in range(atoms)], basis="6-31g", verbose=0)
    grids = build_grid(dft.Grids(mol).set(atom_grid=atom_grid, prune=None))
    return mol, grids.coords, grids.weights, decaying(mol.nao, 1.0)


@pytest.fixture
def selections(monkeypatch):
    """The number of pairs and of tiles that each task lists."""
    seen, screen_task = [], integrand.screen_task

    def watching(*arguments):
        selection = screen_task(*arguments)
        seen.append((len(selection.pairs), len(selection.tiles)))
        return selection

    monkeypatch.setattr(integrand, "screen_task", watching)
    return seen


def test_a_tasks_lists_do_not_grow_with_the_molecule(selections):
    typical = []
    for atoms in (60, 240):
        mol, coords, weights, dm = chain(atoms, (20, 86))
        Exchange(Grid(mol, coords, weights, threads=1)).matrices(dm, Operator(), Fit.NONE, 1e-7)
        typical.append(np.median(selections, axis=0))
        selections.clear()
    assert (typical[0] > 0).all() and (typical[1] < 1.3 * typical[0]).all()


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_tasks_that_see_a_part_of_a_chain_give_the_whole_sum(tol, selections):
    mol, coords, weights, dm = chain(24, (6, 26))
    exchange = Exchange(Grid(mol, coords, weights, threads=12))
    dms = np.array([dm, np.triu(dm)])
    expected = whole_k(mol, coords, weights, dms, Operator())[0]
    difference = exchange.matrices(dms, Operator(), Fit.NONE, tol) - expected
    assert np.abs(difference).max() < tol and abs(np.vdot(dms, difference)) / 2 < tol
    assert min(tiles for _, tiles in selections) < mol.nao / 6
    np.testing.assert_allclose(
        exchange.derivatives(dm, Operator(), Fit.NONE, tol).by_atom,
        whole_gradient(mol, coords, weights, dm, Operator()),
        rtol=0,
        atol=10 * tol,
    )


@pytest.mark.parametrize("negligible", [1e-6, 1e-12])
def test_the_fit_skips_only_negligible_blocks(negligible):
    n, rng = 1200, np.random.default_rng(0)
    order = np.r_[0:n:2, 1:n:2]  # as if the hydrogens came after all the carbons

    def banded():
        return (decaying(n, 10) * rng.uniform(-1, 1, (n, n)))[np.ix_(order, order)]

    on_grid, dms = np.eye(n) + 0.01 * banded(), np.array([banded(), banded()])
    projector = np.linalg.inv(on_grid)
    halfway = (projector + np.eye(n)) / 2
    fit = OverlapFit(np.eye(n), on_grid)
    for ours, expected in [
        (fit.before(dms, Fit.ONE_SIDED, negligible), projector @ dms),
        (fit.before(dms, Fit.SYMMETRIC, negligible), halfway @ dms),
        (fit.after(dms, negligible), halfway.T @ dms),
    ]:
        error = np.abs(ours - expected).max()
        assert error < negligible and (negligible < 1e-9 or error > 1e-14)
