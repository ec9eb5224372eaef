"""The life of an attached mean field: copies, new geometries, storage, and what is refused."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, dft, gto, lib, scf
from pyscf.pbc import gto as pbc_gto
from pyscf.pbc import scf as pbc_scf
from threadpoolctl import threadpool_info

import gvfmm
import molecules
from gvfmm.machine.cores import with_threads


@pytest.fixture
def mol():
    return molecules.water_cluster(1).to_pyscf("3-21g")


def stretched(mol, inplace=False):
    return mol.set_geom_(1.1 * mol.atom_coords(unit="angstrom"), inplace=inplace)


def lda(mol):
    mf = dft.RKS(mol)
    mf.grids.level = 0
    return mf


def test_the_original_is_left_alone_and_no_integrals_are_stored(mol):
    plain = lda(mol)
    ours = gvfmm.attach(plain).run()
    assert type(plain) is dft.rks.RKS and plain.mo_coeff is None and not plain.scf_summary
    assert ours._eri is None
    assert ours.coulomb.stats.distributions > 0


def test_attaching_again_changes_the_tolerance(mol):
    first = gvfmm.attach(scf.RHF(mol), 1e-5)
    second = gvfmm.attach(first, 1e-9)
    assert type(second) is type(first)
    assert (first.coulomb.method.tol, second.coulomb.method.tol) == (1e-5, 1e-9)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    kind=st.sampled_from(["RHF", "UHF", "GHF"]),
    stack=st.sampled_from([(), (1,), (2,), (2, 3)]),
    hermi=st.sampled_from([0, 1]),
    imaginary=st.sampled_from([0, 1j]),
    omega=st.sampled_from([None, 0.3, -0.3]),
    memory=st.sampled_from([0, 4000]),
)
def test_get_jk_is_pyscf_s(kind, stack, hermi, imaginary, omega, memory):
    plain = getattr(scf, kind)(molecules.water_cluster(1).to_pyscf("sto-3g"))
    n = len(plain.get_ovlp())
    real, imag = np.random.default_rng(0).normal(size=(2, *stack, n, n)) / n
    dm = real + imaginary * imag
    if hermi:
        dm = dm + dm.conj().swapaxes(-1, -2)
    ours = gvfmm.attach(plain).set(max_memory=memory)
    expected = plain.get_jk(dm=dm, hermi=hermi, omega=omega)
    for got, matrix in zip(ours.get_jk(dm=dm, hermi=hermi, omega=omega), expected, strict=True):
        assert got.shape == dm.shape
        np.testing.assert_allclose(got, matrix, rtol=0, atol=1e-7)
    assert omega or ours.get_jk(dm=dm, with_j=False)[0] is None


def test_a_range_separated_molecule_goes_to_pyscf(mol):
    mol.omega = 0.4
    plain, ours = scf.RHF(mol).run(), gvfmm.attach(scf.RHF(mol)).run()
    assert ours.e_tot == pytest.approx(plain.e_tot, abs=1e-9)
    np.testing.assert_allclose(ours.Gradients().kernel(), plain.Gradients().kernel(), atol=1e-7)


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_model_hamiltonian_is_respected(when):
    mol = gto.M(verbose=0).set(nelectron=2, incore_anyway=True)
    mf = scf.RHF(mol) if when == "after" else gvfmm.attach(scf.RHF(mol))
    on_site = np.zeros((2, 2, 2, 2))
    on_site[0, 0, 0, 0] = on_site[1, 1, 1, 1] = 3
    mf.get_hcore = lambda *_: np.array([[0.0, -1], [-1, 0]])
    mf.get_ovlp = lambda *_: np.eye(2)
    mf._eri = ao2mo.restore(8, on_site, 2)
    mf = gvfmm.attach(mf) if when == "after" else mf
    assert mf.kernel() == pytest.approx(-2 + 3 / 2)  # Hubbard dimer: -2t + U/2


@pytest.mark.parametrize("wrap", [lambda mf: mf, lambda mf: mf.newton()], ids=["diis", "newton"])
@pytest.mark.usefixtures("direct")
def test_a_scanner_follows_the_geometry(mol, wrap):
    scanner = wrap(gvfmm.attach(scf.RHF(mol))).as_scanner()
    for other in (mol, stretched(mol), mol):
        assert scanner(other) == pytest.approx(scf.RHF(other).kernel(), abs=1e-7)


def test_a_geometry_changed_in_place_gets_a_new_plan(mol):
    ours = gvfmm.attach(lda(mol)).run()
    dm = ours.make_rdm1()
    stretched(mol, inplace=True)
    np.testing.assert_allclose(ours.get_j(dm=dm), scf.RHF(mol).get_j(dm=dm), rtol=0, atol=1e-8)


@pytest.mark.parametrize("conversion", ["to_hf", "to_uhf", "to_ghf", "to_uks", "to_gks"])
@pytest.mark.usefixtures("direct")
def test_conversions_keep_our_j(mol, conversion):
    plain = getattr(lda(mol).run(), conversion)().run()
    ours = getattr(gvfmm.attach(lda(mol), 1e-9).run(), conversion)().run()
    assert ours.coulomb.method.tol == 1e-9
    assert ours.e_tot == pytest.approx(plain.e_tot, abs=1e-7)
    assert gvfmm.attach(scf.RHF(mol), 1e-9).to_ks("pbe").coulomb.method.tol == 1e-9


def test_restart_from_a_checkpoint(mol, tmp_path):
    path = str(tmp_path / "scf.chk")
    first = gvfmm.attach(lda(mol)).run(chkfile=path)
    again = gvfmm.attach(lda(mol)).run(chkfile=path, init_guess="chk")
    assert again.e_tot == pytest.approx(first.e_tot, abs=1e-8)
    assert again.cycles <= 2 < first.cycles


@pytest.mark.parametrize(
    "wrap", [lambda mf: mf, lambda mf: mf.newton(), lambda mf: mf.as_scanner()]
)
@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_pickles_and_copies_run_again(mol, wrap, clone):
    ours = wrap(gvfmm.attach(scf.RHF(mol), 1e-9)).run()
    again = clone(ours).set(max_memory=0)
    assert type(again) is type(ours) and again.coulomb.method.tol == 1e-9
    assert again.kernel() == pytest.approx(ours.e_tot, abs=1e-8)


def test_a_pickle_opens_in_a_new_process_without_plotting_libraries(mol):
    ours = gvfmm.attach(lda(mol)).run()
    stored = pickle.dumps(ours)
    assert len(stored) < len(pickle.dumps(lda(mol).run())) + 1000  # no plan inside
    script = (
        "import pickle, sys, gvfmm\n"
        "assert not {'pandas', 'matplotlib', 'harness', 'molecules'} & sys.modules.keys()\n"
        "print(pickle.load(sys.stdin.buffer).kernel())"
    )
    root = Path(__file__).parents[2]
    energy = subprocess.check_output([sys.executable, "-c", script], input=stored, cwd=root)
    assert float(energy) == pytest.approx(ours.e_tot, abs=1e-8)


def test_newton_may_fit_its_hessian(mol):
    ours = gvfmm.attach(scf.RHF(mol)).newton().density_fit()
    assert ours.kernel() == pytest.approx(scf.RHF(mol).kernel(), abs=1e-7)


def test_what_cannot_work_is_refused(mol):
    class Screened(scf.hf.RHF):
        def get_jk(self, *args, **kwargs):
            return tuple(0.5 * matrix for matrix in super().get_jk(*args, **kwargs))

    cell = pbc_gto.M(atom="He 0 0 0", a=3 * np.eye(3), basis="sto-3g", verbose=0)
    for mf, error, cause in [
        (mol, TypeError, "mean field"),
        (pbc_scf.RHF(cell), NotImplementedError, "periodic"),
        (scf.DHF(mol), TypeError, "not a restricted"),
        (Screened(mol), ValueError, "its own get_jk"),
    ]:
        with pytest.raises(error, match=cause):
            gvfmm.attach(mf)
    with pytest.raises(ValueError, match="tol"):
        gvfmm.attach(scf.RHF(mol), tol=-1)
    with pytest.raises(ValueError, match="not both"):
        gvfmm.attach(scf.RHF(mol), 1e-6, method=gvfmm.Exact())


@pytest.mark.parametrize("wrap", [lambda mf: mf, lambda mf: mf.newton(), lambda mf: mf.x2c()])
def test_threads_limits_the_blas_and_pyscf_while_it_runs(mol, wrap, monkeypatch):
    def threads():
        return max(lib.num_threads(), *(pool["num_threads"] for pool in threadpool_info()))

    seen = set()
    ours = wrap(gvfmm.attach(scf.RHF(mol), threads=1))
    for name in ("intor", "intor_symmetric"):
        intor = getattr(gto.Mole, name)
        monkeypatch.setattr(
            gto.Mole, name, lambda *args, f=intor, **kw: seen.add(threads()) or f(*args, **kw)
        )
    with with_threads(2):
        ours.run().Gradients().kernel()
        assert seen == {1} and threads() == 2
