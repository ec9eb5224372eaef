import json

import numpy as np
import pytest
from click.testing import CliRunner
from pyscf import dft, scf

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
