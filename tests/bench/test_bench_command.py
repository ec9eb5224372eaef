"""The benchmark runs and judges rightly. No test here depends on how fast anything is."""

import json
import math
import re
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner
from pyscf import scf

import gvfmm
import harness
import molecules
from harness.analysis import Scope
from harness.analysis.experiment import rounds_of
from harness.cli import main
from harness.commands import bench
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.quantities import Quantity, row_of
from harness.experiments.engine.suite import as_experiment
from harness.measurements import processes, tolerance
from harness.measurements.densities import overlap_model
from harness.measurements.reference import sampled_blocks
from harness.measurements.systems import generated
from harness.records import ROOT, Record, Results
from tests.harness.harness_toys import ThisProcess, square

water = partial(generated, "water")


@pytest.fixture
def rehearse(tmp_path, monkeypatch):
    """In this process, so that a planted fault is seen."""

    monkeypatch.setattr(bench, "ThisMachine", lambda threads: ThisProcess())
    monkeypatch.setattr(processes, "in_new_process", lambda work, *arguments: work(*arguments))
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)

    def rehearse(*arguments, out=tmp_path):
        options = [f"--json={out / 'bench.json'}", f"--out={out}", f"--cache={tmp_path}"]
        result = CliRunner().invoke(
            main, ["bench", "--rehearse", "--threads=1", *options, *arguments]
        )
        return result, json.loads((out / "bench.json").read_text(encoding="utf-8"))

    return rehearse


def test_figures_are_ratios_of_the_records(rehearse, tmp_path):
    result, summary = rehearse("sheet", "--rounds=2")
    assert result.exit_code == 0, result.output
    records = harness.load_results(tmp_path).set_index("method")
    peer, ours = records.loc["PySCF direct"], records.loc["Adaptive"]
    assert len(peer.rounds) == 2 and set(peer.rounds) <= set(ours.rounds)
    row = summary["rows"][0]
    assert min(peer.timings) / max(ours.timings) <= row["value"] * (1 + 1e-9)
    assert max(peer.timings) / min(ours.timings) >= row["value"] * (1 - 1e-9)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert row["name"] in page and "gvfmm reproduce" not in page
    tight = records[records.measurement == "build"].loc["Exact"].energy
    assert [row["peer_error"], row["our_error"]] == [abs(x.energy - tight) for x in (peer, ours)]
    assert "; errors: peer " in result.output and 'data-label="Errors"' in page


def test_the_report_keeps_the_molecules_of_earlier_runs(rehearse, tmp_path):
    for count in 1, 2:
        (path := tmp_path / "waters.xyz").write_text(molecules.water_cluster(count).to_xyz())
        assert rehearse("fitting", "--geometry", str(path), "sto-3g")[0].exit_code == 0
    table = (tmp_path / "fitting.md").read_text(encoding="utf-8")
    assert table.count("H2O/sto-3g") == table.count("H4O2/sto-3g") == 1
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<img" in page and page.count('data-label="Molecule">waters<') == 2
    (tmp_path / "report.html").unlink()
    assert rehearse("--report")[0].exit_code == 0
    assert 'data-label="Molecule">waters<' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_failing_case_is_recorded_and_the_others_go_on(rehearse, monkeypatch):
    monkeypatch.setattr("harness.measurements.calls.rhf", None)
    monkeypatch.setattr(gvfmm.Coulomb, "gradient", None)
    result, summary = rehearse("gradient", "water")
    assert result.exit_code == 1 and summary["failed"] == ["gradient"]
    assert [row["case"] for row in summary["rows"]] == ["water"]


@pytest.mark.parametrize(
    ("name", "exact_up_to", "error", "breached"),
    [
        ("accuracy", 1000, 0, []),
        ("accuracy", 1000, 1e-9, ["tol 1e-10", "tol 1e-08"]),  # E_J has 30 times the error
        ("accuracy", 0, 1e-9, ["PySCF's blocks", "tol 1e-10"]),
        ("sparse", 0, 1e-5, ["sampled blocks of J"] * 2),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")  # in one process, memory may not grow
def test_a_breach_of_tol_fails_the_command(
    name, exact_up_to, error, breached, rehearse, monkeypatch
):
    get_j = gvfmm.Coulomb.get_j

    def wrong(coulomb, dm):
        j = get_j(coulomb, dm)
        return j + error * (j != 0) * isinstance(coulomb.method, gvfmm.Adaptive)

    monkeypatch.setattr(gvfmm.Coulomb, "get_j", wrong)
    monkeypatch.setattr(tolerance, "EXACT_UP_TO", exact_up_to)
    monkeypatch.setattr(tolerance, "SCF_UP_TO", 0)
    monkeypatch.setattr("harness.experiments.engine.size.sheet", water)
    result, summary = rehearse(name)
    found = [row["name"] for row in summary["rows"] if row["verdict"] == "BREACH"]
    assert len(found) == len(breached) and all(map(str.endswith, found, breached)), result.output
    assert result.exit_code == bool(breached)


@pytest.mark.parametrize(
    ("value", "bound", "verdict"),
    [(1, 2, "met"), (3, 2, "BREACH"), (math.nan, 2, "BREACH"), (3, math.inf, "")],
)
def test_only_a_figure_with_a_bound_has_a_verdict(value, bound, verdict):
    case, machine = square.case(x=1), {"cpu": "made up", "threads": 1}
    results = Results([Record("square", case.inputs, {}, None, "", machine, {}, "", 0)])
    one = Quantity("x", "x", [case], lambda rows: value, bound=bound)
    assert row_of(one, results)["verdict"] == verdict


def test_every_benchmark_that_the_docs_name_is_there():
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    table = page.partition("| Section of this page |")[2].partition("\n\n")[0]
    names = set(re.findall("`(.+?)`", table))
    assert len(names) > 23 and names <= set(BENCHMARKS)


def test_the_report_of_a_reproduction_is_not_overwritten(tmp_path):
    (tmp_path / "table1.csv").touch()
    result = CliRunner().invoke(bench.bench, ["--rehearse", "threads", f"--out={tmp_path}"])
    assert "its own folder" in result.output and not (tmp_path / "report.html").exists()


def test_each_peer_takes_its_turns_once_for_all_its_figures():
    scope = Scope(full=True, files=[water(1)])
    for name, benchmark in BENCHMARKS.items():
        quantities = list(benchmark.quantities(scope))
        groups = rounds_of(as_experiment(name, quantities), scope)
        timed = [case for group in groups for case in group.cases]
        peers = [case.key for case in timed if re.search("pyscf|psi4", case.label.lower())]
        assert quantities and len(peers) == len(set(peers))
        for claim in (claim for claim in quantities if claim.rounds):
            keys = {c.key for c in claim.cases}
            assert any(keys <= {c.key for c in group.cases} for group in groups)


@pytest.mark.parametrize(("basis", "cart"), [("cc-pvdz", False), ("6-31g*", True)])
def test_sampled_blocks_are_blocks_of_pyscf_s_j(basis, cart):
    pair = molecules.water_cluster(2)
    apart = molecules.Geometry(pair.symbols, pair.coordinates + np.repeat([[0], [6]], 3, axis=0))
    mol = apart.to_pyscf(basis, cart=cart)
    dm = overlap_model(mol)
    j = scf.RHF(mol).get_j(dm=dm.toarray())
    for where, values in sampled_blocks(mol, dm, 4) + sampled_blocks(mol, dm.toarray(), 2):
        np.testing.assert_allclose(values, j[where], rtol=0, atol=1e-12)
