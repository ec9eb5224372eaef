"""The paper's rules on the tree: what is counted, and how the error behaves."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, scf
from scipy.spatial.transform import Rotation

import gvfmm
import molecules
from gvfmm.engine.methods import adaptive
from gvfmm.engine.methods.inspection import paper_layout
from gvfmm.engine.tree.traversal import paper_orders, traverse
from tests.routed import Routed


def field_of(coulomb):
    (stage,) = coulomb._plan()._stages.kept.values()
    return stage.field


def coverage(boxes, partners):
    """How often each ordered pair of distributions occurs in these lists."""
    runs, times = boxes.tree.runs, np.zeros((len(boxes.size),) * 2, np.int8)
    for a in range(len(runs)):
        for b in partners.node[partners.start[a] : partners.start[a + 1]]:
            times[runs[a, 0] : runs[a, -1], runs[b, 0] : runs[b, -1]] += 1
    return times


@cache
def chain():
    mol = molecules.alkane(8).to_pyscf("3-21g")
    dm = scf.hf.init_guess_by_minao(mol)
    return mol, dm, gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)


def error(method):
    mol, dm, exact = chain()
    return np.abs(gvfmm.Coulomb(mol, method).get_j(dm) - exact).max()


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    st.integers(0, 999),
    st.integers(1, 7),
    st.sampled_from([1e-2, 1e-6]),
    st.integers(1, 3),
    st.builds(
        dict,
        separation=st.sampled_from([">=", ">"]),
        padding=st.floats(0, 4),
        offset=st.floats(0, 1),
    ),
)
def test_every_pair_is_counted_once_and_by_the_printed_rule(seed, tiers, epsilon, threads, reading):
    points = np.random.default_rng(seed).uniform(0, 7, (8, 3))
    mol = gto.M(atom=[("He", point) for point in points], basis="6-31g")
    paper = gvfmm.Paper(tiers, 4, epsilon, screening=0, **reading)
    coulomb = gvfmm.Coulomb(mol, paper, threads=threads)
    field, layout = field_of(coulomb), paper_layout(mol, paper)
    near, far = (coverage(field.boxes, partners) for partners in field.interactions[:2])
    order = field.boxes.order
    assert (near + far == 1).all()
    assert (near == np.array([layout.near(i)[order] for i in order])).all()
    coulomb.get_j(np.eye(mol.nao))
    stats = coulomb.stats
    assert stats.integrated == stats.near_field == np.triu(near).sum()
    assert stats.far_field == np.triu(far).sum() == stats.interactions - stats.near_field


def test_adaptive_counts_every_pair_once(monkeypatch):
    mol = molecules.graphitic_sheet(2).to_pyscf("3-21g")
    dm = scf.hf.init_guess_by_minao(mol)
    coulomb, walks = gvfmm.Coulomb(mol, Routed(1e-5, "tree")), []
    monkeypatch.setattr(adaptive, "traverse", lambda *a: walks.append(traverse(*a)) or walks[-1])
    coulomb.get_j(dm)
    near, far = (coverage(field_of(coulomb).tree, lists) for lists in walks[-1][:2])
    assert (near + far == 1).all() and far.mean() > 0.5


def test_ranges_follow_eq_1_and_orders_eq_2():
    mol = gto.M(atom="He 0 0 0; He 0 0 32", basis=[[0, [0.25, 1.0]]], unit="bohr")
    # erfc⁻¹(1e-6) = 3.4589 and s = 0.5, so r = 3.4589 bohr: 7 boxes of half a bohr.
    assert paper_layout(mol, gvfmm.Paper(6)).ranges.tolist() == [7, 7]
    tree = field_of(gvfmm.Coulomb(mol, gvfmm.Paper(6))).boxes.tree
    # 12 ln(3/0.63)/ln(R/0.63) = 12, 10.13, 8.31, 6.77
    assert paper_orders(tree, 12, True)[[9, 16, 36, 100]].tolist() == [12, 11, 9, 7]
    assert set(paper_orders(tree, 12, False)) == {12}


def test_error_falls_with_l_max():
    errors = [error(gvfmm.Paper(4, l_max, 1e-20)) for l_max in (2, 6, 12, 18, 25)]
    round_off = 2e-13  # the last order reaches it
    assert all(b < max(a / 10, round_off) for a, b in itertools.pairwise(errors))
    assert errors[-1] < 1e-10


def test_error_falls_with_epsilon():
    tight = {"very_fast": False, "screening": 1e-18, "pair_cutoff": 1e-15}
    errors = [error(gvfmm.Paper(5, 20, epsilon, **tight)) for epsilon in (1e-1, 1e-4, 1e-8, 1e-14)]
    assert all(later < earlier / 10 for earlier, later in itertools.pairwise(errors))


@pytest.mark.parametrize("tiers", [1, 2, 7])
def test_any_number_of_tiers(tiers):
    mol = molecules.alkane(2).to_pyscf("sto-3g")
    dm = scf.hf.init_guess_by_minao(mol)
    ours = gvfmm.Coulomb(mol, gvfmm.Paper(tiers, 15, 1e-12)).get_j(dm)
    np.testing.assert_allclose(ours, scf.hf.get_jk(mol, dm)[0], rtol=0, atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(0, 999), st.floats(-300, 300))
def test_rotation_and_translation_leave_the_energy(seed, shift):
    mol, dm, exact = chain()
    points = Rotation.random(random_state=seed).apply(mol.atom_coords()) + shift
    moved = mol.set_geom_(points, unit="bohr", inplace=False)
    dm_moved = scf.hf.init_guess_by_minao(moved)
    for method in gvfmm.Exact(), gvfmm.Paper(4, 20, 1e-14), gvfmm.Adaptive(1e-8):
        energy = gvfmm.Coulomb(moved, method).energy(dm_moved)
        assert energy == pytest.approx((dm * exact).sum() / 2, rel=0, abs=1e-8)


def test_distributions_on_box_faces_edges_and_corners():
    points = [*itertools.product([0, 8, 16], repeat=3), (2, 0, 0), (8, 8, 10), (15, 16, 16)]
    mol = gto.M(atom=[("He", point) for point in points], basis="cc-pvdz", unit="bohr")
    paper = gvfmm.Paper(3, 30, 1e-18, very_fast=False)
    layout = paper_layout(mol, paper)
    assert ((layout.centres - layout.origin) % layout.edge == 0).all(axis=1).mean() > 0.1
    dm = scf.hf.init_guess_by_minao(mol)
    coulomb = gvfmm.Coulomb(mol, paper)
    np.testing.assert_allclose(coulomb.get_j(dm), scf.hf.get_jk(mol, dm)[0], rtol=0, atol=1e-9)
    assert coulomb.stats.far_field > coulomb.stats.near_field
