"""No ratio of times without each side's error, and no speed-up that is bought with accuracy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft

import gvfmm
from harness.analysis import Scope
from harness.analysis.experiment import rounds_of
from harness.experiments.cases import adaptive, exact, fitted
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.quantities import (
    Errors,
    Quantity,
    alike,
    in_words,
    measured,
    row_of,
    speed_up,
)
from harness.experiments.engine.suite import as_experiment
from harness.measurements import calls, tight
from harness.measurements.densities import FIRST_ITERATION, first_iteration
from harness.measurements.methods import Fitted
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.systems import build_mol, generated, sheet
from harness.records import Record, Results

WATER = generated("water", 1)
PEER, OURS, TIGHT = fitted(WATER), adaptive(WATER, 1e-6), exact(WATER)


def record(case, energy, seconds=1.0, cpu="timing"):
    result = {"energy": energy, "timings": [seconds], "rounds": [0.0], "disturbed": [False]}
    machine = {"cpu": cpu, "threads": 1}
    return Record(case.measurement.name, case.inputs, result, None, "", machine, {}, "", 0)


def judged(peer_error, our_error, gain=10.0, threshold=0.0, **options):
    claim = speed_up("x", "x", PEER, OURS, Errors(TIGHT, threshold=threshold), **options)
    sides = [record(PEER, 1 - peer_error, gain), record(OURS, 1 + our_error)]
    return row_of(claim, Results([*sides, record(TIGHT, 1.0, cpu="another")]))


@pytest.mark.parametrize(
    ("peer_error", "our_error", "options", "value"),
    [
        (1e-3, 1e-8, {}, 10),
        (1e-8, 1.9e-8, {}, 10),
        (1e-8, 2.1e-8, {}, None),
        (0, 5e-11, {}, 10),  # rounding
        (0, 5e-10, {"threshold": 1e-9}, 10),
        (0, 2e-9, {"threshold": 1e-9}, None),
        (1e-8, 1e-3, {"gain": 0.5}, 0.5),  # a loss is never hidden
        (1e-3, 1e-8, {"gain": 0.5}, 0.5),
        (1e-8, 1e-3, {"gain": 0.5, "scale": 100}, None),
    ],
)
def test_a_gain_counts_only_if_we_are_about_as_accurate(peer_error, our_error, options, value):
    row = judged(peer_error, our_error, **options)
    assert row["value"] == pytest.approx(value)
    assert (row["verdict"] == "unlike") == (value is None) == ("×" not in in_words(row)["value"])


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(1e-9, 1e-2), st.floats(1e-9, 1e-2), st.floats(0.1, 1000))
def test_both_errors_stand_beside_any_ratio(peer_error, our_error, gain):
    row = judged(peer_error, our_error, gain)
    _, peer, _, ours, unit = in_words(row)["errors"].replace(",", "").split()
    assert [float(peer), float(ours)] == pytest.approx([peer_error, our_error], rel=0.06)
    assert unit == "hartree"


def test_a_ratio_without_its_reference_is_not_shown():
    claim = speed_up("x", "x", PEER, OURS, Errors(TIGHT))
    assert measured([claim], Results([record(PEER, 1.0), record(OURS, 1.0)])) == []


def test_a_ratio_of_times_cannot_be_declared_without_errors():
    with pytest.raises(ValueError, match="speed_up"):
        Quantity("x", "x", [PEER, OURS], lambda rows: rows.seconds[0] / rows.seconds[1], rounds=2)
    for other in PEER, TIGHT, adaptive(WATER, 1e-8):
        with pytest.raises(ValueError, match="not alike"):
            alike("x", "x", {"other": other, "ours": OURS})


def test_no_reference_takes_turns_and_tight_exact_is_the_side_of_no_ratio():
    scope = Scope(full=True, files=[WATER])
    for name, benchmark in BENCHMARKS.items():
        quantities = list(benchmark.quantities(scope))
        experiment = as_experiment(name, quantities)
        timed = [case for group in rounds_of(experiment, scope) for case in group.cases]
        references = {case.key for one in quantities for case in one.untimed}
        both = [case for case in timed if case.key in references]
        assert all(case.inputs["method"] == "Adaptive" for case in both), name  # a stand-in
        assert all(c.inputs["settings"] for c in timed if c.inputs.get("method") == "Exact")


def test_a_further_build_has_the_error_of_the_first(tmp_path):
    mol = build_mol(sheet(2))
    dm, coulomb = first_iteration(mol, tmp_path), gvfmm.Coulomb(mol, gvfmm.Adaptive(1e-6))
    assert np.array_equal(coulomb.get_j(dm), coulomb.get_j(dm))


@pytest.mark.parametrize(("basis", "method"), [("def2-svp", "Exact"), ("def2-tzvp", "Adaptive")])
def test_the_reference_for_j_is_pyscf_s_unscreened_one(basis, method, tmp_path):
    mol = build_mol(system := generated("water", 1, basis))
    dm = first_iteration(mol, tmp_path)
    found = tight.tight_j.function(tmp_path, system, FIRST_ITERATION)
    assert found["method"] == method
    assert abs(found["energy"] - coulomb_energy(dm, direct_j(mol, dm, 1e-16))) < 1e-10
    assert abs(found["energy"] - coulomb_energy(dm, Fitted().get_j(mol, dm))) > 1e-6


def test_the_reference_for_a_large_calculation_agrees_with_pyscf(tmp_path, monkeypatch):
    monkeypatch.setattr(tight, "PYSCF_UP_TO", 0)
    found = tight.tight_job.function(tmp_path, WATER, "b3lyp", 0, False, "forces")
    mf = dft.RKS(build_mol(WATER), xc="b3lyp")
    mf.grids.level = 0
    assert abs(found["energy"] - mf.run(conv_tol=1e-12, conv_tol_grad=1e-8).e_tot) < 1e-10
    assert abs(found["gradient"] - mf.Gradients().kernel()).max() < 1e-7


def test_pyscf_s_gradient_obeys_the_threshold_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)

    def gradient(method, **given):
        return calls.j_gradient.function(tmp_path, generated("water", 3), method, given)["gradient"]

    loose, close = (gradient("PySCF", direct_scf_tol=x) - gradient("Exact") for x in (1e-5, 1e-14))
    assert abs(close).max() < 1e-10 < 1e-7 < abs(loose).max()
