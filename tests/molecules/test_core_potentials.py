import numpy as np
import pytest
from pyscf import gto, scf

import molecules

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WATER = molecules.water_cluster(1)


def dimer(first, second):
    return molecules.Geometry([first, second], [[0, 0, 0], [0, 0, 2]])


@pytest.mark.parametrize(
    ("geometry", "bases", "electrons"),
    [
        (dimer("Ag", "Ag"), "cc-pVDZ-PP aug-cc-pVDZ-PP cc-pwCVDZ-PP minao", 38),
        (dimer("H", "I"), "def2-mTZVP unc-def2-SVP ma-def2-svp def2-svp@2s1p", 26),
        (dimer("H", "I"), "ccecp-aug-cc-pvtz bfd-vtz qavg-vszps gth-szv-molopt-sr lanl2dz", 8),
        (dimer("H", "I"), "sto-3g dzvp ano-rcc", 54),
        (dimer("Ce", "O"), "def2-mtzvp ma-def2-svp", 38),
        (dimer("Pb", "Pb"), "ano-rcc cc-pvtz-dk", 164),
        (dimer("Pt", "Pt"), "dzp-dkh", 156),
        (dimer("Cl", "Cl"), "ccecp-he-cc-pvdz", 30),
        (dimer("Na", "Na"), "DZVP-MOLOPT-SR-GTH-q9", 18),
        (WATER, "ccecp-cc-pVDZ bfd-vdz gth-dzvp DZVP-MOLOPT-GTH", 8),
        (WATER, "6-31g(d,p) unc-sto-3g def2-mtzvp def2-universal-jfit", 10),
        (dimer("Xe", "ghost-Xe"), "def2-svp", 26),
    ],
)
def test_a_basis_set_gets_the_potential_it_was_made_for(geometry, bases, electrons):
    for basis in bases.split():
        mol = geometry.to_pyscf(basis)
        assert (mol.nelectron, mol.build().nelectron) == (electrons, electrons), basis


def test_water_in_ccecp_has_the_energy_of_a_molecule_built_by_hand():
    atoms = list(zip(WATER.symbols, WATER.coordinates, strict=True))
    by_hand = gto.M(atom=atoms, basis="ccecp-cc-pvdz", ecp="ccecp", verbose=0)
    energy = scf.RHF(WATER.to_pyscf("ccecp-cc-pvdz")).kernel()
    assert energy == pytest.approx(scf.RHF(by_hand).kernel(), abs=1e-9)
    assert round(energy, 2) == -16.93


def test_every_named_set_describes_the_1s_shell_or_has_a_potential_or_is_refused():
    """By PySCF's own integrals: the lowest level of a bare nucleus lies near −z²/2."""
    aliases = gto.basis.ALIAS | gto.basis.GTH_ALIAS
    outcomes = []
    for name in {str(file): name for name, file in aliases.items()}.values():
        if name.endswith(("fit", "ri")) or name.startswith(("sap", "dyall")):
            continue
        for element in ("O", "Ag"):
            try:
                mol = molecules.Geometry([element], [[0, 0, 0]]).to_pyscf(
                    name, spin=element == "Ag"
                )
            except ValueError as error:
                outcomes.append("refused" if "no core functions" in str(error) else "absent")
                continue
            s = (0, sum(mol._bas[:, gto.ANG_OF] == 0)) * 2
            core = mol.intor("int1e_kin", shls_slice=s) - gto.charge(element) * mol.intor(
                "int1e_rinv", shls_slice=s
            )
            lowest = scf.hf.eig(core, mol.intor("int1e_ovlp", shls_slice=s))[0][0]
            all_electron = mol.nelectron == gto.charge(element)
            assert all_electron == (lowest < -0.9 * gto.charge(element) ** 2 / 2), (name, element)
            outcomes.append(all_electron)
    assert min(outcomes.count(True), outcomes.count(False)) > 50
    assert outcomes.count("refused") == 3  # silver in pob-TZVP-rev2 and cc-pV(D,T)Z-PP-NR


def test_ecp_names_the_potential_or_none():
    silver, salt = dimer("Ag", "Ag"), dimer("Ag", "Cl")
    with pytest.raises(ValueError, match="no core functions for Ag.*ecp="):
        silver.to_pyscf("unc-pob-tzvp-rev2")
    assert silver.to_pyscf("pob-tzvp-rev2", ecp="def2-svp").nelectron == 38
    assert silver.to_pyscf("def2-svp", ecp="none").nelectron == 94
    assert salt.to_pyscf("def2-svp", ecp={"cl": "lanl2dz"}).nelectron == 19 + 7
    assert salt.to_pyscf({"Ag": "def2-svp", "default": "sto-3g"}).nelectron == 19 + 17
    assert WATER.to_pyscf("gth-dzvp", ecp="gth-blyp").pseudo == {"H": "gth-blyp", "O": "gth-blyp"}
    for ecp in ("no-such-potential", {"Cl": "def2-svp"}):
        with pytest.raises(ValueError, match="no core potential"):
            salt.to_pyscf("def2-svp", ecp=ecp)


def test_explicit_valence_shells_give_a_warning():
    with pytest.warns(UserWarning, match="no core functions for Xe"):
        dimer("Xe", "Xe").to_pyscf({"Xe": gto.load("def2-svp", "Xe")})


def test_the_tables_keep_the_order_that_stored_digests_depend_on():
    mol = WATER.to_pyscf("3-21g")
    atoms = list(zip(WATER.symbols, WATER.coordinates.tolist(), strict=True))
    same = gto.M(atom=atoms, basis={"H": "3-21g", "O": "3-21g"})
    assert all(np.array_equal(getattr(mol, t), getattr(same, t)) for t in ("_atm", "_bas", "_env"))
