"""Our solver for excited states, against PySCF's A and B, diagonalised whole."""

import io
import pickle
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meanfield_cases import CATION, WATER, assert_close, mean_field
from pyscf import lib, tdscf
from pyscf.sgx import sgx_fit

import gvfmm

NITROGEN = "N 0 0 0; N 0 0 1.09"
FORMALDEHYDE = "C 0 0 -0.53; O 0 0 0.675; H 0 0.935 -1.11; H 0 -0.935 -1.11"
FAR_APART = "N 0 0 0; H .94 0 -.38; H -.47 .814 -.38; H -.47 -.814 -.38; F 0 0 6; F 0 0 7.42"
CASES = {
    "Rydberg": ("RKS", "camb3lyp", {}),
    "pure": ("RKS", "pbe", {}),
    "degenerate": ("RHF", None, {"atom": NITROGEN}),
    "symmetric": ("RHF", None, {"atom": NITROGEN, "symmetry": "D2h"}),
    "charge transfer": ("RKS", "0.3*HF + 0.7*LDA, VWN", {"atom": FAR_APART, "basis": "6-31g*"}),
    "nearly unstable": ("RHF", None, {"atom": FORMALDEHYDE, "basis": "6-31+g*"}),
    "radical": ("UHF", None, CATION),
    "pure radical": ("UKS", "lda,vwn", CATION),
}


@cache
def plain(name):
    kind, xc, options = CASES[name]
    mf = mean_field(kind, xc, **{"basis": "aug-cc-pvdz"} | options).set(chkfile=None)
    if xc:
        mf.grids.level = 2  # the least that has a coarse form
    return mf.run().set(_eri=None)  # stored integrals might be a model's, and are left to PySCF


@cache
def a_and_b(name, singlet):
    if plain(name).istype("RHF"):
        both = plain(name).TDA().set(singlet=singlet).get_ab()
        return [flat(matrix) for matrix in both]
    spins = [map(flat, three) for three in plain(name).TDA().get_ab()]
    return [np.block([[aa, ab], [ab.T, bb]]) for aa, ab, bb in spins]


def flat(matrix):
    return matrix.reshape(np.prod(matrix.shape[:2]), -1)


def joined(amplitudes):
    return (
        np.hstack([x.ravel() for x in amplitudes])
        if isinstance(amplitudes, tuple)
        else amplitudes.ravel()
    )


def logged(td, *args, **options):
    with lib.temporary_env(td, stdout=io.StringIO(), verbose=4):
        td.run(*args, **options)
        return td.stdout.getvalue()


def run_ours(td, *args, **options):
    """Returns the number of fine products."""
    log = logged(td, *args, **options)
    assert "Excited states from gvfmm" in log and "takes over" not in log
    assert all(td.converged) and len(td.e) == len(td.xy) == td.nstates
    return sum(map(int, re.findall(r"products= (\d+).*\(fine\)", log)))


def check(name, method, singlet, nstates, conv_tol=1e-5):
    """The lowest roots, normalised, whose true residuals are under the limit."""
    td = getattr(tdscf, method)(gvfmm.attach(plain(name)))
    products = run_ours(td, singlet=singlet, nstates=nstates, conv_tol=conv_tol)
    a, b = a_and_b(name, singlet)
    scale = np.sqrt(2) if plain(name).istype("RHF") else 1
    x = scale * np.array([joined(x) for x, _ in td.xy])
    if method == "TDA":
        y, b = 0 * x, 0 * b
    else:
        y = scale * np.array([joined(y) for _, y in td.xy])
    factor = np.linalg.cholesky(a - b)
    expected = np.sqrt(np.linalg.eigvalsh(factor.T @ (a + b) @ factor))
    assert_close(td.e, expected[:nstates], max(conv_tol / 100, 1e-9))
    assert_close(x @ x.T - y @ y.T, np.eye(nstates), 1e-6)
    e = td.e[:, None]
    residuals = np.hstack([x @ a + y @ b - e * x, x @ b + y @ a + e * y])
    if isinstance(td, tdscf.rks.CasidaTDDFT | tdscf.uks.CasidaTDDFT):
        residuals = np.sqrt(e * np.diag(a - b)) * ((x + y) @ (a + b) - e * (x - y))
    assert np.linalg.norm(residuals, axis=1).max() < conv_tol
    return td, products


@pytest.mark.parametrize("method", ["TDA", "TDDFT"])
@pytest.mark.parametrize("name", CASES)
def test_the_lowest_states_take_few_fine_products(name, method):
    assert check(name, method, singlet=True, nstates=4)[1] <= 16


def test_a_triplet_that_the_model_places_too_high_is_found():
    check("nearly unstable", "TDDFT", singlet=False, nstates=1)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["pure", "degenerate", "symmetric", "nearly unstable"]),
    st.sampled_from(["TDA", "TDDFT"]),
    st.booleans(),
    st.integers(1, 12),
    st.sampled_from([1e-4, 1e-5, 1e-7]),
)
def test_no_root_is_lost_or_invented(name, method, singlet, nstates, conv_tol):
    check(name, method, singlet, nstates, conv_tol)


@pytest.mark.parametrize("method", ["TDA", "TDDFT"])
def test_each_state_has_one_symmetry_even_if_its_partner_is_not_wanted(method):
    td, _ = check("symmetric", method, singlet=True, nstates=2)
    with lib.temporary_env(td, stdout=io.StringIO()):
        td.analyze(verbose=4)
        labels = re.findall(r"Excited State +\d+: +(\S+)", td.stdout.getvalue())
    assert len(labels) == 2 and "???" not in labels


def dressed(how):
    return how(mean_field("RKS", "pbe0", basis="aug-cc-pvdz").set(chkfile=None))


@pytest.mark.parametrize(
    ("how", "make"),
    [
        (lambda mf: sgx_fit(mf, pjs=True), lambda mf: mf.TDA()),
        (lambda mf: sgx_fit(mf, pjs=True), lambda mf: mf.TDDFT().set(singlet=False)),
        (sgx_fit, lambda mf: mf.TDA()),
        (lambda mf: mf.density_fit(), lambda mf: mf.TDDFT()),
        (lambda mf: mf.set(xc="tpss"), lambda mf: mf.CasidaTDDFT()),
        (lambda mf: mf.set(xc="pbe").PCM(), lambda mf: mf.TDDFT()),
        (lambda mf: mf.PCM(), lambda mf: mf.TDA(equilibrium_solvation=True)),
        (lambda mf: mf.ddCOSMO(), lambda mf: mf.TDA()),
    ],
)
def test_fits_and_solvents_give_the_states_of_pyscf_s_solver(how, make):
    mf = gvfmm.attach(dressed(how)).run()
    ours, theirs = make(mf), make(gvfmm.attach(mf, coarse=False)).run(nstates=2)
    run_ours(ours, nstates=2)
    assert_close(ours.e, theirs.e, 1e-6)
    assert_close(ours.oscillator_strength(), theirs.oscillator_strength(), 1e-4)


def test_orbitals_gradients_scanners_pickles_and_checkpoints(tmp_path):
    mf = mean_field("RHF", basis="aug-cc-pvdz").run(conv_tol=1e-11)
    theirs = mf.TDHF().run(nstates=2, conv_tol=1e-6)
    ours = gvfmm.attach(mf).reset().TDHF().set(chkfile=str(tmp_path / "td.chk"))
    run_ours(ours, nstates=2, conv_tol=1e-6)
    assert_close(lib.chkfile.load(ours.chkfile, "tddft/e"), theirs.e)
    assert_close(ours.get_nto()[0], theirs.get_nto()[0], 1e-5)
    assert_close(ours.Gradients().kernel(), theirs.Gradients().kernel(), 1e-5)
    again = pickle.loads(pickle.dumps(ours))
    assert_close(again.e, ours.e, 0)
    run_ours(again, stdout=io.StringIO())
    moved = WATER.replace("0.117", "0.15")
    assert_close(ours.as_scanner()(moved), theirs.as_scanner()(moved), 1e-6)


def test_a_start_is_used_and_hides_no_lower_state():
    td, _ = check("degenerate", "TDHF", singlet=True, nstates=5)
    expected, x0 = td.e, np.array([np.ravel(xy) for xy in td.xy])
    run_ours(td, x0[3:], nstates=2)
    assert_close(td.e, expected[:2])


def test_too_few_cycles_leave_it_unconverged():
    td = gvfmm.attach(plain("degenerate")).TDA().run(max_cycle=2, conv_tol=1e-8)
    assert not any(td.converged)
    assert_close(td.e, np.linalg.eigvalsh(a_and_b("degenerate", True)[0])[:3], 1e-3)


def test_roots_under_the_threshold_are_left_out_with_a_warning():
    td = gvfmm.attach(plain("radical")).TDA().set(positive_eig_threshold=0.1)
    assert "there are 1" in logged(td)
    assert_close(td.e, np.linalg.eigvalsh(a_and_b("radical", True)[0])[1:4])


def own_products(td):
    gen_vind = td.gen_vind
    td.gen_vind = lambda mf: gen_vind(mf)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda td: td.set(frozen=1), "frozen orbitals"),
        (lambda td: td.set(wfnsym="Au"), "wfnsym"),
        (lambda td: td.set(max_memory=0.5), "so low a max_memory"),
        (own_products, "equations or a solver that are not PySCF's usual ones"),
    ],
)
def test_what_we_do_not_know_is_left_to_pyscf(change, reason):
    both = plain("symmetric").TDA(), gvfmm.attach(plain("symmetric")).TDA()
    for td in both:
        td._scf._eri = None
        change(td)
        log = logged(td, nstates=1)
    assert f"Excited states from PySCF, for {reason}" in log
    assert_close(both[0].e, both[1].e)


def test_an_unstable_reference_is_left_to_pyscf():
    mf = mean_field("RHF", atom="H 0 0 0; H 0 0 2", basis="aug-cc-pvtz").run()
    ours = gvfmm.attach(mf).reset().TDHF()
    assert "The reference is unstable" in logged(ours, singlet=False)
    assert_close(ours.e, mf.TDHF().run(singlet=False).e, 1e-6)


def test_after_a_stall_pyscf_goes_on_from_our_vectors(monkeypatch):
    monkeypatch.setattr("gvfmm.meanfield.excited.MOST_CYCLES", 2)
    td = gvfmm.attach(plain("radical")).TDA()
    assert "The cycles have stalled" in logged(td) and all(td.converged)
    assert_close(td.e, np.linalg.eigvalsh(a_and_b("radical", True)[0])[:3])


def test_false_roots_of_the_model_are_not_returned():
    """For copper, the model's A + B is not positive."""
    plain = mean_field("RKS", "lda,vwn", atom="Cu 0 0 0; Cl 0 0 2.05", basis="def2-svp")
    mf = gvfmm.attach(plain).run()
    a, b = map(
        flat,
        plain.set(mo_coeff=mf.mo_coeff, mo_energy=mf.mo_energy, mo_occ=mf.mo_occ).TDA().get_ab(),
    )
    run_ours(td := mf.TDDFT(), nstates=4)
    assert_close(td.e, np.sqrt(np.sort(np.linalg.eigvals((a - b) @ (a + b)).real))[:4])
