"""Truncation, frozen fragments, the coordination complex, and bad input."""

import pickle

import numpy as np
import pytest
from pyscf import gto

import molecules
from gvfmm.fragments import PairWavefunction, PointCharge
from harness.measurements.fragments import examples

METHYLS = [[0, 2, 3, 4], [1, 5, 6, 7]]


@pytest.fixture(scope="module")
def hexane():
    problem = examples.alkane(6, "sto-3g")
    return problem, problem.wavefunction(0).run()


def test_truncation_errors_fall_and_the_true_energy_stays_above(hexane):
    problem, whole = hexane
    judge, errors = problem.wavefunction(0), []
    for cutoff, blocks in (0.2, 11), (1e-2, 15), (1e-4, 20):
        ours = problem.wavefunction(cutoff).run()
        assert ours.converged
        assert len(ours.blocks) == blocks
        assert ours.overlap_error < cutoff
        assert ours.populations().sum() == pytest.approx(problem.mol.nelectron, abs=1e-9)
        assert judge.run(start=ours, max_cycle=1).e_tot > whole.e_tot
        errors.append(abs(ours.e_tot - whole.e_tot))
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-3


def test_one_fragment_is_optimised_with_the_others_frozen(hexane):
    problem, whole = hexane
    ours = problem.wavefunction(0).run(max_cycle=1)
    energy, orbitals, coefficients = ours.e_tot, ours.mo_coeff, ours.bond_coefficients
    assert ours.run(only=2).converged
    assert whole.e_tot + 0.01 < ours.e_tot < energy - 0.01
    assert np.array_equal((ours.mo_coeff != orbitals).any(axis=0), ours.mo_fragment == 2)
    assert (ours.bond_coefficients != coefficients).any(axis=1).tolist() == [0, 1, 1, 0, 0]
    assert ours.overlap_error < 1e-12
    assert ours.run().e_tot == pytest.approx(whole.e_tot, abs=1e-8)


def test_the_nearest_stationary_point_of_an_alkane_is_its_minimum(hexane):
    problem, whole = hexane
    assert problem.wavefunction(0).run(minimise=False).e_tot == pytest.approx(whole.e_tot, abs=1e-8)


def test_a_result_pickles_without_its_integrals_and_goes_on(hexane):
    stored = pickle.dumps(hexane[1])
    again = pickle.loads(stored).run()
    assert len(stored) < 200_000
    assert (again.cycles, again.e_tot) == (1, pytest.approx(hexane[1].e_tot, abs=1e-10))


def test_doubtful_results_warn():
    with pytest.warns(RuntimeWarning, match="not converged in 3 cycles"):
        assert not examples.ethane(1.54, "sto-3g").wavefunction(0).run(max_cycle=3).converged
    with pytest.warns(RuntimeWarning) as caught:
        examples.alkane(6, "6-31g").wavefunction(0.1).run(max_cycle=30)
    assert any("collapsed" in str(warning.message) for warning in caught)


def test_ferricyanide_with_all_blocks_and_with_thirteen():
    problem = examples.ferricyanide("sto-3g")
    runs = examples.ferricyanide_runs(problem)
    (_, whole), (_, thirteen) = next(runs), next(runs)
    assert thirteen.blocks == sorted({(a, b) for a in range(7) for b in (0, a)})
    for run in whole, thirteen:
        assert run.converged
        assert run.mo_occ.sum() == pytest.approx(107)
        assert np.ptp(run.bond_coefficients, axis=0).max() < 1e-3  # the threefold axis
        assert run.bond_localisation.min() > 0.9
        iron = examples.iron_populations(problem.mol, run.populations(), run.populations(True))
        assert 5 < iron["fe_3d"] < 5.5
        assert iron["fe_spin"] > 0.95
    # Low-spin ROHF by PySCF 2.15.1 gives -1796.173462.
    assert -1796.173462 - 0.03 < whole.e_tot < -1796.173462


def test_the_generators():
    complex_ = molecules.potassium_ferricyanide()
    distances = np.linalg.norm(complex_.coordinates, axis=1)
    assert complex_.formula == "C6FeK3N6"
    assert distances == pytest.approx([0] + [1.93, 3.08] * 6 + [4.2] * 3)
    near, far = molecules.ethane().coordinates, molecules.ethane(4).coordinates
    assert np.linalg.norm(far[0] - far[1]) == pytest.approx(4)
    assert far[METHYLS[0]] - far[0] == pytest.approx(near[METHYLS[0]] - near[0])


def test_an_evident_charge_needs_no_list():
    mol = gto.M(atom="O 0 0 0; H 0 0 1; Li 0 0 -3; He 0 3 0", charge=0, verbose=0)
    with pytest.raises(ValueError, match="electron count of fragment 0"):
        PairWavefunction(mol, [[0, 1], [2], [3]], [], 0)
    anion = gto.M(atom="O 0 0 0; H 0 0 1; He 0 3 0", charge=-1, verbose=0)
    assert PairWavefunction(anion, [[2], [0, 1]], [], 0).mo_fragment.tolist() == [0] + [1] * 5


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"fragments": [[0, 2, 3, 4], [1, 4, 5, 6, 7]]}, ValueError, "overlap: atom 4"),
        ({"fragments": [[0, 2, 3], [1, 5, 6]]}, ValueError, "miss atoms: atoms 4, 7"),
        ({"fragments": [*METHYLS, [8]]}, ValueError, "atom 8 is not among"),
        ({"fragments": [*METHYLS, [-1]]}, ValueError, "atom -1 is not among"),
        ({"fragments": [*METHYLS, []]}, ValueError, "fragment 2 has no atoms"),
        ({"fragments": [0, 1]}, TypeError, "lists of atom indices"),
        ({"bonds": [(0, 2)]}, ValueError, "inside fragment 0"),
        ({"bonds": [(0, 1), (1, 0)]}, ValueError, "twice"),
        ({"bonds": [(0, 1, 2)]}, ValueError, "pair of atoms"),
        ({"bonds": [(0, 9)]}, ValueError, "atom 9 is not among"),
        ({"bonds": []}, ValueError, "electron count of fragment 0"),
        ({"charges": [1, -1]}, ValueError, "electron count of fragment 0"),
        ({"charges": [1, 0]}, ValueError, "add up to 1"),
        ({"unpaired": [0]}, ValueError, "1 entries for 2"),
        ({"unpaired": [2, -2]}, ValueError, "electron count of fragment 1"),
        ({"charges": [-8, 8]}, ValueError, "needs 9 orbitals"),
        ({"overlap_cutoff": float("nan")}, ValueError, "overlap_cutoff"),
        ({"overlap_cutoff": "0.1"}, TypeError, "overlap_cutoff"),
        ({"point_charges": [[1, 2, 3]]}, ValueError, "four finite"),
        ({"mol": gto.Mole()}, ValueError, "build"),
        ({"mol": molecules.ethane()}, TypeError, "PySCF molecule"),
        ({"mol": molecules.ethane().to_pyscf("sto-3g", charge=2)}, ValueError, "give `charges`"),
    ],
)
def test_bad_input_names_its_cause(change, error, message):
    mol = molecules.ethane().to_pyscf("sto-3g")
    with pytest.raises(error, match=message):
        PairWavefunction(**{"mol": mol, "fragments": METHYLS, "bonds": [(0, 1)]} | change)


def test_bad_use_names_its_cause():
    ours = examples.ethane(1.54, "sto-3g").wavefunction(0)
    with pytest.raises(RuntimeError, match="run"):
        ours.make_rdm1()
    for options in {"only": 2}, {"only": []}, {"conv_tol": 0}, {"max_cycle": 0}:
        with pytest.raises(ValueError, match=next(iter(options))):
            ours.run(**options)
    with pytest.raises(ValueError, match="start"):
        ours.run(start=examples.ethane(1.54, "6-31g").wavefunction(0))
    with pytest.raises(ValueError, match="overlap: atom 1"):
        PointCharge([[0, 1], [1]], 0.1)
