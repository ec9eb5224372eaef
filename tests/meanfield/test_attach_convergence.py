"""The engine's error, which jumps with the density, must not stall an SCF."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meanfield_cases import CATION, assert_close, mean_field

import gvfmm
import molecules
from gvfmm.terms import System
from gvfmm.terms.hartree import Hartree


def test_the_loosest_tolerance_in_a_nearly_dependent_basis():
    benzene = molecules.graphitic_sheet(1).to_pyscf("6-311++g**").atom
    mf = mean_field("RKS", "lda,vwn", atom=benzene, basis="6-311++g**")
    ours = gvfmm.attach(mf, tol=1e-4).run(max_cycle=10)
    assert ours.converged
    assert_close(ours.e_tot, -230.13639149, 1e-4)  # plain PySCF 2.15.1, in 9 cycles


@pytest.mark.parametrize(
    ("kind", "xc", "options"), [("RKS", "pbe", {}), ("UHF", None, CATION), ("GHF", None, {})]
)
def test_tight_convergence_with_fresh_noise_in_every_build(kind, xc, options, monkeypatch):
    rng, get_j = np.random.default_rng(0), gvfmm.Coulomb.get_j

    def noisy(coulomb, dm):
        noise = rng.uniform(-2e-6, 2e-6, np.shape(dm))
        return get_j(coulomb, dm) + noise + noise.swapaxes(-1, -2)

    plain = mean_field(kind, xc, **options).run(conv_tol=1e-12)
    monkeypatch.setattr(gvfmm.Coulomb, "get_j", noisy)
    ours = gvfmm.attach(mean_field(kind, xc, **options), tol=1e-4).run(conv_tol=1e-12, max_memory=0)
    assert ours.converged and ours.cycles <= plain.cycles + 1
    assert_close(ours.e_tot, plain.e_tot, 1e-4)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(sizes=st.lists(st.sampled_from([0, 1e-9, 1e-4, 0.2, 0.2, 2]), min_size=20, max_size=20))
def test_errors_of_one_sign_do_not_add_up(sizes):
    mf, rng, tol = mean_field("RHF"), np.random.default_rng(0), 1e-8

    class Biased(Hartree):
        def _linear(self, dms, error, hermi):
            return mf.get_j(dm=dms) + error.element

    term = Biased(system=System(mf.mol, 1, 1, 1e9), coulomb=gvfmm.Coulomb(mf.mol))
    dm, last = np.asarray(mf.get_init_guess()), None
    for size in sizes:
        step = rng.normal(size=dm.shape)
        dm = dm + size * (step + step.T) / np.linalg.norm(step + step.T)
        last = term.potential(dm, tol, last)
        assert_close(last.matrix, mf.get_j(dm=dm), 2.001 * tol)
        assert_close(last.energy, np.vdot(dm, mf.get_j(dm=dm)) / 2, 2 * tol * np.abs(dm).sum())


def test_a_potential_from_another_geometry_is_not_built_on():
    ours = gvfmm.attach(mean_field("RHF")).set(max_memory=0)
    dm = ours.get_init_guess()
    last = ours.get_veff(dm=dm)
    moved = mean_field("RHF", atom="O 0 0 0; H 0 0 1; H 0 1 0")
    assert_close(ours.reset(moved.mol).get_veff(None, dm, dm, last), moved.get_veff(dm=dm))
