"""The `gvfmm` command as a user runs it, on benzene and water."""

import re
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from harness_toys import ThisProcess

import harness
import molecules
from harness.cli import main
from harness.commands import measuring
from harness.measurements import reference


def gvfmm(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(measuring, "ThisMachine", lambda threads: ThisProcess())
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)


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
    assert "Reusing 4 records" in gvfmm(*command, "--dry-run").output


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


def example(docs):
    return re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / docs).read_text(), re.S)[
        1
    ]


def test_the_documented_experiment_runs_from_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sparsity.py").write_text(text := example("docs/experiments.md"))
    result = gvfmm("reproduce", "--experiment", "sparsity.py", "--max-m", 4)
    assert result.exit_code == 0 and "Expected: linear" in result.output, result.output
    page = Path("results/local/report.html").read_text()
    assert "1996" not in result.output + re.sub('"data:.*?"', "", page)
    assert list(pd.read_csv("results/local/sparsity.csv").functions) == [66, 240, 522, 912]
    assert gvfmm("report", "--experiment", "sparsity.py").exit_code == 0
    assert Path("results/local/report.html").read_text() == page
    for edit, reused in (("marker=", "linewidth=2, marker="), True), (("> 1e-8", "> 1e-9"), False):
        Path("sparsity.py").write_text(text.replace(*edit))
        listed = gvfmm("reproduce", "--experiment", "sparsity.py", "--max-m", 4, "--dry-run").output
        assert ("Reusing 4" in listed) is reused


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("x = 1", "reproduce --experiment own.py", "must assign a harness.Experiment"),
        ("x = 1\n1 / 0", "reproduce --experiment own.py", "own.py, line 2: ZeroDivisionError"),
        ("def (", "reproduce --experiment own.py", "own.py, line 1: SyntaxError"),
        (
            "import harness\nEXPERIMENT = harness.Experiment('fig2', '', list, list)",
            "reproduce --experiment own.py",
            "is called 'fig2'",
        ),
        ("x = 1", "sweep --m 1 --family own.py:chain", "no function 'chain'"),
        ("def chain(m): return m", "sweep --m 1 --family own.py:chain", "not int"),
        ("def chain(m): return m", "sweep --family own.py:chain", "With --m"),
        ("def chain(): return []", "sweep --family own.py:chain", "must yield from 1"),
        ("", "sweep --m 1 --family other.py:chain", "no file other.py"),
    ],
)
def test_a_users_faulty_file_is_named(text, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(text)
    result = gvfmm(*words.split())
    assert result.exit_code == 1 and message in result.stderr
    assert not Path("results").exists()


def test_a_sweep_writes_one_row_for_each_case(tmp_path, in_process):
    command = ["sweep", "--m", 1, "--tiers", "3-4", "--l-max", "2,12", "--out", tmp_path]
    assert len(re.findall("method=Paper", gvfmm(*command, "--dry-run").output)) == 4
    assert gvfmm(*command).exit_code == 0
    table = pd.read_csv(tmp_path / "sweep.csv")
    errors = table.dropna(subset="tiers").set_index(["tiers", "l_max"]).error_hartree
    assert errors[4, 12] < 2e-5 < errors[4, 2]
    assert table.energy.iloc[-1] == pytest.approx(306.109727361563, abs=1e-10)  # PySCF at 1e-13
    assert len(table) == len(harness.load_results(tmp_path)) == 6
    timed = table.query("method == 'Exact' and rounds > 0 or screening > 0")
    assert list(timed.screening) == [1e-12] and 0 < timed.error_hartree.item() < 1e-8


def test_a_sweep_of_a_users_family_over_readings_ends_with_omega(tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    Path("chains.py").write_text(example("docs/sweeps.md"))
    words = (
        "sweep --family chains.py:hydrogen_chain --m 2,4,8 --tiers 2 --separation >=,> --offset 1/3"
    )
    result = gvfmm(*words.split(), "--accuracy", "1e-2,1e-15", "--out", "o")
    assert result.exit_code == 0, result.output
    missed = [line for line in result.output.splitlines() if "not reached" in line]
    assert missed and all("1e-15" in line for line in missed)
    fits = pd.read_csv("o/sweep-scaling.csv").query("method == 'Paper'")
    assert list(fits.separation) == [">=", ">"] and set(fits.sizes) == {"8 16 32"}
    assert f"{fits.omega_counted.iloc[0]:.2f}" in result.output
    assert set(pd.read_csv("o/sweep-cheapest.csv").accuracy) == {1e-2}
    far = pd.read_csv("o/sweep.csv").query("size == 8").set_index("separation").far_field
    assert far[">"] < far[">="]
    for name in "sweep-size.pdf", "sweep-separation.pdf", "sweep-scaling.tex":
        assert Path("o", name).exists()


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
        ("sweep --m 1 --tiers 99", "not in the range"),
        ("sweep --m 1 --epsilon nan", "must be a number"),
        ("sweep --m 1 --basis nonsense", "no basis set 'nonsense'"),
        ("sweep --m 1 --method exact --tol 1e-6", "--tol needs --method adaptive"),
        ("sweep --m 1 --charge 1", "geometry files only"),
        ("sweep --m 1 --offset 3/2", "not in the range"),
        ("sweep --m 1 --offset 1/0", "not a number"),
        ("sweep --m 1 --separation =", "is not one of"),
        ("sweep --m 1 --accuracy nan", "must be a number"),
        ("sweep --m 1 --family nonsense", "FILE.py:FUNCTION"),
        ("diff nowhere nowhere", "not a results folder"),
        ("reproduce --only nonsense", "table1"),
        ("reproduce --max-m 9", "not in the range"),
        ("report nowhere", "holds no records"),
        ("sheet 0", "not in the range"),
        ("sheet 100000", "not in the range"),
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
