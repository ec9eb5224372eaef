"""The converged LDA density and its short cuts, against plain PySCF."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, scf
from scipy import linalg, sparse

import molecules
from harness.measurements import lda
from harness.measurements.densities import first_iteration
from harness.measurements.iteration import Blocks, Iterate, occupy
from harness.measurements.mirrors import (
    OctantGrids,
    adapted_functions,
    find_mirrors,
    with_numbered_atoms,
)
from harness.measurements.systems import build_mol, sheet

WATER = molecules.Geometry(["O", "H", "H"], [[0, 0, 0], [0, 0.76, 0.59], [0, -0.76, 0.59]])


@pytest.mark.parametrize(
    ("mol", "count"),
    [
        (build_mol(sheet(1, "6-31g**")), 8),
        (build_mol(sheet(2)), 8),
        (WATER.to_pyscf("cc-pvdz"), 4),
        (WATER.to_pyscf("sto-3g"), 3),
        (molecules.water_cluster(2).to_pyscf("sto-3g"), 1),
    ],
)
def test_the_blocks_hold_all_levels(mol, count):
    mirrors = find_mirrors(mol)
    adapted = sparse.hstack(adapted_functions(mirrors, mol.nao)).toarray()
    np.testing.assert_allclose(adapted @ adapted.T, np.eye(mol.nao), atol=1e-14)

    hcore = scf.hf.get_hcore(mol)
    blocks = Blocks(mol, mirrors).project(hcore)
    levels = np.sort(np.concatenate([np.linalg.eigvalsh(block) for block in blocks]))
    assert len(blocks) == count
    np.testing.assert_allclose(levels, linalg.eigvalsh(hcore, mol.intor("int1e_ovlp")), atol=1e-8)


@pytest.mark.parametrize("basis", ["6-31g**", "cc-pvdz"])
def test_one_octant_gives_the_potential_of_the_whole_grid(basis, tmp_path):
    mol = build_mol(sheet(1, basis))
    dm, mirrors = first_iteration(mol, tmp_path), find_mirrors(mol)
    whole = dft.Grids(mol).set(atom_grid=(20, 50)).build()
    octant = OctantGrids(with_numbered_atoms(mol), mirrors).set(atom_grid=(20, 50)).build()
    *expected, expected_potential = dft.numint.NumInt().nr_rks(mol, whole, "lda,vwn", dm)
    *found, potential = dft.numint.NumInt().nr_rks(mol, octant, "lda,vwn", dm)
    assert octant.size < whole.size / 5
    assert found == pytest.approx(expected, abs=1e-10)
    blocks = Blocks(mol, mirrors)
    for difference in blocks.project(potential - expected_potential):
        assert np.abs(difference).max() < 1e-9


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.floats(-10, 5), min_size=1, max_size=6), min_size=2, max_size=5),
    st.sampled_from([0.0, 0.005, 0.1]),
    st.data(),
)
def test_occupations_hold_all_electrons_lowest_first(levels, temperature, data):
    energies = np.concatenate(levels)
    electrons = 2 * data.draw(st.integers(1, energies.size - 1))
    filled = np.concatenate(occupy([np.array(block) for block in levels], electrons, temperature))
    assert filled.sum() == pytest.approx(electrons, abs=1e-9)
    assert (np.diff(filled[np.argsort(energies, kind="stable")]) <= 1e-15).all()


def test_a_stationary_state_with_its_levels_out_of_order_is_not_converged():
    def state(occupations):
        return Iterate(np.eye(2), -1.0, 0.0, [np.diag([-0.3, -0.2])], [np.array(occupations)])

    assert lda.STAGES[-1].accepts(state([2.0, 0.0]))
    assert not lda.STAGES[-1].accepts(state([0.0, 2.0]))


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
