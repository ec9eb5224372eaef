"""Sweeps over users' files, their report, and the files that `gvfmm sheet` writes."""

import json

import gemmi
import pandas as pd
import pytest
from click.testing import CliRunner
from harness_toys import ThisProcess

import molecules
from harness.cli import main
from harness.commands import measuring


@pytest.fixture
def gvfmm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(measuring, "ThisMachine", lambda threads: ThisProcess())
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)
    for folder, text in [("a", "2\ncharge=-1\nO 0 0 0\nH 0 0 1"), ("<b>", "Ne 0 0 0\nNe: 0 0 1")]:
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "x.xyz").write_text(text)
    return lambda words: CliRunner().invoke(main, words, catch_exceptions=False)


def test_namesakes_keep_their_state_and_the_report_shows_every_sweep(gvfmm, tmp_path):
    sweep = (
        "sweep a/x.xyz <b>/x.xyz a/../a/x.xyz --basis 6-31g** --method exact --no-reference --out o"
    )
    assert "6-31g**: Cartesian functions" in gvfmm(sweep).stdout
    assert "6-31g**: spherical functions" in gvfmm(f"{sweep} --spherical").stdout
    table = pd.read_csv("o/sweep.csv")
    assert table[["file", "charge", "cart", "functions"]].to_numpy().tolist() == [
        ["a/x.xyz", -1, False, 19],
        ["<b>/x.xyz", 0, False, 28],
    ]
    compared = json.loads(gvfmm("compare a/x.xyz --basis 6-31g** --time-limit 0 --json").stdout)
    assert table.energy[0] == pytest.approx(compared["methods"][0]["energy"], abs=1e-8)

    assert gvfmm("report o").exit_code == 0
    page = (tmp_path / "o/report.html").read_text()
    assert f"{table.energy[1]:.10f}" in page and "&lt;b&gt;/x.xyz" in page and "<img" in page
    assert "Not measured" not in page
    assert pd.read_csv("o/figures/sweeps.csv").functions.tolist() == [20, 30, 19, 28]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--m 1,129", "100,620 atoms; the limit is 100,000"),
        ("--family water --m 1,9000 --basis cc-pvtz", "522,000 functions needs about"),
        ("--m 1-999 --tiers 1-10 --l-max 0-30", "cases; a sweep takes up to"),
        ("a/x.xyz far.xyz", "far.xyz in 3-21g: an atom lies over"),
        ("a/x.xyz --frame 1", "no frame 1"),
        ("a/x.xyz --ecp nonsense", "no core potential 'nonsense'"),
        ("--m 1 --csv far.xyz/table.csv", "cannot be written"),
    ],
)
def test_every_limit_is_checked_before_anything_starts(gvfmm, tmp_path, words, cause):
    (tmp_path / "far.xyz").write_text("He 0 0 1e8")
    result = gvfmm(f"sweep {words} --out o")
    assert result.exit_code == 1 and cause in result.stderr
    assert not (tmp_path / "o").exists()


def test_sheet_writes_the_format_of_the_suffix_or_refuses(gvfmm, tmp_path):
    assert gvfmm("sheet 2 -o x.pdb").exit_code == 0
    atoms, sheet = gemmi.read_pdb("x.pdb")[0][0][0], molecules.graphitic_sheet(2)
    assert tuple(atom.element.name for atom in atoms) == sheet.symbols
    assert [atom.pos.tolist() for atom in atoms] == pytest.approx(sheet.coordinates, abs=5e-4)
    for name in ("x.sdf", "x.xyz.gz"):
        assert "cannot be written" in gvfmm(f"sheet 2 -o {name}").stderr
        assert not (tmp_path / name).exists()
