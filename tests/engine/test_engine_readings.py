"""The choices that the paper leaves open, as keywords of `Paper`."""

import pickle

import numpy as np
import pytest
from pyscf import gto, scf

import gvfmm
import molecules
from gvfmm.engine.methods.inspection import paper_layout

# pickle.dumps(Paper(4, 10, 1e-7, screening=0), 0), from before `Paper` had readings
OLD_PICKLE = (
    b"ccopy_reg\n_reconstructor\np0\n(cgvfmm.methods\nPaper\np1\nc__builtin__\nobject\np2\nNtp3\n"
    b"Rp4\n(dp5\nVtiers\np6\nI4\nsVl_max\np7\nI10\nsVepsilon\np8\nF1e-07\nsVvery_fast\np9\nI01\n"
    b"sVscreening\np10\nI0\nsVpair_cutoff\np11\nNsb."
)


def two_atoms(apart):
    return gto.M(atom=f"He 0 0 0; He 0 0 {apart}", basis=[[0, [8.0, 1.0]]], unit="bohr")


def test_padding_and_offset_place_the_cube():
    layout = paper_layout(two_atoms(12), gvfmm.Paper(3, padding=2, offset=0.25))
    assert layout.edge == 16 / 8
    np.testing.assert_allclose(layout.origin, [-4, -4, -1])


@pytest.mark.parametrize(("separation", "far"), [(">=", 1), (">", 0)])
def test_a_gap_equal_to_the_ranges_is_far_by_one_rule_only(separation, far):
    coulomb = gvfmm.Coulomb(two_atoms(12), gvfmm.Paper(2, separation=separation))
    coulomb.get_j(np.eye(2))  # four boxes in a row: two between, and ranges of one each
    assert coulomb.stats.far_field == far


def test_the_reading_moves_the_error_a_hundredfold():
    mol = molecules.graphitic_sheet(3).to_pyscf("3-21g")
    dm, exact = scf.hf.init_guess_by_minao(mol), 7366.5016399999  # PySCF 2.15.1, screened at 1e-13
    for reading, error in ({}, 1.4e-4), ({"separation": ">"}, 9.8e-7), ({"padding": 2}, 8.4e-7):
        energy = gvfmm.Coulomb(mol, gvfmm.Paper(**reading)).energy(dm)
        assert energy - exact == pytest.approx(error, rel=0.05)


def test_a_pickle_without_readings_gets_the_defaults():
    old, new = pickle.loads(OLD_PICKLE), gvfmm.Paper(4, 10, 1e-7, screening=0)
    assert old == new and hash(old) == hash(new) and old._policy() == new._policy()


@pytest.mark.parametrize(
    "bad", [{"separation": "<"}, {"padding": -1}, {"padding": np.nan}, {"offset": 1.5}]
)
def test_a_bad_reading_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gvfmm.Paper(**bad)
