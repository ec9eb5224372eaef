"""The shortcuts for large matrices, let loose on small ones, against PySCF's plain formulas."""

import numpy as np
import pytest
from meanfield_cases import CATION, WATER, assert_close, mean_field, run_counting
from pyscf import scf

import gvfmm
from gvfmm.meanfield import choice, converging, solving, steps
from gvfmm.solver import cycles, diis, guess, oscillation, rotations
from gvfmm.terms.coarsening import least_eigenvalue


@pytest.fixture(autouse=True)
def all_are_large(monkeypatch):
    for module in (diis, choice):
        monkeypatch.setattr(module, "FEWEST_FUNCTIONS", 1)
    for name in ("FEWEST_FOR_GUESS", "FEWEST_FOR_EIGH"):
        monkeypatch.setattr(steps, name, 1)
    monkeypatch.setattr(rotations, "FEWEST_ORBITALS", 1)


@pytest.fixture
def without_descent(monkeypatch):
    monkeypatch.setattr(solving, "MODEL_SHARE", 0)


def spy(monkeypatch, owner, name):
    results, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: results.append(function(*args)) or results[-1])
    return results


@pytest.mark.parametrize(
    ("kind", "options", "is_ours"),
    [
        ("RHF", {"atom": "Zn 0 0 0; Cl1 0 0 2.1; H 0 1.5 0", "cart": True}, True),
        ("UHF", {"atom": "Gd 0 0 0; He 0 0 2", "basis": "sarcdkh", "spin": 8}, True),
        ("UHF", {}, True),
        ("ROHF", CATION, False),
        ("RHF", {"atom": WATER + "; ghost-O 0 0 2"}, False),
        ("RHF", {"atom": "I 0 0 0; H 0 0 1.6", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}}, False),
        ("RHF", {"atom": "He 0 0 0; He 0 0 1e-4"}, False),
    ],
)
def test_the_guess_is_pyscf_s(kind, options, is_ours, monkeypatch):
    if options.get("basis") == "sarcdkh":
        options = options | {"basis": {"Gd": "sarcdkh", "He": "3-21g"}}
    made, plain = spy(monkeypatch, guess, "minao_density"), mean_field(kind, **options)
    assert_close(gvfmm.attach(plain).get_init_guess(), plain.get_init_guess(), 1e-9)
    assert any(dm is not None for dm in made) == is_ours


@pytest.mark.parametrize("distance", [1.0, 1e-2, 1e-4])
def test_the_orthogonaliser_spans_what_pyscf_s_does(distance):
    plain = mean_field("RHF", atom=f"He 0 0 0; He 0 0 {distance}")
    s = plain.get_ovlp()
    ours, theirs = gvfmm.attach(plain).check_linear_dependency(s), plain.check_linear_dependency(s)
    assert ours.shape == theirs.shape and np.tril(ours, -1).any() == (distance < 1e-3)
    assert_close(ours.T @ s @ ours, np.eye(ours.shape[1]), 1e-9)
    least = 1 / np.linalg.norm(theirs, 2) ** 2
    assert 0.999 * least < least_eigenvalue(ours) < 1.5 * least


@pytest.mark.parametrize(("kind", "options"), [("RHF", {}), ("UHF", CATION)])
@pytest.mark.parametrize("edited", [False, True])
def test_diis_trusts_the_orbitals_only_of_an_unedited_density(kind, options, edited, monkeypatch):
    mf, roots = (
        mean_field(kind, **options).run(max_cycle=1),
        spy(monkeypatch, diis, "_square_roots"),
    )
    s, dm, fock = mf.get_ovlp(), mf.make_rdm1(), mf.get_fock()
    dm[..., 2, 2] += 1e-6 * edited
    x = mf.check_linear_dependency(s)
    ours = diis.DIIS(Corth=x)._error(s, dm, fock)
    assert_close(ours.ravel(), scf.diis.get_err_vec(s, dm, fock, x), 1e-12)
    assert (roots == [None]) == edited


@pytest.mark.parametrize(
    ("kind", "options", "shift"), [("RKS", {}, 0), ("UKS", CATION, 0), ("RKS", {}, 0.2)]
)
@pytest.mark.usefixtures("without_descent")
def test_rotations_end_in_pyscf_s_orbitals(kind, options, shift, monkeypatch):
    plain = mean_field(kind, "pbe", **options).set(conv_tol=1e-11, level_shift=shift)
    plain.grids.level = 1
    ours, rotated = gvfmm.attach(plain), spy(monkeypatch, rotations.Spin, "rotate")
    assert not run_counting(ours)["handed over"] and sum(rotated) >= 2
    assert_close(ours.e_tot, plain.kernel(), 1e-9)
    assert_close(ours.mo_energy, plain.mo_energy, 1e-5)
    assert_close(ours.mo_coeff, plain.mo_coeff, 1e-4)
    assert_orthonormal(ours, ours.mo_coeff)


def assert_orthonormal(mf, coefficients):
    overlaps = np.einsum("...pi,pq,...qj->...ij", coefficients, mf.get_ovlp(), coefficients)
    assert_close(overlaps - np.eye(overlaps.shape[-1]), 0, 1e-11)


@pytest.mark.parametrize(("kind", "options", "shift"), [("RKS", {}, 0), ("UKS", CATION, 0.3)])
def test_callbacks_and_checkpoints_get_orthonormal_orbitals(kind, options, shift, monkeypatch):
    plain = mean_field(kind, "pbe", **options).set(level_shift=shift)
    plain.grids.level = 1
    rotated, single = spy(monkeypatch, rotations.Spin, "rotate"), []
    eigh = rotations.scipy.linalg.eigh
    monkeypatch.setattr("scipy.linalg.eigh", lambda a, **k: single.append(a.dtype) or eigh(a, **k))

    def look(names):
        mf = names["mf"]
        assert_orthonormal(mf, names["mo_coeff"])
        assert_orthonormal(mf, scf.chkfile.load(mf.chkfile, "scf/mo_coeff"))
        assert_close(mf.make_rdm1(names["mo_coeff"], names["mo_occ"]), names["dm"], 1e-12)

    assert gvfmm.attach(plain).run(callback=look).converged
    assert (any(rotated) or not shift) and np.float32 in single  # else the steps are the model's


@pytest.mark.parametrize(("kind", "options"), [("RKS", {}), ("UKS", CATION)])
def test_the_command_s_way_to_newton_s_method_keeps_the_electrons(kind, options, monkeypatch):
    plain, methods = mean_field(kind, "pbe", **options).set(conv_tol=1e-10), set()
    plain.grids.level = 1
    monkeypatch.setattr(oscillation, "oscillates", lambda gradients: len(gradients) == 3)
    mf = converging.converge(gvfmm.attach(plain), None, lambda m, _: methods.add(m), print)
    assert mf.converged and len(methods) == 3
    assert_orthonormal(mf, mf.mo_coeff)
    assert_close(np.sum(mf.make_rdm1() * mf.get_ovlp()), mf.mol.nelectron, 1e-10)
    assert_close(mf.e_tot, plain.kernel(), 1e-8)


@pytest.mark.parametrize(("kind", "options"), [("RHF", {}), ("UHF", CATION), ("ROHF", CATION)])
def test_newton_s_method_from_orbitals_that_are_not_orthonormal(kind, options):
    plain = mean_field(kind, **options).run(conv_tol=1e-11)
    skewed = plain.mo_coeff + np.random.default_rng(0).normal(0, 1e-2, np.shape(plain.mo_coeff))
    given, held = gvfmm.attach(plain).newton(), gvfmm.attach(plain).newton().set(mo_coeff=skewed)
    assert_close([given.kernel(skewed, plain.mo_occ), held.kernel()], plain.e_tot, 1e-9)


def test_a_level_that_crossed_unseen_is_not_left_empty(monkeypatch):
    plain = mean_field("RKS", "pbe", basis="sto-3g")
    plain.grids.level = 1
    diagonalise = rotations.Spin.diagonalise

    def excited(spin, *args):
        diagonalise(spin, *args)
        spin.orbitals[:, [4, 5]] = spin.orbitals[:, [5, 4]]

    monkeypatch.setattr(rotations.Spin, "diagonalise", excited)
    refusals = spy(monkeypatch, cycles.Cycles, "_has_true_orbitals")
    assert_close(gvfmm.attach(plain).kernel(), plain.kernel(), 1e-8)
    assert refusals[0] is False
