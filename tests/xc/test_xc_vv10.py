"""VV10's tree of skeletons, against PySCF's double sum."""

from functools import cache

import numpy as np
import pytest
from pyscf import dft, gto, scf

from gvfmm.grid import Grid, build_grid
from gvfmm.xc import Quadrature
from gvfmm.xc.vv10 import tree

NI = dft.numint.NumInt()


@cache
def system():
    """A diffuse anion, and a molecule that is far from it and from the origin."""
    atoms = "F 0 0 0; O 900 0 0; H 900 0.76 0.6; H 900.1 -0.76 0.6"
    mol = gto.M(atom=atoms, basis="6-31+g", charge=-1, verbose=0)
    grids, dm = build_grid(dft.Grids(mol).set(atom_grid=(30, 194))), scf.RHF(mol).get_init_guess()
    return mol, grids, dm, NI.nr_nlc_vxc(mol, grids, "vv10", dm)


@pytest.mark.parametrize(("tol", "most"), [(1e-4, 0.03), (1e-8, 0.4), (1e-12, 1)])
def test_the_error_and_the_work_follow_tol(tol, most, monkeypatch):
    (mol, grids, dm, expected), work, between = system(), [], tree._between

    def counted(summed, points, pairs, threads):
        work.append(sum(points[a].shape[1] * points[b].shape[1] for a, b in pairs.T))
        return between(summed, points, pairs, threads)

    monkeypatch.setattr(tree, "_between", counted)
    ours = Quadrature(Grid(mol, grids.coords, grids.weights, threads=3), tol).vv10(NI, "vv10", dm)
    for found, right in zip(ours[1:], expected[1:], strict=True):
        np.testing.assert_allclose(found, right, rtol=0, atol=tol)
    assert 0 < work[0] < most * len(grids.weights) ** 2


@pytest.mark.parametrize("count", [1, 255, 256, 257, 3000])
def test_two_points_meet_in_one_pair_of_nodes(count):
    places = np.random.default_rng(count).normal(size=(3, count)) * np.logspace(-1, 2, count)
    nodes = tree._make_tree(places[:, tree.compact_order(places.T, tree._LEAF)])
    met = np.zeros((count, count), int)
    for a, b in tree._find_pairs(nodes).T:
        met[slice(*nodes.edges[a]), slice(*nodes.edges[b])] += 1
    assert (met == 1).all()


def test_no_density_has_no_energy():
    mol, grids, dm, _ = system()
    _, energy, matrix = Quadrature(Grid(mol, grids.coords, grids.weights)).vv10(NI, "vv10", 0 * dm)
    assert energy == 0 and not matrix.any()
