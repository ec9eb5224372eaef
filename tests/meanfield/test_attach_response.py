"""The response kernel and VV10 through `attach`, against plain PySCF."""

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field
from pyscf.dft import numint

import gvfmm
from gvfmm.xc.kernels import Recomputed

DIFFUSE = {"atom": "Li 0 0 0; H 0 0.1 1.7", "basis": "aug-cc-pvdz"}
TRIPLET = {"atom": "C 0 0 0; H 0 1 0.4; H 0.1 -1 0.4", "spin": 2, "basis": "6-31g*", "cart": True}
SODIUM = {"atom": "Na 0 0 0; Cl 0 0.2 2.4", "basis": "lanl2dz", "ecp": "lanl2dz"}


def without_pyscf_s_grid_loop(monkeypatch):
    monkeypatch.setattr(numint.NumInt, "block_loop", None)


def converged(kind, xc, **options):
    return mean_field(kind, xc, **options).run(conv_tol=1e-11)


@pytest.mark.parametrize(
    ("kind", "xc", "options", "solver", "singlet"),
    [
        ("RKS", "lda,vwn", {}, "TDA", True),
        ("RKS", "pbe", DIFFUSE, "TDDFT", True),
        ("RKS", "blyp", SODIUM, "TDA", False),
        ("RKS", "tpss", {}, "TDDFT", False),
        ("RKS", "camb3lyp", {}, "TDDFT", True),
        ("UKS", "pbe", TRIPLET, "TDDFT", None),
        ("UKS", "m06l", CATION, "TDA", None),
        ("UKS", "b3lyp", CATION, "TDA", None),
    ],
)
def test_excitation_energies(kind, xc, options, solver, singlet, monkeypatch):
    def energies(mf):
        return getattr(mf, solver)().run(nstates=3, singlet=singlet, conv_tol=1e-6).e

    theirs = converged(kind, xc, **options)
    expected = energies(theirs)
    without_pyscf_s_grid_loop(monkeypatch)
    assert_close(energies(gvfmm.attach(theirs)), expected, 1e-7)


@pytest.mark.parametrize("xc", ["lda,vwn", "pbe", "r2scan"])
@pytest.mark.parametrize("scale", [1e-9, 1.0])
@pytest.mark.parametrize("max_memory", [0, 4000])
def test_unsymmetric_stacks_of_any_size_with_the_kernel_kept_or_not(xc, scale, max_memory):
    for kind, options, asked, stack in [
        ("RKS", {}, {}, ()),
        ("RKS", {}, {"singlet": True}, (9,)),
        ("RKS", {}, {"singlet": False}, (2,)),
        ("UKS", CATION, {"with_j": False}, (2,)),
        ("ROKS", CATION, {"with_j": False}, (2, 5)),
    ]:
        theirs, n = mean_field(kind, xc, **options).run(max_cycle=2), 13
        dms = np.random.default_rng(0).normal(size=(*stack, n, n)) * scale / n
        ours = gvfmm.attach(theirs).set(max_memory=max_memory)
        ours.get_j = theirs.get_j = lambda mol, dm, hermi: 0
        expected = theirs.gen_response(**asked)(dms)
        assert_close(ours.gen_response(**asked)(dms) / scale, expected / scale, 1e-8)


def test_a_kernel_past_max_memory_is_not_stored_but_can_be_read():
    theirs = converged("UKS", "pbe", **CATION)
    given = theirs.mol, theirs.grids, "pbe", theirs.mo_coeff, theirs.mo_occ, 1
    ni = gvfmm.attach(theirs)._numint
    rho, vxc, kept = ni.cache_xc_kernel(*given)
    for ours, expected in zip(
        (rho, vxc, kept), theirs._numint.cache_xc_kernel(*given), strict=True
    ):
        dense = rho[:, 0].min(0) > 1e-6
        np.testing.assert_allclose(ours[..., dense], np.array(expected)[..., dense], 1e-6, 1e-9)
    theirs.mol.max_memory = kept.nbytes / 1e6
    lazy = ni.cache_xc_kernel(*given)[2]
    assert isinstance(lazy, Recomputed)
    np.testing.assert_allclose((0.5 * lazy)[0, :, 1], kept[0, :, 1] / 2, rtol=1e-12)


def test_complex_trial_densities_are_left_to_pyscf():
    theirs = converged("RKS", "pbe")
    dm = theirs.make_rdm1() + 0j
    ours = gvfmm.attach(theirs).set(max_memory=0).gen_response(hermi=1)
    assert_close(ours(dm), theirs.gen_response(hermi=1)(dm))


def test_both_spins_share_one_j(builds):
    theirs = converged("UKS", "pbe", **CATION)
    dms = np.random.default_rng(0).normal(size=(2, 3, 13, 13)) / 10
    ours = gvfmm.attach(theirs).reset()
    assert_close(ours.gen_response()(dms), theirs.gen_response()(dms))
    assert [np.shape(dm) for dm in builds] == [(3, 13, 13)]
    assert_close(ours.get_j(dm=dms), theirs.get_j(dm=dms, hermi=0))


def test_newton_and_stability_find_the_broken_symmetry_of_stretched_h2(monkeypatch):
    def both_states(attach):
        options = {"atom": "H 0 0 0; H 0 0 4", "basis": "aug-cc-pvdz"}
        closed = attach(mean_field("RKS", "pbe", **options)).newton().run(conv_tol=1e-11)
        assert closed.stability(external=True, return_status=True)[2:] == (True, False)
        apart = closed.stability(external=True)[1], [closed.mo_occ / 2] * 2
        opened = attach(mean_field("UKS", "pbe", **options)).newton().run(*apart, conv_tol=1e-11)
        assert opened.e_tot < closed.e_tot - 0.05 and opened.stability(return_status=True)[2]
        return closed.e_tot, opened.e_tot

    expected = both_states(lambda mf: mf)
    without_pyscf_s_grid_loop(monkeypatch)
    assert_close(both_states(gvfmm.attach), expected)


@pytest.mark.parametrize(
    ("kind", "xc", "nlc", "options"),
    [("RKS", "wb97m-v", "", {}), ("UKS", "pbe", "vv10", CATION), ("RKS", "b97m-v", "", SODIUM)],
)
def test_vv10_energy_and_forces(kind, xc, nlc, options, monkeypatch):
    theirs = mean_field(kind, xc, **options).set(nlc=nlc, conv_tol=1e-11)
    theirs.nlcgrids.atom_grid = (20, 86)
    ours = gvfmm.attach(theirs)
    gradient = theirs.run().Gradients().kernel()
    monkeypatch.delattr(numint, "_vv10nlc")
    assert_close(ours.kernel(), theirs.e_tot, 1e-8)
    assert_close(ours.Gradients().kernel(), gradient, 1e-6)
