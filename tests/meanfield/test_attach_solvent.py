"""PCM and SMD through `attach`, against plain PySCF."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field, run_counting
from pyscf import df, qmmm
from pyscf.solvent import pcm

import gvfmm
from gvfmm.meanfield.choice import sources

HYDROXIDE = {"atom": "O 0 0 0; H 0.1 0.2 0.95", "charge": -1, "basis": "6-31+g"}
IODIDE = {"atom": "I 0 0 0; H 0.3 0.1 1.6", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}}
GHOSTED = {"atom": "F 0 0 0; H 0.1 0 0.92; ghost-O 0.5 2.2 0", "basis": "6-31g*", "cart": True}
APART = {"atom": "Li 0 0 0; F 0 0.2 1.6; He 30 0 0"}
CASES = {
    "C-PCM": ("RKS", "pbe", {}, {"method": "C-PCM"}),
    "COSMO, an anion": ("RKS", "lda,vwn", HYDROXIDE, {"method": "COSMO", "eps": 4.0}),
    "IEF-PCM, a radical": ("UKS", "pbe", CATION, {"method": "IEF-PCM"}),
    "SS(V)PE, a core potential": ("RHF", None, IODIDE, {"method": "SS(V)PE", "eps": 20.0}),
    "SMD": ("RKS", "b3lyp", {}, {"method": "SMD", "solvent": "methanol"}),
    "SMD, restricted and open": ("ROHF", None, CATION, {"method": "SMD", "solvent": "water"}),
    "Cartesian, a ghost": ("RHF", None, GHOSTED, {"method": "iefpcm", "solvent": "toluene"}),
    "two cavities": ("RHF", None, APART, {"method": "SS(V)PE", "r_probe": 0.3}),
    "ISWIG": ("UHF", None, CATION, {"method": "IEF-PCM", "surface_discretization_method": "ISWIG"}),
}


def solvated(mf, **settings):
    mf = mf.SMD() if settings.get("method") == "SMD" else mf.PCM()
    mf.with_solvent.set(lebedev_order=11, **settings)
    return mf.set(conv_tol=1e-11)


def without_pyscf_s_integrals(monkeypatch):
    monkeypatch.setattr(df.incore, "aux_e2", None)
    monkeypatch.setattr(pcm, "get_D_S", None)


@pytest.mark.parametrize(("before", "name"), [(k % 2, name) for k, name in enumerate(CASES)])
def test_energy_and_forces(before, name, monkeypatch):
    kind, xc, options, settings = CASES[name]
    theirs = solvated(mean_field(kind, xc, **options), **settings).run()
    gradient = theirs.Gradients().kernel()
    without_pyscf_s_integrals(monkeypatch)
    plain = mean_field(kind, xc, **options)
    ours = gvfmm.attach(solvated(plain, **settings)) if before else None
    ours = (ours or solvated(gvfmm.attach(plain), **settings)).run()
    assert ours.converged and theirs.converged
    assert_close(ours.e_tot, theirs.e_tot, 1e-8)
    assert_close(ours.Gradients().kernel(), gradient, 1e-6)


@pytest.mark.parametrize(
    ("kind", "options", "method", "equilibrium"),
    [("RKS", {}, "IEF-PCM", False), ("RKS", {}, "SMD", True), ("UKS", CATION, "SS(V)PE", False)],
)
def test_excited_states(kind, options, method, equilibrium, monkeypatch):
    def energies(attach):
        mf = solvated(attach(mean_field(kind, "pbe", **options)), method=method, solvent="ethanol")
        return mf.run().TDA(equilibrium_solvation=equilibrium).run(nstates=3, conv_tol=1e-6).e

    expected = energies(lambda mf: mf)
    without_pyscf_s_integrals(monkeypatch)
    assert_close(energies(gvfmm.attach), expected, 1e-6)


@pytest.mark.parametrize("method", ["C-PCM", "IEF-PCM", "SS(V)PE"])
def test_our_hessian_is_pyscf_s_and_that_finds_its_matrices(method):
    theirs = solvated(mean_field("RHF"), method=method)
    ours = gvfmm.attach(theirs).run()
    assert not {"S", "D", "K", "R"} & ours.with_solvent._intermediates.keys()
    expected = theirs.run().Hessian().kernel()
    assert_close(ours.Hessian().kernel(), expected, 1e-5)
    ours.get_veff = ours.get_veff  # one of the user's own, which leaves the Hessian to PySCF
    assert_close(ours.Hessian().kernel(), expected, 5e-6)


def test_newton_and_a_frozen_solvent():
    theirs = solvated(mean_field("RKS", "pbe"))
    assert_close(gvfmm.attach(theirs).newton().kernel(), theirs.kernel())
    dm = mean_field("RHF").run().make_rdm1()
    ours = gvfmm.attach(mean_field("RHF")).PCM(dm=dm)
    assert_close(ours.kernel(), mean_field("RHF").PCM(dm=dm).kernel())


def test_a_scanner_draws_each_surface():
    theirs = solvated(mean_field("RHF"), method="IEF-PCM")
    scanners = [mf.Gradients().as_scanner() for mf in (gvfmm.attach(theirs), theirs)]
    for length in (0.95, 1.3):
        ours, expected = (s(f"O 0 0 0; H 0 0 {length}; H 0 1 -0.2") for s in scanners)
        assert_close(ours[0], expected[0])
        assert_close(ours[1], expected[1], 2e-6)


def test_a_model_of_yours_keeps_its_class_and_sees_every_change():
    plain = mean_field("RHF")
    yours = pcm.PCM(plain.mol).set(lebedev_order=11)
    ours = gvfmm.attach(plain).PCM(yours)
    assert type(ours.with_solvent) is not pcm.PCM
    yours.eps = 3.0
    energy = ours.kernel()
    assert type(yours) is pcm.PCM and yours.e == ours.with_solvent.e
    assert_close(plain.PCM(yours).kernel(), energy)
    assert_close(solvated(mean_field("RHF"), eps=3.0).kernel(), energy)


def test_a_subclass_and_quadrature_false_are_left_to_pyscf():
    class Yours(pcm.PCM):
        pass

    plain = mean_field("RHF")
    assert type(gvfmm.attach(plain).PCM(Yours(plain.mol)).with_solvent) is Yours
    ours = gvfmm.attach(plain.PCM())
    assert sources(ours)["Solvent"] == "gvfmm"
    assert type(gvfmm.attach(ours, quadrature=False).with_solvent) is pcm.PCM
    assert not hasattr(ours.undo_solvent(), "with_solvent")


def test_a_surface_that_pyscf_has_built_is_kept():
    theirs = solvated(mean_field("RHF"), method="IEF-PCM")
    theirs.with_solvent.build(ng=26)
    assert_close(gvfmm.attach(theirs).kernel(), theirs.kernel())


def test_a_pickle_holds_pyscf_s_model_and_no_factors():
    ours = solvated(gvfmm.attach(mean_field("RHF")), method="SMD", solvent="water").run()
    stored = pickle.dumps(ours)
    assert b"gvfmm.meanfield.pcm" not in stored and b"gvfmm.solvent" not in stored
    again = pickle.loads(stored)
    assert type(again.with_solvent) is type(ours.with_solvent)
    assert_close(again.Gradients().kernel(), ours.Gradients().kernel())


def test_an_unknown_method_is_named():
    with pytest.raises(RuntimeError, match="'DPCM': use one of"):
        solvated(gvfmm.attach(mean_field("RHF")), method="DPCM").kernel()


@pytest.mark.parametrize("radii", [None, [0.5, 1.0, 2.0, 0.1]])
def test_forces_on_qm_mm_charges(radii, monkeypatch):
    places = [[0.02, 0, 0.3], [2, 1, 0], [-3, 0, 1], [90, 0, 0]]
    theirs = qmmm.mm_charge(mean_field("RHF"), places, [0.1, -0.8, 0, 2], radii=radii)
    dm = theirs.get_init_guess()
    expected = theirs.Gradients().grad_hcore_mm(dm)
    without_pyscf_s_integrals(monkeypatch)
    assert np.abs(expected).max() > 0.1
    assert_close(gvfmm.attach(theirs).Gradients().grad_hcore_mm(dm), expected, 1e-8)


def test_a_pickle_with_the_coarse_scheme_and_a_solvent_opens_whole():
    """Of the gradients of PBE0 in PCM, made at 7a2ddea. Their class adds the solvent's part."""
    sample = Path(__file__).parent / "samples/solvated-gradients-7a2ddea.pickle.xz"
    gradients = pickle.loads(lzma.decompress(sample.read_bytes()))
    mf, energy, stored = gradients.base, gradients.base.e_tot, gradients.de.copy()
    assert run_counting(mf.set(mo_coeff=None))["coarse"]
    assert_close(mf.e_tot, energy, 1e-9)
    for again in (gradients, mf.Gradients()):
        assert_close(again.kernel(), stored, 1e-6)
