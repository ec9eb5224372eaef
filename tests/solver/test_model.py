"""The model of the response against PySCF's A and B, and what it does for an SCF."""

import numpy as np
import pytest
from pyscf import dft, gto, scf

import gvfmm
from gvfmm.meanfield import choice, solving, terms
from gvfmm.solver import steps
from gvfmm.solver.cells import Cells
from gvfmm.solver.descent import conjugate_gradients
from gvfmm.solver.model import Space
from gvfmm.solver.orbitals import Lowdin

FORMALDEHYDE = "C 0 0 0; O 0 0 1.21; H .05 .94 -.58; H 0 -.94 -.58"


def mean_field(xc, atom=FORMALDEHYDE, **options):
    mol = gto.M(**{"atom": atom, "basis": "6-31g*", "verbose": 0} | options)
    if xc is None:
        return scf.HF(mol).set(chkfile=None, max_memory=4000)
    mf = dft.KS(mol, xc=xc).set(chkfile=None)
    mf.grids.level = 2
    return mf


@pytest.fixture(autouse=True)
def small_molecules_too(monkeypatch):
    monkeypatch.setattr(choice, "FEWEST_FUNCTIONS", 0)


@pytest.mark.parametrize(
    "options",
    [{}, {"cart": True}, {"atom": "Zn 0 0 0; Cl 0 .2 2.1; H1 0 0 -1.5; ghost-O 0 2 0"}],
    ids=["spherical", "Cartesian", "a metal, a label and a ghost"],
)
def test_the_fit_gives_the_repulsion_of_a_product_of_orbitals(options):
    mf = mean_field(None, **options).run()
    occupied, empty = mf.mo_coeff[:, [mf.mol.nelec[0] - 1]], mf.mo_coeff[:, [mf.mol.nelec[0]]]
    cells = Cells(mf.mol, threads=2)
    density = cells.densities(cells.values(occupied), empty)
    dm = occupied @ empty.T
    expected = np.vdot(dm, mf.get_j(dm=dm, hermi=0))
    assert (cells.weights * density) @ cells.hartree(density) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("xc", "options", "sign", "singlet"),
    [
        ("pbe", {}, 1, True),
        ("pbe", {}, 0, False),
        ("b3lyp", {}, 0, True),
        ("camb3lyp", {}, 1, True),
        (None, {}, -1, True),
        ("pbe0", {"charge": 1, "spin": 1}, 1, None),
    ],
)
def test_the_model_is_much_nearer_the_true_matrix_than_the_gaps_are(xc, options, sign, singlet):
    mf = gvfmm.attach(mean_field(xc, **options)).run()
    spins = list(zip(*map(by_spin(mf), (mf.mo_coeff, mf.mo_energy, mf.mo_occ)), strict=True))
    spaces = [Space(c[:, n > 0], c[:, n == 0], e[n > 0]) for c, e, n in spins]
    gaps = np.concatenate([np.subtract.outer(e[n == 0], e[n > 0]).ravel() for _, e, n in spins])
    model = solving.make_model(terms.Request(mf, choice.choose(mf)), Lowdin(mf.get_ovlp()))
    coupling = model.at(spaces, is_triplet=singlet is False)
    amplitudes = np.random.default_rng(0).normal(size=len(gaps)) / gaps**2

    pairs = zip(spaces, coupling.split(amplitudes), strict=True)
    dms = np.array([space.empty @ x @ space.occupied.T for space, x in pairs])
    dms = dms + sign * dms.swapaxes(1, 2)
    if singlet is None:
        matrices = mf.gen_response()(dms)
    else:
        matrices = mf.gen_response(singlet=singlet)(2 * dms)
    pairs = zip(spaces, matrices, strict=True)
    true = np.concatenate([(space.empty.T @ v @ space.occupied).ravel() for space, v in pairs])
    left = (coupling(amplitudes, sign) - true) / gaps
    assert np.linalg.norm(left) < 0.5 * np.linalg.norm(true / gaps)


def by_spin(mf):
    return (lambda array: array) if mf.mol.spin else (lambda array: [array])


def test_conjugate_gradients_solve_or_refuse():
    rng = np.random.default_rng(0)
    diagonal, low_rank, right = rng.uniform(1, 9, 50), rng.normal(size=(50, 3)), rng.normal(size=50)
    matrix = np.diag(diagonal) + low_rank @ low_rank.T
    expected = np.linalg.solve(matrix, right)
    found = conjugate_gradients(matrix.dot, diagonal, 1e-30 * right)
    assert np.linalg.norm(1e30 * found - expected) < 0.05 * np.linalg.norm(expected)
    assert conjugate_gradients((-matrix).dot, diagonal, right) is None


@pytest.mark.parametrize(
    ("xc", "options"), [("pbe", {}), ("b3lyp", {}), ("pbe", {"charge": 1, "spin": 1})]
)
def test_it_saves_a_third_of_the_cycles_and_changes_no_answer(xc, options):
    plain = mean_field(xc, **options).set(conv_tol=1e-11, conv_tol_grad=1e-7)
    ours = gvfmm.attach(plain).run()
    assert ours.e_tot == pytest.approx(plain.kernel(), abs=1e-9)
    np.testing.assert_allclose(ours.make_rdm1(), plain.make_rdm1(), atol=1e-6)
    assert ours.converged and ours.cycles <= 0.7 * plain.cycles


@pytest.mark.parametrize("factor", [0.0, -1.0, 30.0, np.nan])
def test_a_useless_model_costs_only_a_few_cycles(factor, monkeypatch):
    plain = mean_field("pbe").run()
    monkeypatch.setattr(
        "gvfmm.solver.model.Coupling._local",
        lambda self, spins: [
            factor * x[:, some] for x, some in zip(spins, self.valence, strict=True)
        ],
    )
    ours = gvfmm.attach(mean_field("pbe")).run()
    assert ours.converged and ours.cycles <= plain.cycles + 2 * steps.MOST_FAILURES
    assert ours.e_tot == pytest.approx(plain.e_tot, abs=1e-8)


def test_after_a_failed_descent_diis_takes_its_own_steps(monkeypatch):
    def gradients():
        seen = []
        mf = mean_field("pbe", atom="Na 0 0 0; Cl 4 .1 0", basis="6-31+g*")
        gvfmm.attach(mf).run(callback=lambda names: seen.append(names["norm_gorb"]))
        return seen

    with_model = gradients()
    monkeypatch.setattr(solving, "MODEL_SHARE", 0)
    without = gradients()
    assert with_model[1] != pytest.approx(without[1], rel=0.5)  # the step that was given up
    assert with_model[2:6] == pytest.approx(without[1:5], rel=0.05)
