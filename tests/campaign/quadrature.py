"""The quadrature against PySCF's, on a grid so coarse that PySCF can afford any system."""

import copy

import numpy as np
from pyscf import dft
from pyscf.dft import gen_grid, radi
from pyscf.grad import rks, uks

from gvfmm.quadrature import Quadrature, build_grid

from .geometries import pick

MATRIX, GRADIENT = 10, 10  # what an element of each may be off by, in units of `tol`


def pyscf_xc(mol, grids, xc, dm):
    """Electrons, energy, potential matrix and gradient, without PySCF's own screening."""
    ni, n = dft.numint.NumInt(), mol.nao
    ni.cutoff = 1e-100
    results = (ni.nr_rks if dm.ndim == 2 else ni.nr_uks)(mol, grids, xc, dm)
    moved = (rks if dm.ndim == 2 else uks).get_vxc(ni, mol, grids, xc, dm)[1]
    rows = 2 * np.einsum("sxij,sij->ix", moved.reshape(-1, 3, n, n), dm.reshape(-1, n, n))
    return *results, np.array([rows[a:b].sum(0) for _, _, a, b in mol.aoslice_by_atom()])


def share_error(ours, theirs):
    """The largest difference of the weights, as a part of each point's whole volume."""
    real = theirs.quadrature_weights != 0
    return np.abs((ours.weights - theirs.weights)[real] / theirs.quadrature_weights[real]).max()


def quadrature_errors(mol, matrices, threads, rng):
    """(name, error, tol, floor). The densities are positive ones made from `matrices`."""
    theirs = dft.Grids(mol)
    angular = pick(rng, [6, 14, 26, 74])  # 74 has negative weights
    theirs.atom_grid = (int(np.clip(2e6 / mol.nao / mol.natm / angular, 4, 30)), int(angular))
    theirs.prune = None
    stratmann = mol.natm < 25 and rng.random() < 0.4  # PySCF loops over pairs in Python
    theirs.becke_scheme = gen_grid.stratmann if stratmann else gen_grid.original_becke
    adjustments = [radi.treutler_atomic_radii_adjust, radi.becke_atomic_radii_adjust, None]
    theirs.radii_adjust = pick(rng, adjustments)
    ours = build_grid(copy.copy(theirs), threads=threads)
    yield "grid weights", float(share_error(ours, theirs.build())), 1e-11, 0.0

    overlap = mol.intor_symmetric("int1e_ovlp")
    squares = [m @ overlap @ m.T for m in rng.permutation(matrices)[:2]]
    atomic = np.diag(0.1 / overlap.diagonal())  # functionals have kinks where one orbital is all
    dms = np.array([atomic + m * mol.nelectron / max(np.sum(m * overlap), 1) for m in squares])
    dm, tol = dms[0] if rng.random() < 0.6 else dms, 10.0 ** -int(rng.integers(4, 11))
    xc, ni = pick(rng, ["lda,vwn", "pbe", "pbe", "tpss"]), dft.numint.NumInt()
    _, energy, matrix, gradient = pyscf_xc(mol, theirs, xc, dm)
    quadrature = Quadrature(mol, theirs.coords, theirs.weights, tol, threads)
    found = quadrature.xc(ni, xc, dm)
    floor = float(1e-13 * np.abs(dm).sum() * max(np.abs(matrix).max(), 1))
    yield "XC energy", abs(found[1] - float(energy)), tol, floor
    yield "XC matrix", float(np.abs(found[2] - matrix).max()), MATRIX * tol, floor
    error = np.abs(quadrature.xc_gradient(ni, xc, dm) - gradient).max()
    yield "XC gradient", float(error), GRADIENT * tol, GRADIENT * floor
