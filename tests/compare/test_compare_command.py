import json

import numpy as np
import pytest
from click.testing import CliRunner
from pyscf import scf

import molecules
from harness.cli import main

WATER = molecules.water_cluster(2)
DIMER = molecules.Geometry(WATER.symbols, WATER.coordinates.round(10))  # as in the file


@pytest.fixture
def compare(tmp_path):
    def compare(*options, text=None):
        path = tmp_path / "dimer.xyz"
        path.write_text(DIMER.to_xyz() if text is None else text, encoding="utf-16")
        return CliRunner().invoke(main, ["compare", str(path), "--basis", "3-21g", *options])

    return compare


def rows(result):
    assert result.exit_code == 0, result.output
    return {row["method"]: row for row in json.loads(result.stdout)["methods"]}


def test_every_method_against_pyscf(compare):
    mol = DIMER.to_pyscf("3-21g")
    dm = scf.hf.init_guess_by_minao(mol)
    energy = np.vdot(dm, scf.RHF(mol).get_j(dm=dm)) / 2
    found = rows(compare("--json", "--tol", "1e-4", "--tol", "1e-9", "--time-limit", "inf"))
    assert len(found) == 7
    assert found.pop("Exact")["energy"] == pytest.approx(energy, abs=1e-10)
    for row in found.values():
        assert row["energy_error"] == pytest.approx(abs(row["energy"] - energy), abs=1e-10)
        assert row["energy_error"] < 1e-2 and row["seconds"] > 0
    assert found["Adaptive(1e-09)"]["j_error"] <= 1e-9 < found["PySCF density fitting"]["j_error"]


def test_slow_methods_are_skipped_and_the_table_says_so(compare):
    output = compare("--time-limit", "0").output
    assert "Errors are against Adaptive(1e-08)" in output
    assert output.count("skipped: estimated at") == 5


def test_the_density_follows_the_charge(compare):
    options = ("--json", "--time-limit", "0")
    neutral = rows(compare(*options))["Adaptive(1e-08)"]["energy"]
    cation = rows(compare(*options, "--charge", "1", "--spin", "1"))["Adaptive(1e-08)"]["energy"]
    assert cation / neutral == pytest.approx((19 / 20) ** 2)


@pytest.mark.parametrize("text", ["He 0 0 0", "He 0 0 0\nHe 0 0 10000"])
def test_a_single_atom_and_distant_ones(compare, text):
    found = rows(compare("--json", "--time-limit", "inf", text=text))
    assert found["Adaptive(1e-08)"]["energy_error"] <= 1e-8
    assert found["PySCF direct"]["energy_error"] <= 1e-8


@pytest.mark.parametrize(
    ("options", "text", "cause"),
    [
        (["--basis", "nonsense"], None, "no basis set 'nonsense'"),
        (["--charge", "1"], None, "19 electrons"),
        (["--tol", "nan"], None, "tol must be"),
        (["--time-limit", "nan"], None, "--time-limit"),
        ([], "2\n\nH 0 0 0\n", "line 1: the count is 2"),
    ],
)
def test_bad_input_gets_one_clear_line(compare, options, text, cause):
    result = compare(*options, text=text)
    assert isinstance(result.exception, SystemExit) and result.exit_code != 0
    assert cause in result.stderr
