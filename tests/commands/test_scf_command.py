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
    ("geometry", "xc", "step"), [(WATER, "pbe", "exchange-correlation"), (CATION, "hf", "J")]
)
def test_energy_and_forces_are_pyscf_s(run, geometry, xc, step):
    mol = geometry.to_pyscf("3-21g")
    mf = scf.UHF(mol) if xc == "hf" else dft.RKS(mol, xc=xc)
    if xc != "hf":
        mf.grids.level = 1
    result = run(f"--xc {xc} --forces --json", geometry)
    found = json.loads(result.stdout)
    assert found["energy"] == pytest.approx(mf.kernel(), abs=1e-7)
    expected = -mf.nuc_grad_method().set(grid_response=True).kernel()
    assert np.array(found["forces"]) == pytest.approx(expected, abs=2e-5)
    assert result.stderr.count("cycle ") == len(found["cycles"]) > 2
    total = found["seconds"].pop("total")
    assert {step, "forces"} < found["seconds"].keys() and min(found["seconds"].values()) >= 0
    assert sum(found["seconds"].values()) == pytest.approx(total)


@pytest.mark.parametrize(
    ("options", "method"),
    [("", "C-PCM"), ("--solvent-model IEF-PCM", "IEF-PCM"), ("--solvent-model smd", "SMD")],
)
def test_a_solvent_and_the_properties_are_pyscf_s(run, options, method):
    mf = scf.UHF(CATION.to_pyscf("3-21g"))
    mf = mf.SMD() if method == "SMD" else mf.PCM()
    mf.with_solvent.set(method=method, solvent="dmso")
    found = json.loads(run(f"--xc hf --solvent DMSO {options} --forces --json", CATION).stdout)
    assert found["energy"] == pytest.approx(mf.kernel(), abs=1e-7)
    assert np.array(found["forces"]) == pytest.approx(-mf.Gradients().kernel(), abs=2e-5)
    centre = mf.mol.atom_charges() @ mf.mol.atom_coords() / 10
    assert found["dipole"] == pytest.approx(mf.dip_moment(origin=centre, verbose=0), abs=1e-4)
    assert found["spin_square"] == pytest.approx(mf.spin_square()[0], abs=1e-5)
    gaps = [np.diff(levels)[count - 1] for levels, count in zip(mf.mo_energy, (5, 4), strict=True)]
    assert found["gap"] == pytest.approx(27.2114 * min(gaps), abs=1e-3)
    assert found["seconds"]["solvent"] > 0


def test_each_kind_of_exchange(run):
    def energy(options):
        return json.loads(run(f"--xc pbe0 --forces --json {options}").stdout)["energy"]

    exact, fitted, on_grid = (
        energy(f"--exchange {k}") for k in ("exact", "fitted", "seminumerical")
    )
    assert energy("") == pytest.approx(on_grid, abs=1e-9)
    assert "pbe0 with seminumerical exchange" in run("--xc pbe0").stdout
    assert "hf with exact exchange" in run("--xc hf").stdout
    assert energy("--density-fit") == pytest.approx(fitted, abs=1e-9)
    assert 1e-8 < abs(fitted - exact) < 1e-3 and 1e-8 < abs(on_grid - exact) < 1e-4
    refused = run("--xc pbe0 --density-fit --exchange exact")
    assert refused.exit_code == 2 and "contradicts" in refused.stderr


def test_the_text_has_what_the_state_has(run):
    closed, opened = run("--xc hf"), run("--xc hf", CATION)
    assert "Gap:" in closed.stdout and "debye" in closed.stdout and "S^2" not in closed.stdout
    assert "(0.75 for a pure spin state)" in opened.stdout and "Warning" not in opened.stderr
    helium = run("--xc hf --basis sto-3g", molecules.Geometry(("He",), np.zeros((1, 3))))
    assert helium.exit_code == 0 and "Gap" not in helium.stdout


def test_a_closed_gap_is_a_warning(run):
    result = run("--xc pbe", molecules.Geometry(("H", "H"), np.array([[0, 0, 0], [0, 0, 5.0]])))
    assert result.exit_code == 0 and "the gap has closed" in result.stderr


def test_an_oscillating_scf_changes_method_and_ends_in_a_minimum(run):
    corners = np.array([[0, 0, 0], [1, 1, 1], [-1, -1, 1], [-1, 1, -1], [1, -1, -1]])
    ferrate = molecules.Geometry(("Fe", *["Cl"] * 4), 1.33 * corners, charge=-2, spin=4)
    result = run("--xc pbe --basis def2-svp --grid-level 3 --json", ferrate)
    found = json.loads(result.stdout)
    assert result.exit_code == 0 and "The SCF oscillates" in result.stderr
    assert [*dict.fromkeys(c["method"] for c in found["cycles"])] == [
        "diis",
        "level shift",
        "newton",
    ]
    assert found["energy"] == pytest.approx(-3102.974359, abs=2e-6)  # PySCF's, by the same methods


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
        ("--xc hf --solvent custard", "cannot use the solvent 'custard'"),
        ("--xc hf --solvent '' --solvent-model smd", "cannot use the solvent ''"),
        ("--xc hf --checkpoint a.xyz", "would replace an input"),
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
