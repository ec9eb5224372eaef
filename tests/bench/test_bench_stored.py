"""The benchmarks' records of earlier releases give the rows that they gave then."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner

from harness.analysis import Scope
from harness.cli import main
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.stored import translated
from harness.experiments.engine.suite import recorded
from harness.records import ROOT, Record, Results, open_results
from tests.releases import unpack_records

REFERENCE = ROOT / "results" / "reference" / "bench"


def with_references(folder):
    """The releases measured no errors, and a speed-up is not shown without them."""
    for pattern in "tight_*", "on_finer_grid-*":
        for path in (REFERENCE / "records").glob(pattern):
            shutil.copy(path, folder / "records")
    return folder


def test_a_report_has_the_release_s_figures_and_changes_no_record(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # Psi4's recorded time does not need Psi4
    folder = with_references(unpack_records(tmp_path, "7a2ddea"))
    before = {path: path.read_bytes() for path in (folder / "records").iterdir()}
    result = CliRunner().invoke(main, ["bench", "--report", f"--out={folder}"])
    assert result.exit_code == 0, result.output
    assert {path: path.read_bytes() for path in (folder / "records").iterdir()} == before
    shown = {  # as its docs/performance.md has them
        "calculations": [11, 28],
        "against_psi4": [9.7],
        "steps": [23, 20, 30],
    }
    for name, values in shown.items():
        found = pd.read_csv(folder / f"{name}.csv").speed_up
        assert [float(f"{value:.2g}") for value in found][: len(values)] == values


@pytest.mark.parametrize(
    ("release", "name", "rows"),
    [
        ("a30d595", "scf-steps", 1),
        ("a30d595", "pbe", 7),  # four of vitamin C, two of erlotinib, and our time for taxol
        ("a30d595", "startup", 2),
        ("7a2ddea", "protein", 3),
        ("7a2ddea", "sparse", 7),
    ],
)
def test_a_release_s_records_are_found_by_today_s_benchmark(release, name, rows, tmp_path):
    stored = open_results(with_references(unpack_records(tmp_path, release))).records
    assert len(recorded(name, Results(map(translated, stored)))) == rows


def is_retired(record):
    """It times another commit, or a benchmark that is gone: `peak`, `stack` or `separated`."""
    inputs = record.inputs
    stacked = inputs.get("stack", 1) > 1 or inputs.get("plan")
    gone = record.measurement == "multiply_adds" or stacked or inputs.get("xc") == "wb97x"
    return inputs.get("commit") or gone


def test_every_reference_record_serves_a_figure_unless_it_is_retired():
    results = Results(map(translated, open_results(REFERENCE).records))
    quantities = [one for name in BENCHMARKS for one in recorded(name, results)]
    used = {case.key for one in quantities for case in [*one.cases, *one.untimed]}
    idle = [r for r in results.records if r.key not in used and not is_retired(r)]
    assert [record.label for record in idle if record.measurement != "build"] == []


def test_today_s_cases_are_not_translated():
    result = {"timings": [2.0], "seconds": 2.0, "sum_timings": [1.0], "sum_seconds": 1.0}
    for benchmark in BENCHMARKS.values():
        for one in benchmark.quantities(Scope(full=True, rehearsal=True)):
            for case in [*one.cases, *one.untimed]:
                record = Record(case.measurement.name, case.inputs, result, None, "", {}, {}, "", 0)
                assert translated(record) == record


def test_an_scf_that_had_not_converged_gives_no_row(tmp_path):
    stored = open_results(unpack_records(tmp_path, "a30d595")).records
    failed = [replace(record, result=record.result | {"converged": False}) for record in stored]
    assert recorded("scf-steps", Results(map(translated, failed))) == []
