"""The grid of `sgx_fit()`, and forces that follow the motion of a grid."""

import copy
import io
import pickle

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field
from pyscf import dft
from pyscf.dft import gen_grid
from pyscf.grad import rks
from pyscf.sgx import sgx_fit, sgx_jk
from pyscf.sgx.sgx import SGX

import gvfmm

APART = {"atom": "O 0 0 0; H 0 0.8 0.6; H 0.1 -0.8 0.5; ghost-Cl 2.3 0 0; Li 0 0.2 -2.6; H1 0 0 -4"}


def fitted(kind="RHF", xc=None, level=0, options=APART, **settings):
    mf = sgx_fit(mean_field(kind, xc, **options), pjs=True)
    mf.with_df.set(grids_level_i=level, grids_level_f=level, **settings)
    return mf


def log_of(gradients):
    log = io.StringIO()
    gradients.copy().set(verbose=4, stdout=log).dump_flags()
    return log.getvalue()


def assert_is_the_slope(mf, gradient, atol):
    step, mol = np.random.default_rng(0).normal(size=gradient.shape), mf.mol
    step, scanner = step / np.linalg.norm(step), mf.as_scanner()
    ends = [
        mol.set_geom_(mol.atom_coords() + h * step, "bohr", inplace=False) for h in (2e-4, -2e-4)
    ]
    assert_close((scanner(ends[0]) - scanner(ends[1])) / 4e-4, np.vdot(gradient, step), atol)


@pytest.mark.parametrize("settings", [{}, {"level": 2}, {"grids_thrd": 0}, {"grids_thrd": 1e-5}])
def test_the_grid_of_sgx_fit_is_pyscf_s(settings, monkeypatch):
    theirs, ours = fitted(**settings).build(), gvfmm.attach(fitted(**settings))
    with monkeypatch.context() as patch:
        patch.delattr(gen_grid, "get_partition")
        patch.delattr(gen_grid, "make_screen_index")
        ours.build()
    for mf in (pickle.loads(pickle.dumps(ours)), copy.deepcopy(ours), gvfmm.attach(ours), ours):
        found, expected = mf.with_df.grids, theirs.with_df.grids
        for name in ("coords", "atm_idx", "quadrature_weights", "non0tab", "screen_index"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
        assert_close(found.weights, expected.weights, 1e-9)
        assert type(mf.with_df) is SGX


def test_pyscf_s_own_k_works_on_it():
    theirs, ours = fitted().build(), gvfmm.attach(fitted()).build()
    dm = theirs.get_init_guess()
    for omega in (None, 0.3):
        found, expected = (
            mf.with_df.get_jk(dm, with_j=False, omega=omega)[1] for mf in (ours, theirs)
        )
        assert_close(found, expected, 1e-9)


def test_it_is_kept_only_while_it_would_come_out_the_same():
    mf = gvfmm.attach(fitted()).build()
    first = mf.with_df.grids
    assert mf.build().with_df.grids is first
    for change in (
        lambda: mf.with_df.set(grids_thrd=1e-6),
        lambda: mf.with_df.set(grids_level_i=1),
        lambda: mf.with_df.grids.weights.__imul__(2),
        lambda: mf.with_df.grids.reset(),
        lambda: mf.mol.set_geom_(mf.mol.atom_coords() * 1.1, "bohr"),
    ):
        change()
        sgx = mf.build().with_df
        expected = sgx_jk.get_gridss(mf.mol, sgx.grids_level_i, sgx.grids_thrd, True)
        assert_close(sgx.grids.weights, expected.weights, 1e-9)


def test_other_grids_of_sgx_fit_are_left_to_pyscf():
    class Own(SGX):
        pass

    for mf in (
        gvfmm.attach(fitted(), quadrature=False),
        gvfmm.attach(fitted(use_opt_grids=False)),
        gvfmm.attach(fitted(__class__=Own)),
    ):
        assert type(mf.build().with_df.grids) is gen_grid.Grids


@pytest.mark.parametrize("use_opt_grids", [True, False])
def test_the_forces_of_k_follow_either_partition(use_opt_grids):
    mf = gvfmm.attach(fitted(use_opt_grids=use_opt_grids), 1e-10)
    gradients = mf.run(conv_tol=1e-12, conv_tol_grad=1e-8).Gradients()
    assert "Gradient of K from gvfmm" in log_of(gradients)
    assert_is_the_slope(mf, gradients.kernel(), 1e-7)


@pytest.mark.parametrize(
    ("kind", "xc", "options", "scheme"),
    [
        ("RKS", "lda", {}, gen_grid.stratmann),
        ("RKS", "pbe", APART, gen_grid.original_becke),
        ("UKS", "r2scan", CATION, gen_grid.original_becke),
        ("ROKS", "b3lyp", CATION, gen_grid.stratmann),
        ("RKS", "b97m-v", {}, gen_grid.original_becke),
        ("UKS", "vv10", CATION, gen_grid.stratmann),
    ],
)
def test_grid_response_is_pyscf_s(kind, xc, options, scheme, monkeypatch):
    plain = mean_field(kind, xc, **options)
    plain.grids.becke_scheme = plain.nlcgrids.becke_scheme = scheme
    expected = plain.run().Gradients().set(grid_response=True).kernel()
    monkeypatch.delattr(rks, "grids_response_cc")
    gradients = gvfmm.attach(plain.set(_eri=None), 1e-10).Gradients().set(grid_response=True)
    assert_close(gradients.kernel(), expected, 1e-8)
    assert "Gradient of XC from gvfmm" in log_of(gradients)


@pytest.mark.parametrize(("xc", "cutoff"), [("pbe", 1e-7), ("vv10", 0)])
def test_grid_response_is_the_slope_of_the_energy(xc, cutoff):
    mf = gvfmm.attach(mean_field("RKS", xc, **APART), 1e-10).set(small_rho_cutoff=cutoff)
    mf.grids.becke_scheme = mf.nlcgrids.becke_scheme = gen_grid.becke_lko
    mf.run(conv_tol=1e-12, conv_tol_grad=1e-8)
    gradient = mf.Gradients().set(grid_response=True).kernel()
    assert_close(gradient.sum(axis=0), 0, 1e-9)
    assert_is_the_slope(mf, gradient, 1e-7)


def test_grid_response_on_the_grids_of_the_gradients_object():
    plain = mean_field("RKS", "pbe").run()
    found, expected = (
        mf.Gradients().set(grid_response=True, grids=dft.Grids(mf.mol).set(level=1)).kernel()
        for mf in (gvfmm.attach(plain.set(_eri=None), 1e-10), plain)
    )
    assert_close(found, expected, 1e-8)


@pytest.mark.parametrize(
    "change",
    [
        lambda grids: grids.build().set(coords=grids.coords + 0.01),
        lambda grids: grids.set(
            becke_scheme=gen_grid.stratmann, radii_adjust=lambda *_: lambda i, j, g: g
        ),
    ],
    ids=["points", "adjustment"],
)
def test_grid_response_on_grids_of_your_own_is_left_to_pyscf(change):
    plain = mean_field("RKS", "pbe")
    change(plain.grids)
    expected = plain.run().Gradients().set(grid_response=True).kernel()
    gradients = gvfmm.attach(plain.set(_eri=None)).Gradients().set(grid_response=True)
    assert_close(gradients.kernel(), expected)
    assert "Gradient of XC from PySCF, for grid_response on these grids" in log_of(gradients)
