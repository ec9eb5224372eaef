import json

import numpy as np
import pytest
from click.testing import CliRunner
from pyscf import gto, scf
from pyscf.tools import molden

import gvfmm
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
    assert len(found) == 8
    assert found.pop("Exact")["energy"] == pytest.approx(energy, abs=1e-10)
    for row in found.values():
        assert row["energy_error"] == pytest.approx(abs(row["energy"] - energy), abs=1e-10)
        assert row["energy_error"] < 1e-2 and row["seconds"] > 0
    assert found["Adaptive(1e-09)"]["j_error"] <= 1e-9 < found["PySCF density fitting"]["j_error"]


def test_slow_methods_are_skipped_and_the_table_says_so(compare):
    output = compare("--time-limit", "0").output
    assert "Errors are against Adaptive(1e-08)" in output
    assert output.count("skipped: estimated at") == 6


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
        (["--tol", "nan"], None, "must be a number"),
        (["--time-limit", "nan"], None, "--time-limit"),
        ([], "2\n\nH 0 0 0\n", "line 1: the count is 2"),
    ],
)
def test_bad_input_gets_one_clear_line(compare, options, text, cause):
    result = compare(*options, text=text)
    assert isinstance(result.exception, SystemExit) and result.exit_code != 0
    assert cause in result.stderr


def test_the_file_s_state_and_the_kind_of_functions_are_used_and_printed(compare):
    text = "2\ncharge=-1\nO 0 0 0\nH 0 0 1.8\n"
    quick = ("--basis", "6-31g**", "--time-limit", "0")
    result = compare(*quick, text=text)
    assert "charge -1, spin 0: 19 functions (spherical), 10 electrons" in result.stdout
    assert result.stderr.startswith("Warning: ") and "looks like a bond" in result.stderr
    result = compare(*quick, "--cart", "--unit", "bohr", "--json", text=text)
    assert (json.loads(result.stdout)["cart"], json.loads(result.stdout)["functions"]) == (True, 20)
    assert not result.stderr


def test_xtb_s_files_are_used_and_the_command_says_so(compare, tmp_path):
    (tmp_path / ".CHRG").write_text("1\n")
    (tmp_path / ".UHF").write_text("1\n")
    result = compare("--time-limit", "0")
    assert "charge 1, spin 1" in result.stdout
    assert "charge 1 is taken from .CHRG" in result.stderr
    assert "spin 1 is taken from .UHF" in result.stderr


@pytest.mark.parametrize(("spin", "kind"), [(0, "--spherical"), (2, "--cart")])
def test_a_density_from_each_kind_of_file_gives_pyscf_s_j(compare, tmp_path, spin, kind):
    water = molecules.water_cluster(1)
    atoms = list(zip(water.symbols, water.coordinates, strict=True))
    mol = gto.M(atom=atoms, basis="cc-pvdz", spin=spin, cart=kind == "--cart", verbose=0)
    mf = scf.HF(mol).run(chkfile=str(tmp_path / "a.chk"), max_cycle=3)
    molden.from_scf(mf, str(tmp_path / "a.molden"))
    np.save(tmp_path / "a.npy", mf.make_rdm1())
    right = mf.get_j(dm=mf.make_rdm1().reshape(-1, mol.nao, mol.nao).sum(axis=0))
    for name in ("a.chk", "a.molden", "a.npy"):
        files = ("--density", str(tmp_path / name), "--save-j", str(tmp_path / f"{name}.j"))
        options = ("--basis", "cc-pvdz", kind, "--spin", str(spin), "--time-limit", "0", *files)
        assert compare(*options, text=water.to_xyz()).exit_code == 0
        assert np.load(tmp_path / f"{name}.j") == pytest.approx(right, abs=2e-8)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.chk", ["--basis", "sto-3g"], "its basis set has 26 spherical functions, not 14"),
        ("a.chk", ["--basis", "6-31g"], "it is for another basis set"),
        ("a.chk", ["--unit", "bohr"], "another geometry"),
        ("a.npy", [], "shape (3, 3)"),
        ("dimer.xyz", [], "not a PySCF checkpoint"),
        ("a.chk", ["--save-j", "a.chk"], "would replace an input"),
    ],
)
def test_a_density_of_something_else_is_refused(
    compare, tmp_path, monkeypatch, name, options, cause
):
    monkeypatch.chdir(tmp_path)
    scf.RHF(DIMER.to_pyscf("3-21g")).run(chkfile="a.chk", max_cycle=1)
    np.save("a.npy", np.eye(3))
    result = compare("--density", name, *options)
    assert result.exit_code != 0 and cause in result.stderr


def test_paper_is_timed_beside_exact_at_its_own_thresholds(compare, monkeypatch):
    policies, coulomb = [], gvfmm.Coulomb

    def watched(mol, method):
        if isinstance(method, gvfmm.Paper | gvfmm.Exact):
            policies.append(
                (type(method), method._policy().screening, method._policy().pair_cutoff)
            )
        return coulomb(mol, method)

    monkeypatch.setattr(gvfmm, "Coulomb", watched)
    table = [line.split() for line in compare("--time-limit", "inf").stdout.splitlines()]
    paper, alike, tight = dict.fromkeys(policies)
    assert alike == (gvfmm.Exact, *paper[1:]) and tight[1:] < alike[1:]
    [baseline] = (row for row in table if row[:1] == [f"Exact({alike[1]:g},"])
    assert float(baseline[-3]) < 1e-6 and float(baseline[-1]) > 0  # its error and its time
    assert [row[-1] for row in table if row[:1] == ["Exact"]] == ["-"]
