"""The measurements, against plain PySCF."""

import numpy as np
import pytest
from pyscf import scf

import molecules
from harness.measurements import reference
from harness.measurements.densities import first_iteration, minao, overlap_model
from harness.measurements.systems import build_mol, sheet


@pytest.mark.parametrize("whole_up_to", [0, 1000])
def test_the_check_against_pyscf_can_pass_and_fail(whole_up_to, tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "WHOLE_UP_TO", whole_up_to)
    mol = molecules.water_cluster(2).to_pyscf("6-31g**", cart=True)
    dm = first_iteration(mol, tmp_path)
    j = np.einsum("ijkl,kl", mol.intor("int2e"), dm)
    assert reference.check_against_pyscf(mol, dm, j)["pyscf_difference"] < 1e-12
    with pytest.raises(ArithmeticError, match="differs from PySCF's by 1.0e-09"):
        reference.check_against_pyscf(mol, dm, j + 1e-9)


@pytest.mark.parametrize(
    "mol",
    [
        build_mol(sheet(2)),
        build_mol(sheet(1, "6-31g**")),
        build_mol(sheet(1, "unc-3-21g")),
        molecules.Geometry(["S", "H"], [[0, 0, 0], [0, 0, 1.3]]).to_pyscf("def2-svp", spin=1),
        molecules.Geometry(["Na", "F"], [[0, 0, 0], [0, 0, 2]]).to_pyscf("sto-3g"),
        molecules.Geometry(["Zn", "O"], [[0, 0, 0], [0, 0, 1.7]]).to_pyscf("6-31g**", cart=True),
        molecules.Geometry(["I", "H"], [[0, 0, 0], [0, 0, 1.6]]).to_pyscf("def2-svp"),
        molecules.Geometry(["H", "H"], [[0, 0, 0], [0, 0, 1e-3]]).to_pyscf("3-21g"),
    ],
)
def test_the_first_density_is_pyscfs(mol):
    np.testing.assert_allclose(minao(mol), scf.hf.init_guess_by_minao(mol), rtol=0, atol=1e-9)


def test_the_model_density_holds_all_electrons(tmp_path):
    mol = molecules.alkane(40).to_pyscf("3-21g")
    dm = overlap_model(mol)
    assert np.sum(dm.toarray() * mol.intor("int1e_ovlp")) == pytest.approx(mol.nelectron)
    assert dm.nnz < 0.5 * mol.nao**2
