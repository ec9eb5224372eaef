"""Our K: as that of `sgx_fit()`, and as the coarse operator of any other."""

import copy
import pickle

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field, run_counting
from pyscf import scf
from pyscf.sgx import sgx_fit, sgx_jk

import gvfmm
from gvfmm.exchange import Exchange
from gvfmm.meanfield import choice

IODIDE = {"atom": "I 0 0 0; H 0.3 0.1 1.6", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}}
CARTESIAN = {"basis": "6-31g*", "cart": True}
HYDROXIDE = {"atom": "O 0 0 0; H 0.1 0.2 0.95", "charge": -1, "basis": "6-31+g"}
TRIPLET = {"atom": "C 0 0 0; H 0 1 0.4; H 0.1 -1 0.4", "spin": 2}
STRETCHED = {"atom": "H 0 0 0; H 0 0.1 3", "basis": "aug-cc-pvdz", "spin": 2}
CASES = [
    ("RHF", None, {}, {}),
    ("RHF", None, IODIDE, {"pjs": True}),
    ("UHF", None, CATION, {"fit_ovlp": False}),
    ("UHF", None, STRETCHED, {"pjs": True}),
    ("ROHF", None, TRIPLET, {"pjs": True}),
    ("RKS", "b3lyp", CARTESIAN, {"pjs": True}),
    ("RKS", "pbe0", HYDROXIDE, {}),
    ("RKS", "wb97x", {}, {"pjs": True}),
    ("RKS", "hse06", {}, {"pjs": True}),
    ("UKS", "camb3lyp", TRIPLET, {}),
    ("UKS", "lcwpbe", CATION, {"pjs": True}),
    ("ROKS", "tpssh", CATION, {"pjs": True}),
]


def unscreened(mf, pjs=False, level=0, **settings):
    mf = sgx_fit(mf, pjs=pjs).set(direct_scf_tol=1e-20, conv_tol=1e-11, conv_tol_grad=1e-7)
    mf.with_df.set(grids_level_i=level, grids_level_f=level, **settings)
    mf.with_df.set(sgx_tol_energy=None, sgx_tol_potential=None)
    return mf


@pytest.fixture
def sums(monkeypatch):
    """The operators that our K is summed with."""
    seen, matrices = [], Exchange.matrices
    monkeypatch.setattr(Exchange, "matrices", lambda x, *a: seen.append(a[1]) or matrices(x, *a))
    return seen


@pytest.fixture
def coarse_for_small_molecules(monkeypatch):
    monkeypatch.setattr(choice, "FEWEST_FUNCTIONS", 0)
    monkeypatch.setattr(choice, "MOST_WITH_EXCHANGE", 0)


@pytest.mark.parametrize(("kind", "xc", "options", "settings"), CASES)
def test_the_potential_is_pyscf_s_sum_in_one_pass(kind, xc, options, settings, sums, monkeypatch):
    theirs = unscreened(mean_field(kind, xc, **options), **settings).build()
    theirs.with_df.set(dfj=False, direct_j=True)
    dm, ours = theirs.get_init_guess(), gvfmm.attach(theirs)
    trials = np.random.default_rng(0).normal(size=(3, *dm.shape[-2:])) / 10
    expected = theirs.get_veff(dm=dm), theirs.get_k(theirs.mol, trials, hermi=0, omega=0.2)
    monkeypatch.setattr(sgx_jk, "get_jk", None)
    monkeypatch.setattr(sgx_jk, "get_k_only", None)
    assert_close(ours.get_veff(dm=dm), expected[0], 3e-8)
    assert len(sums) == 1
    assert_close(ours.get_k(dm=trials, hermi=0, omega=0.2), expected[1], 1e-8)


@pytest.mark.parametrize(("kind", "xc", "options", "settings"), CASES)
def test_forces_are_the_derivative_of_the_energy(kind, xc, options, settings):
    mf = unscreened(gvfmm.attach(mean_field(kind, xc, **options), 1e-10), **settings).run()
    gradients = mf.Gradients()
    gradient = (gradients.set(grid_response=True) if xc else gradients).kernel()
    step, mol = np.random.default_rng(0).normal(size=gradient.shape), mf.mol
    step, scanner = step / np.linalg.norm(step), mf.as_scanner()
    ends = [
        mol.set_geom_(mol.atom_coords() + h * step, "bohr", inplace=False) for h in (4e-4, -4e-4)
    ]
    assert_close((scanner(ends[0]) - scanner(ends[1])) / 8e-4, np.vdot(gradient, step), 1e-6)


@pytest.mark.usefixtures("coarse_for_small_molecules")
@pytest.mark.parametrize(("number", "case"), list(enumerate(CASES)))
def test_a_coarse_k_carries_the_changes_of_any(number, case):
    kind, xc, options, settings = case
    fit = [
        lambda mf: unscreened(mf, level=2, **settings),
        lambda mf: mf,
        lambda mf: mf.density_fit(),
    ]
    plain = fit[number % 3](mean_field(kind, xc, **options)).set(conv_tol=1e-9, conv_tol_grad=None)
    ours = gvfmm.attach(plain)
    counts = run_counting(ours)
    assert ours.converged and counts["coarse"] and counts["fine"] <= 4 and not counts["handed over"]
    assert_close(ours.e_tot, gvfmm.attach(plain, coarse=False).kernel(), 1e-8)


@pytest.mark.usefixtures("coarse_for_small_molecules")
@pytest.mark.parametrize(
    ("kind", "xc", "options", "dress"),
    [
        ("RKS", "wb97x", {}, lambda mf: unscreened(mf, pjs=True, level=2)),
        ("UKS", "m062x", CATION, lambda mf: mf.density_fit()),
        ("ROKS", "wb97x", TRIPLET, lambda mf: mf),
        ("RKS", "m062x", {}, lambda mf: mf.PCM()),
    ],
    ids=["seminumerical", "fitted", "exact", "solvent"],
)
def test_a_functional_that_is_hard_on_a_coarse_grid(kind, xc, options, dress):
    mf = dress(mean_field(kind, xc, **options)).set(conv_tol=1e-10, conv_tol_grad=1e-6)
    mf.grids.level = 3
    plain, ours = gvfmm.attach(mf, coarse=False).run(), gvfmm.attach(mf)
    counts = run_counting(ours)
    assert ours.converged and not counts["handed over"]
    assert_close(ours.e_tot, plain.e_tot, 1e-8)
    fock = plain.get_fock(dm=ours.make_rdm1())
    assert np.linalg.norm(plain.get_grad(ours.mo_coeff, ours.mo_occ, fock)) < 1.1e-6


@pytest.mark.usefixtures("coarse_for_small_molecules")
@pytest.mark.parametrize(
    "options",
    [
        {"atom": [("H", (0, 0, 0.74 * k)) for k in range(8)], "basis": "aug-cc-pvdz"},
        {"atom": "Cl 0 0 0; H 0 0 1.3", "basis": "unc-cc-pvdz"},
    ],
    ids=["dependent", "uncontracted"],
)
def test_a_coarse_k_in_a_basis_that_its_grid_hardly_resolves(options):
    ours = gvfmm.attach(plain := mean_field("RHF", **options))
    counts = run_counting(ours)
    assert counts["coarse"] and not counts["handed over"]
    assert_close(ours.e_tot, plain.kernel(), 1e-8)


@pytest.mark.parametrize(("kind", "options"), [("RKS", {}), ("UKS", CATION)])
def test_excited_states_with_both_ranges_at_once(kind, options, sums):
    theirs = unscreened(mean_field(kind, "camb3lyp", basis="sto-3g", **options), pjs=True)
    theirs.with_df.set(dfj=False, direct_j=True)
    ours, get_jk = gvfmm.attach(theirs.run()), theirs.get_jk
    theirs.get_jk = lambda mol, dm, *a, **k: get_jk(mol, np.ascontiguousarray(dm), *a, **k)
    assert_close(ours.TDDFT().run(nstates=3).e, theirs.TDDFT().run(nstates=3).e, 1e-6)
    assert sums and all(operator.full and operator.attenuated for operator in sums)


@pytest.mark.parametrize("quadrature", [True, False])
@pytest.mark.parametrize("pjs", [True, False])
def test_sgx_fit_before_a_run_and_in_a_pickle_after_one(pjs, quadrature):
    def fresh():
        plain = mean_field("RKS", "camb3lyp", basis="sto-3g")
        return unscreened(gvfmm.attach(plain, quadrature=quadrature), pjs)

    theirs = unscreened(mean_field("RKS", "camb3lyp", basis="sto-3g"), pjs)
    theirs.with_df.set(dfj=False, direct_j=True)
    dm, ours = theirs.run().make_rdm1(), fresh().run()
    assert_close(fresh().get_veff(dm=dm), theirs.get_veff(dm=dm))
    assert_close(fresh().newton().kernel(), theirs.e_tot)
    for twin in (pickle.loads(pickle.dumps(ours)), copy.deepcopy(ours)):
        gradient = twin.Gradients().kernel()
        assert_close(twin.kernel(), theirs.e_tot)
    assert_close(gradient, ours.Gradients().kernel(), 1e-6)


@pytest.mark.parametrize(("kind", "xc", "options"), [("RHF", None, {}), ("UKS", "wb97x", CATION)])
def test_forces_without_the_motion_of_sgx_fit_s_grid(kind, xc, options):
    ours = unscreened(gvfmm.attach(mean_field(kind, xc, **options)), pjs=True, level=2).run()
    fixed = ours.Gradients().set(sgx_grid_response=False).kernel()
    assert 1e-7 < np.abs(fixed - ours.Gradients().kernel()).max() < 1e-3


def test_a_get_k_of_yours_gets_each_range(sums):
    ours = gvfmm.attach(unscreened(mean_field("RKS", "wb97x"))).build()
    dm, get_k = ours.get_init_guess(), ours.get_k
    expected = ours.get_veff(dm=dm)
    ours.get_k = lambda *given, **options: get_k(*given, **options)
    assert_close(ours.get_veff(dm=dm), expected, 3e-8)
    assert len(sums) == 3


def test_high_l_and_generalised_spin_are_left_to_pyscf():
    high = mean_field("RHF", atom="He", basis=[[0, [1.0, 1.0]], [5, [1.0, 1.0]]])
    for plain, reason in ((high, "this basis"), (scf.GHF(high.mol), "generalised spin")):
        assert choice.sources(gvfmm.attach(sgx_fit(plain)))["K"] == f"PySCF, sgx_fit, for {reason}"
