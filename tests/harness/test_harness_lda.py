"""The converged LDA density, against plain PySCF."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, gto
from scipy import linalg

from harness.measurements import converged as lda
from harness.measurements.systems import build_mol, sheet


def test_a_stationary_state_with_its_levels_out_of_order_is_not_converged(tmp_path, monkeypatch):
    mol, plain = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0), lda._mean_field
    antibonding = {"A1g": 0, "A1u": 2}
    monkeypatch.setattr(lda, "STAGES", lda.STAGES[1:])
    monkeypatch.setattr(lda, "_mean_field", lambda *a: plain(*a).set(irrep_nelec=antibonding))
    account = lda.converge(mol, tmp_path, max_cycles=9)[1]
    assert account["orbital_gradient"] < 1e-9 and account["cycles"] < 9
    assert account["gap_hartree"] < 0 and not account["converged"]


def test_an_interrupted_lda_resumes_and_gives_pyscfs_solution(tmp_path):
    mol = build_mol(sheet(1, "sto-3g"))
    _, stopped = lda.converge(mol, tmp_path, max_cycles=1)
    assert (stopped["converged"], stopped["cycles"]) == (False, 2)

    dm, done = lda.converge(mol, tmp_path, max_cycles=50)
    plain = dft.RKS(mol, xc=lda.FUNCTIONAL).set(conv_tol=1e-11)
    plain.grids.atom_grid = (75, 302)
    assert done["converged"]
    assert done["total_energy"] == pytest.approx(plain.kernel(), abs=1e-8)
    np.testing.assert_allclose(dm, plain.make_rdm1(), rtol=0, atol=2e-5)
    homo, lumo = plain.mo_energy[mol.nelectron // 2 - 1 :][:2]
    assert done["gap_hartree"] == pytest.approx(lumo - homo, abs=1e-5)

    again = lda.converge(mol, tmp_path, max_cycles=50)[1]
    assert again["converged"]
    assert done["cycles"] < again["cycles"] <= done["cycles"] + 3


def test_the_smeared_stage_has_no_floor_under_its_gradient(tmp_path, monkeypatch):
    monkeypatch.setattr(lda, "STAGES", [lda.STAGES[0]._replace(tol=1e-9, gradient_tol=1e-6)])
    account = lda.converge(build_mol(sheet(1, "sto-3g")), tmp_path, max_cycles=20)[1]
    assert account["converged"] and account["orbital_gradient"] < 1e-6


def test_the_gradient_is_pyscfs(tmp_path):
    mol = build_mol(sheet(1, "sto-3g"))
    dm, stopped = lda.converge(mol, tmp_path, max_cycles=2)
    plain = dft.RKS(mol, xc=lda.FUNCTIONAL)
    plain.grids.atom_grid = (75, 302)
    overlap = plain.get_ovlp()
    occupations, orbitals = linalg.eigh(overlap @ dm @ overlap, overlap)
    gradient = plain.get_grad(orbitals, occupations.round(), plain.get_fock(dm=dm))
    assert stopped["orbital_gradient"] > 1e-4
    assert stopped["orbital_gradient"] == pytest.approx(np.linalg.norm(gradient), abs=1e-7)


def test_the_stored_checkpoint_resumes(tmp_path):
    [sample] = Path(__file__).with_name("samples").glob("lda-*.npz")
    shutil.copy(sample, tmp_path)
    with np.load(sample) as saved:
        cycles = saved["cycles"]
    account = lda.converge(build_mol(sheet(1, "sto-3g")), tmp_path, max_cycles=3)[1]
    assert account["converged"]
    assert cycles < account["cycles"] <= cycles + 3


def test_every_process_gives_a_checkpoint_the_same_name():
    script = """
import molecules
from harness.measurements.densities import mol_digest
salt = molecules.Geometry("H C O Rb I".split(), [[0, 0, 2 * k] for k in range(5)])
print(mol_digest(molecules.graphitic_sheet(1).to_pyscf("sto-3g")))
print(mol_digest(salt.to_pyscf("def2-svp", spin=1)))
"""
    names = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        )
        for seed in "0123"
    }
    assert len(names) == 1
    assert (
        Path(__file__).with_name("samples").joinpath(f"lda-{names.pop().split()[0]}.npz").exists()
    )
