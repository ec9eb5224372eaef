"""What a release has stored opens whole."""

import json
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner
from pyscf import scf

import harness
from harness.cli import main
from tests.releases import SAMPLES, unpack_records


@pytest.mark.filterwarnings("error")  # a record that is skipped gives a warning
@pytest.mark.parametrize(("release", "least"), [("0.1.0", 250), ("a30d595", 40)])
def test_its_records_open_whole(release, least, tmp_path):
    rows = harness.load_results(unpack_records(tmp_path, release))
    files = list((tmp_path / "records").iterdir())
    assert len(rows) == len(files) > least
    for path in files:
        stored = json.loads(path.read_text(encoding="utf-8"))
        row = rows[rows.finished == stored["finished"]]
        numbers = {k: v for k, v in stored["result"].items() if isinstance(v, int | float)}
        assert row[list(numbers)].to_dict("records") == [numbers]


def test_its_checkpoint_is_resumed(tmp_path):
    saved = shutil.copy(SAMPLES / "a30d595" / "water.chk", tmp_path)
    energy = scf.chkfile.load(saved, "scf/e_tot")
    given = [str(SAMPLES / "a30d595" / "water.xyz"), f"--checkpoint={saved}", "--json"]
    result = CliRunner().invoke(
        main, ["scf", *given, "--xc=pbe", "--basis=3-21g", "--grid-level=1"]
    )
    found = json.loads(result.stdout)
    assert found["resumed"] and len(found["cycles"]) == 1
    assert found["energy"] == pytest.approx(energy, abs=1e-8)


def test_the_first_one_s_records_make_a_report(tmp_path):
    result = CliRunner().invoke(main, ["report", str(unpack_records(tmp_path))])
    assert result.exit_code == 0, result.output
    assert not (tmp_path / "damaged").exists()
    assert "C384H48" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("fig[1-5].png"))) == 5
    assert len(pd.read_csv(tmp_path / "table1.csv")) == 16
    omega = pd.read_csv(tmp_path / "scaling.csv").omega
    assert sorted(omega.round(2)) == [1.17, 2.06, 2.19]  # as its README has them
