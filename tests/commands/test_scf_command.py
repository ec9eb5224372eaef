import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pyscf import dft, scf
from threadpoolctl import threadpool_info, threadpool_limits

import molecules
from harness.cli import main

WATER = molecules.water_cluster(1)
CATION = molecules.Geometry(WATER.symbols, WATER.coordinates, charge=1, spin=1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(options, geometry=WATER):
        (tmp_path / "a.xyz").write_text(geometry.to_xyz())
        return CliRunner().invoke(main, f"scf a.xyz --basis 3-21g --grid-level 1 {options}")

    return run


@pytest.mark.parametrize(
    ("geometry", "xc", "step"), [(WATER, "pbe", "exchange-correlation"), (CATION, "hf", "J and K")]
)
def test_energy_and_forces_are_pyscf_s(run, geometry, xc, step):
    mol = geometry.to_pyscf("3-21g")
    mf = scf.UHF(mol) if xc == "hf" else dft.RKS(mol, xc=xc)
    if xc != "hf":
        mf.grids.level = 1
    result = run(f"--xc {xc} --forces --json", geometry)
    found = json.loads(result.stdout)
    assert found["energy"] == pytest.approx(mf.kernel(), abs=1e-7)
    assert np.array(found["forces"]) == pytest.approx(-mf.nuc_grad_method().kernel(), abs=2e-5)
    assert result.stderr.count("cycle ") == len(found["cycles"]) > 2
    total = found["seconds"].pop("total")
    assert {step, "forces"} < found["seconds"].keys() and min(found["seconds"].values()) >= 0
    assert sum(found["seconds"].values()) == pytest.approx(total)


def test_the_clocks_leave_attach_in_charge(run, monkeypatch):
    monkeypatch.setattr(scf._vhf, "incore", None)
    monkeypatch.setattr(scf._vhf, "direct", None)
    monkeypatch.setattr(dft.numint.NumInt, "nr_rks", None)
    assert run("--xc lda").exit_code == 0


def test_a_checkpoint_is_pyscf_s_and_is_resumed(run):
    stopped = run("--xc hf --checkpoint a.chk --max-cycles 2")
    assert stopped.exit_code == 1 and "(not converged)" in stopped.stdout
    scf.chkfile.save("a.chk", "notes", [1, 2])
    first, again = (json.loads(run("--xc hf --checkpoint a.chk --json").stdout) for _ in range(2))
    assert first["resumed"] and len(again["cycles"]) == 1
    mol, stored = scf.chkfile.load_scf("a.chk")
    assert stored["e_tot"] == again["energy"] == pytest.approx(scf.RHF(mol).kernel(), abs=1e-7)
    assert list(scf.chkfile.load("a.chk", "notes")) == [1, 2]


KILLED_WHILE_WRITING = """
import os, sys
from harness.cli import main
os.chdir(sys.argv[1])
os.fsync = lambda _: os._exit(9)
main("scf a.xyz --basis 3-21g --xc hf --checkpoint a[1].chk".split())
"""


def test_a_killed_run_leaves_nothing_past_the_next(run, tmp_path):
    (tmp_path / "a.xyz").write_text(WATER.to_xyz())
    command = [sys.executable, "-c", KILLED_WHILE_WRITING, tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == 9
    assert len(list(tmp_path.glob(".*.partial"))) == 1
    another_run_s = tmp_path / ".b.chk.0123abcd.partial"
    another_run_s.touch()
    assert run("--xc hf --checkpoint a[1].chk").exit_code == 0
    assert list(tmp_path.glob(".*.partial")) == [another_run_s]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--xc nonsense", "cannot use the functional 'nonsense'"),
        ("--xc hf --tol 0", "tol must be"),
        ("--xc hf --checkpoint a.xyz", "not a PySCF checkpoint"),
        ("--xc hf --checkpoint a.chk --basis sto-3g", "13 spherical functions, not 7"),
        ("--xc hf --checkpoint a.chk --spin 2", "another charge or spin"),
        ("--xc hf --checkpoint a.xyz/a.chk", "cannot be written"),
    ],
)
def test_bad_input_is_refused_before_any_cycle_and_nothing_is_lost(run, tmp_path, options, cause):
    scf.RHF(WATER.to_pyscf("3-21g")).run(chkfile="a.chk", max_cycle=1)
    before = (tmp_path / "a.chk").read_bytes()
    result = run(options)
    assert result.exit_code == 1 and cause in result.stderr and "cycle" not in result.stderr
    assert (tmp_path / "a.chk").read_bytes() == before


def test_threads_limits_the_blas(run, monkeypatch):
    seen, get_occ = set(), scf.hf.RHF.get_occ

    def watched(*args):
        seen.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return get_occ(*args)

    monkeypatch.setattr(scf.hf.RHF, "get_occ", watched)
    with threadpool_limits(2):
        assert run("--xc hf --threads 1").exit_code == 0
    assert seen == {1}
