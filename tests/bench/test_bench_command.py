"""The benchmark runs and judges rightly. No test here depends on how fast anything is."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from pyscf import scf

import gvfmm
import molecules
from harness.bench import accuracy, command, densities, run
from harness.bench.rows import Row


@pytest.fixture
def rehearse(tmp_path):
    def rehearse(*arguments):
        out = tmp_path / "bench.json"
        options = ["--rehearse", "--threads=1", f"--json={out}", f"--cache={tmp_path}"]
        result = CliRunner().invoke(command.bench, [*options, *arguments])
        return result, json.loads(out.read_text(encoding="utf-8"))

    return rehearse


def test_cases_share_a_baseline_that_is_measured_once(rehearse, monkeypatch):
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)
    calls, direct_j = [], run.direct_j
    monkeypatch.setattr(run, "direct_j", lambda *args: calls.append(args) or direct_j(*args))
    result, report = rehearse("sheet", "small", "stack", "threads", "peak")
    assert result.exit_code == 0, result.output
    assert len(calls) == 1
    assert all(row["value"] > 0 and row["met"] is None for row in report["rows"])
    for row in (row for row in report["rows"] if "PySCF direct" in row["name"]):
        seconds = report["baselines"]["C6H6/3-21g direct"]["seconds"]
        assert row["value"] == pytest.approx(seconds / row["details"]["ours"])


def test_a_failing_case_is_recorded_and_the_others_go_on(rehearse, monkeypatch):
    monkeypatch.setitem(command.CASES, "sheet", lambda run: 1 / 0)
    result, report = rehearse("sheet", "stack")
    assert result.exit_code == 1
    assert report["failed"] == ["sheet"]
    assert [row["case"] for row in report["rows"]] == ["stack", "stack"]


@pytest.mark.parametrize(("value", "met"), [(1, True), (2, True), (2.1, False), (np.nan, False)])
def test_verdicts(value, met):
    assert Row("x", value, at_most=2).met is met
    assert Row("x", -value, at_least=-2).met is met
    assert ("MISSED" in str(Row("x", value, at_most=2))) is not met


@pytest.mark.parametrize("exact_up_to", [0, 1000])
def test_accuracy_catches_a_planted_error(exact_up_to, tmp_path, monkeypatch):
    monkeypatch.setattr(accuracy, "EXACT_UP_TO", exact_up_to)
    rehearsal = run.Run(1, tmp_path, rehearsal=True)
    assert all(row.met for row in accuracy.accuracy(rehearsal))

    get_j = gvfmm.Coulomb.get_j

    def wrong(coulomb, dm):
        return get_j(coulomb, dm) + 1e-9 * isinstance(coulomb.method, gvfmm.Adaptive)

    monkeypatch.setattr(gvfmm.Coulomb, "get_j", wrong)
    rows = list(accuracy.accuracy(rehearsal))
    tightest, *_, loosest = rows[-4:]
    assert loosest.met and not tightest.met


@pytest.mark.parametrize("cart", [False, True])
def test_sampled_blocks_are_blocks_of_pyscf_s_j(cart):
    mol = molecules.water_cluster(1).to_pyscf("cc-pvdz", cart=cart)
    dm = scf.hf.init_guess_by_minao(mol)
    j = scf.RHF(mol).get_j(dm=dm)
    for where, values in accuracy.sampled_blocks(mol, dm, 6):
        np.testing.assert_allclose(values, j[where], rtol=0, atol=1e-12)


def test_the_sparse_density_fills_the_pattern_of_the_overlap():
    mol = molecules.alkane(16).to_pyscf("3-21g")
    overlap, dm = mol.intor("int1e_ovlp"), densities.sparse_model(mol).toarray()
    pattern = abs(overlap) > densities.PATTERN
    assert not pattern.all()
    assert ((abs(dm) > 1e-14) == pattern).all()
    np.testing.assert_allclose(dm, dm.T, rtol=0, atol=1e-14)
    assert np.vdot(dm, overlap) == pytest.approx(mol.nelectron)
