"""Our Hessian: against differences of forces, against PySCF's, and when it is cut short."""

import pickle

import numpy as np
import pytest
from hessian_survey import AMMONIA, CASES, WATER, Case, differences, mean_field
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto, scf
from pyscf.sgx import sgx_fit

import gvfmm
from gvfmm.meanfield.hessian import CoulombHessian
from gvfmm.solver import perturbations

SLOW = {"a metal carbonyl", "PBE0, f functions", "PBE, a torsion", "a diffuse anion"}
OFF = 2e-5  # hartree per bohr²: a fifth of a wavenumber for a stretch of a hydrogen


def small(case):
    mf = mean_field(case, basis="def2-svp" if "ecp" in (case.molecule or {}) else "3-21g")
    for name in ("grids", "nlcgrids"):
        if hasattr(mf, name):
            getattr(mf, name).level = int(name == "grids")
    return mf


def assert_follows_the_forces(mf, seed=0):
    direction = np.random.default_rng(seed).normal(size=(mf.mol.natm, 3))
    direction /= np.linalg.norm(direction)
    hessian = mf.Hessian()
    assert isinstance(hessian, CoulombHessian)
    found = np.einsum("abxy,by->ax", hessian.kernel(), direction)
    (expected,), (dipole,) = differences(mf, [direction])
    np.testing.assert_allclose(found, expected, rtol=0, atol=OFF)
    np.testing.assert_allclose(
        np.tensordot(direction, hessian.dipole_derivatives), dipole, atol=1e-4
    )


@pytest.mark.parametrize("name", sorted(CASES.keys() - SLOW))
def test_it_is_the_derivative_of_the_forces_and_the_dipole(name):
    assert_follows_the_forces(small(CASES[name]).run())


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["pbe", "tpssh"]), st.integers(0, 1))
def test_any_shape(seed, xc, ion):
    places = gto.M(atom=AMMONIA).atom_coords("angstrom")
    places += np.random.default_rng(seed).normal(scale=0.06, size=places.shape)
    atoms = list(zip("NHHH", places, strict=True))
    assert_follows_the_forces(
        small(Case(atoms, xc, molecule={"charge": ion, "spin": ion})).run(), seed
    )


@pytest.mark.parametrize("settings", [{"fit_ovlp": False}, {}], ids=["no fit", "one-sided"])
def test_the_other_forms_of_sgx_fit(settings):
    mf = sgx_fit(gvfmm.attach(scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0))))
    mf.with_df.set(**settings)
    hessian, direction = mf.run().Hessian().kernel(), np.eye(9)[[1, 5]].sum(0).reshape(3, 3)
    scanner = mf.set(conv_tol=1e-12, conv_tol_grad=1e-7).Gradients().as_scanner()
    places = (mf.mol.atom_coords() + step * direction for step in (1e-3, -1e-3))
    ahead, behind = (scanner(mf.mol.set_geom_(x, "bohr", inplace=False))[1] for x in places)
    found = np.einsum("abxy,by->ax", hessian, direction)
    np.testing.assert_allclose(found, (ahead - behind) / 2e-3, rtol=0, atol=OFF)


def test_on_a_fine_grid_it_is_pyscf_s_and_the_polarizability_is_the_dipole_s_slope():
    plain = dft.RKS(gto.M(atom=WATER, basis="6-31g", verbose=0, symmetry=True), xc="lda,vwn")
    plain.grids.level = 7
    hessian = gvfmm.attach(plain).run().Hessian()
    expected = plain.run(conv_tol=1e-12).Hessian().kernel()
    np.testing.assert_allclose(hessian.kernel(), expected, rtol=0, atol=OFF)
    np.testing.assert_allclose(hessian.kernel(atmlst=[2, 0]), expected[::-2, ::-2], atol=OFF)

    mol, dipoles = plain.mol.copy().build(symmetry=False), []
    for field in 1e-3, -1e-3:
        hcore = plain.get_hcore() + field * mol.intor("int1e_r")[2]
        pulled = dft.RKS(mol, xc="lda,vwn").set(get_hcore=lambda *_, hcore=hcore: hcore)
        dipoles.append(pulled.run(conv_tol=1e-12).dip_moment(unit="au", verbose=0))
    np.testing.assert_allclose(hessian.polarizability[2], np.subtract(*dipoles) / 2e-3, atol=1e-3)


@pytest.mark.parametrize(("atom", "spin"), [("He", 0), ("H", 1), ("H 0 0 0; H 0 0 1.1", 2)])
def test_with_no_empty_orbital_or_no_electron_of_one_spin(atom, spin):
    mf = mean_field(Case(atom, "b3lyp", molecule={"spin": spin, "basis": "sto-3g"}))
    assert_follows_the_forces(mf.run())


@pytest.fixture(scope="module")
def ammonia():
    mf = small(Case(AMMONIA, "b3lyp")).run()
    return mf, mf.Hessian().kernel()


def test_little_memory_takes_atoms_in_groups_and_arrays_in_files(ammonia, monkeypatch):
    (mf, expected), steps, files = ammonia, [], []
    memmap = np.memmap
    monkeypatch.setattr(np, "memmap", lambda *a, **k: files.append(a) or memmap(*a, **k))
    found = mf.Hessian().set(max_memory=0.1, progress=steps.append).kernel()
    np.testing.assert_allclose(found, expected, rtol=0, atol=OFF)
    assert files and sum("fine products for 3 perturbations" in step for step in steps) == 5


def test_a_run_that_is_cut_short_goes_on(ammonia, tmp_path):
    (mf, expected), steps = ammonia, []
    (tmp_path / "notes.txt").write_text("mine")

    def interrupt(step):
        if step.startswith("response 7"):
            raise KeyboardInterrupt

    options = {"checkpoint": tmp_path, "max_memory": 0.1}
    with pytest.raises(KeyboardInterrupt):
        mf.Hessian().set(progress=interrupt, **options).kernel()
    again = mf.copy().set(mo_coeff=mf.mo_coeff * (-1) ** np.arange(mf.mol.nao))  # other signs
    found = again.Hessian().set(progress=steps.append, **options).kernel()
    np.testing.assert_allclose(found, expected, rtol=0, atol=OFF)
    assert steps[0].startswith("response 7")

    other = small(Case(AMMONIA, "pbe")).run()
    found = other.Hessian().set(**options).kernel()
    np.testing.assert_allclose(found, other.Hessian().kernel(), rtol=0, atol=OFF)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_fine_operator_mends_a_poor_coarse_one(ammonia, monkeypatch):
    (mf, expected), steps = ammonia, []
    monkeypatch.setattr(perturbations, "GAIN", 0.0)  # the model alone gives the first solution
    found = mf.Hessian().set(progress=steps.append).kernel()
    np.testing.assert_allclose(found, expected, rtol=0, atol=OFF)
    assert any("corrections" in step for step in steps)
    monkeypatch.setattr(perturbations, "MOST_CYCLES", 0)
    with pytest.raises(RuntimeError, match="do not converge"):
        mf.Hessian().kernel()


def test_it_leaves_the_mean_field_alone_and_can_be_pickled():
    mf = small(CASES["SMD"]).run()
    before = mf.mol.atom_coords(), mf.grids.coords.copy(), mf.Gradients().kernel()
    hessian = mf.Hessian().run()
    after = mf.mol.atom_coords(), mf.grids.coords, mf.Gradients().kernel()
    for one, other in zip(before, after, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(hessian)).de, hessian.de)


def test_partly_filled_orbitals_are_refused():
    mf = scf.addons.frac_occ(scf.RHF(gto.M(atom="O 0 0 0; O 0 0 1.2", verbose=0)))
    with pytest.raises(NotImplementedError, match="partly filled"):
        gvfmm.attach(mf).run().Hessian().kernel()
