import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import scf
from scipy.spatial.distance import cdist, pdist

import molecules


def positions(geometry, symbol):
    return geometry.coordinates[np.array(geometry.symbols) == symbol]


@pytest.mark.parametrize("m", [1, 2, 3, 8])
def test_sheet_has_three_bonds_on_every_carbon(m):
    sheet = molecules.graphitic_sheet(m, cc=1.4, ch=1.1)
    assert sheet.formula == f"C{6 * m * m}H{6 * m}"
    carbons, hydrogens = positions(sheet, "C"), positions(sheet, "H")
    cc, ch = np.isclose(cdist(carbons, carbons), 1.4), np.isclose(cdist(carbons, hydrogens), 1.1)
    assert (cc.sum(axis=1) + ch.sum(axis=1) == 3).all()
    assert pdist(sheet.coordinates).min() == pytest.approx(1.1)
    assert abs(sheet.coordinates.mean(axis=0)).max() < 1e-12


def test_benzene_has_the_reference_coulomb_energy():
    # PySCF 2.15.1, minao density, direct_scf_tol=1e-13, on an independently built geometry.
    mol = molecules.graphitic_sheet(1).to_pyscf("3-21g")
    dm = scf.hf.init_guess_by_minao(mol)
    assert np.vdot(dm, scf.RHF(mol).get_j(mol, dm)) / 2 == pytest.approx(306.109727361563, abs=1e-9)


@pytest.mark.parametrize("n", [1, 2, 3, 10])
def test_alkane_is_tetrahedral_and_in_chain_order(n):
    chain = molecules.alkane(n)
    assert chain.symbols == ("C",) * n + ("H",) * (2 * n + 2)
    points = chain.coordinates
    assert np.linalg.norm(np.diff(points[:n], axis=0), axis=1) == pytest.approx([1.54] * (n - 1))
    for carbon in points[:n]:
        lengths = np.linalg.norm(points - carbon, axis=1)
        bonded = (lengths > 0) & (lengths < 1.6)
        bonds = (points[bonded] - carbon) / lengths[bonded, None]
        assert bonds @ bonds.T == pytest.approx(np.eye(4) * 4 / 3 - 1 / 3)


def test_ethane_is_staggered():
    points = molecules.alkane(2).coordinates
    assert cdist(points, -points).min(axis=1).max() < 1e-12  # it has a centre of inversion


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(2, 200))
def test_water_cluster_has_no_clashes(n):
    cluster = molecules.water_cluster(n)
    assert cluster.symbols == ("O", "H", "H") * n
    oxygens, hydrogens = positions(cluster, "O"), positions(cluster, "H")
    assert cdist(hydrogens, oxygens).min(axis=1) == pytest.approx(0.9572)
    assert 2.5 < pdist(oxygens).min() < 2.9
    assert np.sort(cdist(hydrogens, hydrogens), axis=1)[:, 2].min() > 1.9
    assert (cluster.coordinates == molecules.water_cluster(n).coordinates).all()


def test_water_cluster_is_a_ball_of_liquid_density():
    oxygens = positions(molecules.water_cluster(500), "O")
    radius = np.sqrt(5 / 3 * (oxygens**2).sum(axis=1).mean())
    grams_per_cm3 = 500 * 18.015 / 0.60221 / (4 / 3 * np.pi * radius**3)
    assert grams_per_cm3 == pytest.approx(0.997, rel=0.02)


@pytest.mark.parametrize(
    "generator", [molecules.graphitic_sheet, molecules.alkane, molecules.water_cluster]
)
@pytest.mark.parametrize(
    ("size", "error", "cause"),
    [(0, ValueError, "at least 1"), (2.5, TypeError, "whole"), (10**9, ValueError, "at most")],
)
def test_impossible_sizes_are_refused(generator, size, error, cause):
    with pytest.raises(error, match=cause):
        generator(size)


def test_to_pyscf_keeps_the_name_of_the_basis():
    assert molecules.water_cluster(1).to_pyscf("def2-svp").basis == "def2-svp"


def test_to_pyscf_adds_the_core_potential_a_basis_needs():
    iodide = molecules.Geometry(["H", "I"], [[0, 0, 0], [0, 0, 1.6]])
    assert iodide.to_pyscf("def2-svp").nelectron == 26
    assert iodide.to_pyscf("3-21g").nelectron == 54
    assert iodide.to_pyscf("3-21g", charge=1, spin=1).nelec == (27, 26)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"basis": "no-such-basis"}, "no basis set"),
        ({"basis": "6-31q"}, "no basis set"),
        ({"basis": ""}, "empty"),
        ({"basis": "sto-3g", "charge": 1}, "9 electrons"),
        ({"basis": "sto-3g", "spin": 12}, "10 electrons"),
        ({"basis": "sto-3g", "charge": 12}, "-2 electrons"),
    ],
)
def test_to_pyscf_names_what_is_wrong(settings, cause):
    with pytest.raises(ValueError, match=cause):
        molecules.water_cluster(1).to_pyscf(**settings)
