"""The `gvfmm` command as a user runs it, on benzene and water."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from harness_toys import ThisProcess

import harness
import molecules
from harness import experiments
from harness.cli import main
from harness.commands import measuring, reproduce
from harness.measurements import reference


def gvfmm(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(measuring, "ThisMachine", lambda threads: ThisProcess())


def test_reproduce_then_report_from_the_records_alone(tmp_path):
    command = ["reproduce", "--max-m", 1, "--only", "table1", "--only", "fig5", "--out", tmp_path]
    assert gvfmm(*command).exit_code == 0
    [row] = pd.read_csv(tmp_path / "table1.csv").to_dict("records")
    assert list(row.values())[:5] == ["C6H6", "6-31G**", 512, 15, 1e-9]
    assert row["error_hartree"] < 1e-8
    assert row["density"] == "first iteration (minao)"
    assert "3.7e-10" in (tmp_path / "table1.md").read_text()
    assert set(pd.read_csv(tmp_path / "claims.csv").ours) == {"not measured"}

    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert gvfmm("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == page
    assert "Reusing 3 records" in gvfmm(*command, "--dry-run").output


def test_a_failed_case_shows_in_the_exit_status_and_the_report(tmp_path, monkeypatch, in_process):
    monkeypatch.setattr(reference, "AGREEMENT", -1.0)
    result = gvfmm("reproduce", "--max-m", 1, "--only", "table1", "--out", tmp_path)
    assert result.exit_code == 1
    assert "J differs from PySCF" in result.stderr
    assert "J differs from PySCF" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "table1.csv").exists()


def test_the_full_run_gives_an_estimate_and_starts_with_the_longest(tmp_path):
    lines = gvfmm("reproduce", "--full", "--dry-run", "--out", tmp_path / "new").output
    assert re.search(r"Cases to measure: \d+, about [\d.]+ h", lines)
    assert "size=8" in next(line for line in lines.splitlines() if "size=" in line)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "docs", ["docs/reproduction.md", "tests/project/samples/0.1.0/experiment.txt"]
)
def test_the_experiment_in_the_docs_runs(docs, tmp_path, monkeypatch, in_process):
    page = (Path(__file__).parents[2] / docs).read_text()
    (tmp_path / "sparsity.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    monkeypatch.setattr(experiments, "__path__", [*experiments.__path__, str(tmp_path)])
    [added] = [one for one in experiments.all_experiments() if one.name == "sparsity"]
    monkeypatch.setattr(reproduce, "EXPERIMENTS", [added])
    try:
        assert gvfmm("reproduce", "--max-m", 3, "--out", tmp_path).exit_code == 0
    finally:
        del sys.modules["harness.experiments.sparsity"]
    assert list(pd.read_csv(tmp_path / "sparsity.csv").functions) == [66, 240, 522]
    assert pd.read_csv(tmp_path / "claims.csv").ours[0].startswith("N^1.")


def test_a_sweep_writes_one_row_for_each_case(tmp_path, in_process):
    command = ["sweep", "--m", 1, "--tiers", "3-4", "--l-max", "2,12", "--out", tmp_path]
    assert len(re.findall("method=Paper", gvfmm(*command, "--dry-run").output)) == 4
    assert gvfmm(*command).exit_code == 0
    table = pd.read_csv(tmp_path / "sweep.csv")
    errors = table.dropna(subset="tiers").set_index(["tiers", "l_max"]).error_hartree
    assert errors[4, 12] < 1e-5 < errors[4, 2]
    assert table.energy.iloc[-1] == pytest.approx(306.109727361563, abs=1e-10)  # PySCF at 1e-13
    assert len(table) == len(harness.load_results(tmp_path)) == 5


def test_a_sweep_takes_files_and_every_method(tmp_path, in_process):
    path = tmp_path / "=water.xyz"
    path.write_text(molecules.water_cluster(2).to_xyz())
    methods = "paper,adaptive,exact,point-charge,pyscf-direct,pyscf-fitted"
    result = gvfmm("sweep", path, "--method", methods, "--overlap-cutoff", 0, "--out", tmp_path)
    assert result.exit_code == 0
    table = pd.read_csv(tmp_path / "sweep.csv").set_index("method")
    assert set(table.file) == {"'=water.xyz"}
    assert 1e-7 < table.error_hartree.pop("PySCF density fitting") < 1e-2
    assert (table.error_hartree.drop("PySCF density fitting") < 1e-6).sum() == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sweep", "give sizes"),
        ("sweep --m 6-2", "range 6-2"),
        ("sweep --m two", "not a valid integer"),
        ("sweep --m 1 --tiers 99", "tiers must be from"),
        ("sweep --m 1 --epsilon nan", "epsilon must be from"),
        ("sweep --m 1 --basis nonsense", "no basis set 'nonsense'"),
        ("sweep --m 1 --method exact --tol 1e-6", "--tol needs --method adaptive"),
        ("sweep --m 1 --charge 1", "geometry files only"),
        ("reproduce --only nonsense", "table1"),
        ("reproduce --max-m 9", "not in the range"),
        ("report nowhere", "holds no records"),
        ("sheet 0", "not in the range"),
        ("sheet 100000", "at most"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = gvfmm(*words.split())
    assert result.exit_code != 0
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_sheet(tmp_path):
    assert gvfmm("sheet", 2, "-o", tmp_path / "coronene.xyz").exit_code == 0
    assert molecules.read(tmp_path / "coronene.xyz").formula == "C24H12"
    assert gvfmm("sheet", 2).output == (tmp_path / "coronene.xyz").read_text()
