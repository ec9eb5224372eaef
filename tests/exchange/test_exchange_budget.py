"""Errors that add up over many batches, against our own tighter sums."""

from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.sgx import sgx_fit

import gvfmm
import molecules
from gvfmm.exchange import Exchange, Fit, Operator
from gvfmm.grid import Grid
from tests.campaign import large
from tests.campaign.densities import Densities
from tests.campaign.runner import failures


@cache
def waters():
    mol = molecules.water_cluster(12).to_pyscf("6-31g").set(verbose=0)
    return mol, large.coarse_grid(mol, 2), Densities(mol, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("kinds", "operator", "fit"),
    [
        (["one_sign"], Operator(), Fit.NONE),
        (["nodeless_orbital"], Operator.of(-0.11), Fit.SYMMETRIC),
        (["one_sign", "closed_shell"], Operator(0.2, 0.6, 0.4), Fit.ONE_SIDED),
    ],
)
def test_terms_of_one_sign_stay_within_tol(kinds, operator, fit):
    mol, grid, densities = waters()
    dm = np.squeeze([getattr(densities, kind)() for kind in kinds])
    errors = list(large.exchange_errors(mol, grid, dm, operator, fit, 1e-5, 2))
    assert len(errors) == 3 and not failures({"errors": errors})


def test_the_fit_does_not_magnify_the_gradients_error_in_a_nearly_dependent_basis():
    mol = gto.M(atom=[atom for (atom,) in large.sheet(None)[:14]], basis="6-31+g")
    dm, grid = Densities(mol, np.random.default_rng(0)).closed_shell(), large.coarse_grid(mol, 2)
    errors = list(large.exchange_errors(mol, grid, dm, Operator(), Fit.SYMMETRIC, 1e-5, 2))
    assert not failures({"errors": errors})


def test_the_quadrature_and_vv10_stay_within_tol():
    mol, grid, densities = waters()
    errors = list(large.quadrature_errors(mol, grid, densities.closed_shell(), "pbe", 1e-4, 2))
    assert len(errors) == 6 and not failures({"errors": errors})


def test_a_one_sided_update_keeps_the_whole_densitys_energy():
    mol, grid, densities = waters()
    dm, tol = densities.one_sign(), 1e-8
    plan = Exchange(Grid(mol, *grid, threads=2))
    ours, tight = (
        plan.matrices(1e-3 * dm, Operator(), Fit.ONE_SIDED, error) for error in (tol, 1e-4 * tol)
    )
    assert abs(np.vdot(dm, ours - tight)) / 4 < tol


@pytest.mark.parametrize(("kind", "pjs"), [(scf.RHF, False), (scf.UHF, True)])
def test_an_scf_ends_within_tol_of_a_tighter_one(kind, pjs):
    mol, tol = molecules.water_cluster(4).to_pyscf("6-31g").set(verbose=0), 1e-6
    mf = sgx_fit(kind(mol), pjs=pjs)
    mf.with_df.set(grids_level_i=1, grids_level_f=1)
    ours, tight = (gvfmm.attach(mf, one).run(conv_tol=1e-10) for one in (tol, 1e-4 * tol))
    assert ours.converged and tight.converged
    assert ours.e_tot == pytest.approx(tight.e_tot, abs=tol, rel=0)
