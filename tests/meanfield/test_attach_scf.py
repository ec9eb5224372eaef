"""An attached mean field against the same calculation in plain PySCF."""

import numpy as np
import pytest
from pyscf import dft, gto, scf

import gvfmm
import molecules

WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
AMINO = "N 0 0 0.14; H 0 0.80 -0.50; H 0 -0.80 -0.50"
TITANIUM_TETRAFLUORIDE = "Ti 0 0 0; F 1 1 1; F 1 -1 -1; F -1 1 -1; F -1 -1 1"
SYSTEMS = {
    "water": {"atom": WATER},
    "symmetric": {"atom": WATER, "symmetry": True},
    "radical": {"atom": AMINO, "spin": 1},
    "symmetric radical": {"atom": AMINO, "spin": 1, "symmetry": True},
    "anion": {"atom": "O 0 0 0; H 0 0 0.97", "charge": -1, "basis": "aug-cc-pvdz"},
    "complex": {"atom": TITANIUM_TETRAFLUORIDE, "basis": "3-21g"},
    "high spin": {"atom": "Mn 0 0 0; H 0 0 1.7; H 0 0 -1.7", "spin": 5, "basis": "3-21g"},
    "ecp": {"atom": "I 0 0 0; H 0 0 1.6", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}},
    "ghost": {"atom": WATER + "; ghost-O 0 0 3"},
    "cartesian": {"atom": WATER, "basis": "6-31g**", "cart": True},
    "one electron": {"atom": "H 0 0 0; H 0 0 1", "charge": 1, "spin": 1},
}


def mean_field(kind, xc, system):
    mol = gto.M(**{"basis": "6-31g", "verbose": 0} | SYSTEMS[system])
    if xc is None:
        return getattr(scf, kind)(mol)
    mf = getattr(dft, kind)(mol, xc=xc)
    mf.grids.level = 0
    return mf


def assert_same_scf(plain, ours):
    plain.run()
    ours.run()
    assert plain.converged and ours.converged
    assert ours.e_tot == pytest.approx(plain.e_tot, abs=1e-7)
    assert ours.cycles <= plain.cycles + 1


@pytest.mark.parametrize(
    ("kind", "xc", "system"),
    [
        ("RHF", None, "water"),
        ("UHF", None, "radical"),
        ("ROHF", None, "radical"),
        ("GHF", None, "water"),
        ("RKS", "lda,vwn", "water"),
        ("UKS", "pbe", "radical"),
        ("ROKS", "pbe", "radical"),
        ("GKS", "lda,vwn", "water"),
        ("RKS", "b3lyp", "symmetric"),
        ("UKS", "camb3lyp", "symmetric radical"),
        ("ROKS", "hse06", "symmetric radical"),
        ("GKS", "lc_wpbe", "symmetric"),
        ("RKS", "pbe0", "anion"),
        ("RKS", "b3lyp", "complex"),
        ("UKS", "b3lyp", "high spin"),
        ("RKS", "tpss", "ecp"),
        ("RKS", "pbe", "ghost"),
        ("RKS", "pbe", "cartesian"),
        ("UKS", "pbe", "one electron"),
    ],
)
def test_converges_to_the_same_energy(kind, xc, system, builds):
    plain = mean_field(kind, xc, system)
    ours, direct = gvfmm.attach(plain), gvfmm.attach(plain).set(max_memory=0)
    assert_same_scf(plain, ours)
    if not builds:  # J came with K, from stored integrals
        assert_same_scf(mean_field(kind, xc, system), ours := direct)
    assert len(builds) > ours.cycles


@pytest.mark.parametrize(
    ("kind", "xc", "system"),
    [("RHF", None, "water"), ("UKS", "camb3lyp", "radical"), ("GHF", None, "water")],
)
def test_direct_scf_builds_k_from_the_change(kind, xc, system, monkeypatch):
    plain = mean_field(kind, xc, system).set(max_memory=0)
    ours = gvfmm.attach(mean_field(kind, xc, system).set(max_memory=0))
    assert_same_scf(plain, ours)

    dm, sizes, get_jk = ours.make_rdm1(), [], scf.hf.get_jk
    last = ours.get_veff(dm=0.999 * dm)

    def spy(mol, dm, hermi, vhfopt, with_j, *args):
        assert not with_j
        sizes.append(abs(dm).max())
        return get_jk(mol, dm, hermi, vhfopt, with_j, *args)

    expected = plain.get_veff(dm=dm)
    monkeypatch.setattr(scf.hf, "get_jk", spy)
    np.testing.assert_allclose(ours.get_veff(None, dm, 0.999 * dm, last), expected, atol=1e-7)
    assert sizes and max(sizes) < 0.01


def test_a_far_field_does_not_stall_tight_convergence():
    dimer = molecules.water_cluster(2)
    points = np.vstack([dimer.coordinates + [12 * i, 0, 0] for i in range(3)])
    mol = molecules.Geometry(dimer.symbols * 3, points).to_pyscf("3-21g")
    plain = scf.RHF(mol).set(conv_tol=1e-11)
    ours = gvfmm.attach(plain, method=gvfmm.Paper(3, 16, 1e-9))
    assert_same_scf(plain, ours)
    assert ours.coulomb.stats.far_field > 0


@pytest.mark.parametrize(
    "wrap",
    [
        lambda mf: mf.newton(),
        lambda mf: mf.x2c(),
        lambda mf: mf.PCM(),
        lambda mf: mf.smearing(sigma=0.05),
    ],
    ids=["newton", "x2c", "solvent", "smearing"],
)
def test_other_mixins_in_either_order(wrap, builds, monkeypatch):
    plain = wrap(mean_field("RKS", "pbe", "water")).run()
    monkeypatch.delattr(scf.hf, "dot_eri_dm")  # PySCF's J must not be reached
    for ours in (
        wrap(gvfmm.attach(mean_field("RKS", "pbe", "water"))),
        gvfmm.attach(wrap(mean_field("RKS", "pbe", "water"))),
    ):
        builds.clear()
        assert ours.kernel() == pytest.approx(plain.e_tot, abs=1e-7)
        assert ours.converged and ours.cycles <= plain.cycles + 1 and builds


@pytest.mark.parametrize(
    ("kind", "xc", "system"), [("RKS", "pbe", "water"), ("UHF", None, "radical")]
)
def test_excitation_energies(kind, xc, system, direct, builds):
    plain = mean_field(kind, xc, system).run(conv_tol=1e-11)
    ours = gvfmm.attach(mean_field(kind, xc, system)).run(conv_tol=1e-11)
    for response in ("TDA", "TDDFT" if xc else "TDHF"):
        builds.clear()
        expected = getattr(plain, response)().run(nstates=2).e
        assert getattr(ours, response)().run(nstates=2).e == pytest.approx(expected, abs=1e-6)
        assert bool(builds) == (direct or xc == "pbe")


@pytest.mark.parametrize(("length", "stable"), [(0.74, True), (2.5, False)])
@pytest.mark.usefixtures("direct")
def test_stability_analysis(length, stable):
    mol = gto.M(atom=f"H 0 0 0; H 0 0 {length}", basis="6-31g", verbose=0)
    ours = gvfmm.attach(scf.RHF(mol)).run()
    assert ours.stability(external=True, return_status=True)[2:] == (True, stable)


def test_correlated_methods_on_top():
    plain = mean_field("RHF", None, "water").run()
    ours = gvfmm.attach(mean_field("RHF", None, "water")).run()
    for correlate in (lambda mf: mf.MP2(), lambda mf: mf.CASCI(4, 4)):
        assert correlate(ours).run().e_tot == pytest.approx(correlate(plain).run().e_tot, abs=1e-7)
