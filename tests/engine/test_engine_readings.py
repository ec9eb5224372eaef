"""The choices that the paper leaves open, as keywords of `Paper`."""

import pickle
from functools import partial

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


@pytest.mark.parametrize(
    ("boxes_apart", "by_axis", "by_line"),
    [((3, 0), True, False), ((3, 1), True, False), ((3, 2), True, True), ((2, 2), False, False)],
)
def test_the_straight_line_counts_the_gaps_on_all_axes(boxes_apart, by_axis, by_line):
    """Two ranges of one box, in a cube of four boxes of 3 bohr."""
    x, y = 3 * np.array(boxes_apart)
    atoms = f"He 0 0 0; He {x} {y} 0"
    mol = gto.M(atom=atoms, basis=[[0, [8.0, 1.0]]], unit="bohr")
    for distance, far in ("axis", by_axis), ("euclidean", by_line):
        paper = gvfmm.Paper(2, distance=distance, padding=(12 - x) / 2, offset=0.1)
        coulomb = gvfmm.Coulomb(mol, paper)
        coulomb.get_j(np.eye(2))
        assert coulomb.stats.far_field == far


@pytest.mark.parametrize("separation", [">=", ">"])
@pytest.mark.parametrize("distance", ["euclidean", "axis"])
def test_the_tree_finds_the_far_pairs_that_the_rule_gives_one_by_one(distance, separation):
    mol = molecules.water_cluster(6).to_pyscf("3-21g")
    paper = gvfmm.Paper(4, 2, 1e-3, distance=distance, separation=separation)
    coulomb, layout = gvfmm.Coulomb(mol, paper), paper_layout(mol, paper)
    coulomb.get_j(np.eye(mol.nao))
    between = np.maximum(abs(layout.cells[:, None] - layout.cells) - 1, 0)
    gap = np.linalg.norm(between, 2 if distance == "euclidean" else np.inf, axis=2)
    far = {">": np.greater, ">=": np.greater_equal}[separation](
        gap, layout.ranges[:, None] + layout.ranges
    )
    assert coulomb.stats.far_field == far.sum() // 2 > 0
    assert (layout.near(7) == ~far[7]).all()


def test_the_reading_moves_the_error_a_hundredfold():
    mol = molecules.graphitic_sheet(3).to_pyscf("3-21g")
    dm, exact = scf.hf.init_guess_by_minao(mol), 7366.5016399999  # PySCF 2.15.1, screened at 1e-13
    axis = partial(gvfmm.Paper, distance="axis")
    errors = {gvfmm.Paper(): 1.0e-5, axis(): 1.4e-4, axis(separation=">"): 9.8e-7}
    for paper, error in (errors | {axis(padding=2): 8.4e-7}).items():
        assert gvfmm.Coulomb(mol, paper).energy(dm) - exact == pytest.approx(error, rel=0.05)


def test_a_pickle_keeps_its_meaning():
    old, new = pickle.loads(OLD_PICKLE), gvfmm.Paper(4, 10, 1e-7, screening=0, distance="axis")
    assert old == new and hash(old) == hash(new) and old._policy() == new._policy()
    assert pickle.loads(pickle.dumps(gvfmm.Paper())).distance == "euclidean"


@pytest.mark.parametrize(
    "bad",
    [
        {"separation": "<"},
        {"distance": "far"},
        {"padding": -1},
        {"padding": np.nan},
        {"offset": 1.5},
    ],
)
def test_a_bad_reading_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gvfmm.Paper(**bad)
