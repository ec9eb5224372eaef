"""A moving grid, against sums that leave nothing out."""

import numpy as np
from pyscf import dft, gto
from pyscf.dft import gen_grid, radi
from pyscf.grad import rks, uks

from gvfmm.grid import Grid, build_grid, follows_atoms, gradient_of_motion, is_bright
from gvfmm.xc import Quadrature

from .geometries import log_uniform, pick
from .quadrature import GRADIENT

SCHEMES = [gen_grid.original_becke, gen_grid.stratmann, gen_grid.becke_lko]
ADJUSTMENTS = [radi.treutler_atomic_radii_adjust, radi.becke_atomic_radii_adjust, None]
MOST_ATOMS = 12  # for PySCF's response of the grid, which loops over pairs in Python


def plain_weights(grids, centres, chosen):
    """At the `chosen` points, once their atoms have moved to `centres`, which may be complex."""
    mol, owner = grids.mol, grids.atm_idx[chosen]
    points = grids.coords[chosen] + (centres - mol.atom_coords())[owner]
    distance = np.sqrt(((points - centres[:, None]) ** 2).sum(axis=2))
    apart = np.sqrt(((centres - centres[:, None]) ** 2).sum(axis=2) + np.eye(mol.natm))
    if grids.becke_scheme is gen_grid.becke_lko:
        x = np.where(apart.real < 15, apart / 5, 3)
        apart = 5 * (1 - np.exp(-sum(x**m / m for m in range(1, 13))))
    mu = _clip((distance[:, None] - distance) / apart[..., None])
    if grids.radii_adjust:
        adjust = grids.radii_adjust(mol, grids.atomic_radii)
        mu = mu + adjust(*np.indices(apart.shape), np.zeros(apart.shape))[..., None] * (1 - mu**2)
    if grids.becke_scheme is gen_grid.stratmann:
        x = _clip(mu / 0.64)
        mu = (35 * x - 35 * x**3 + 21 * x**5 - 5 * x**7) / 16
    else:
        for _ in range(3):
            mu = mu * (3 - mu**2) / 2
    cells = np.where(np.eye(mol.natm, dtype=bool)[..., None], 1, (1 - mu) / 2).prod(axis=1)
    return grids.quadrature_weights[chosen] * cells[owner, np.arange(len(owner))] / cells.sum(0)


def _clip(x):
    return np.where(np.abs(x.real) < 1, x, np.sign(x.real))


def plain_derivative(grids, by_weight, direction):
    """Of Σ w `by_weight` along a `direction` of the atoms, by a complex step."""
    centres, chosen = grids.mol.atom_coords() + 1e-30j * direction, np.flatnonzero(by_weight)
    parts = np.array_split(chosen, 1 + len(chosen) * grids.mol.natm**2 // 10**6)
    return sum(plain_weights(grids, centres, some).imag @ by_weight[some] for some in parts) / 1e-30


def pyscf_moving(mol, grids, xc, dm, nonlocal_part=False):
    """PySCF's gradient with the response of the grid, and without its own screening."""
    ni, n = dft.numint.NumInt().set(cutoff=1e-100), mol.nao
    semilocal = (rks if dm.ndim == 2 else uks).get_vxc_full_response
    differentiate = rks.get_nlc_vxc_full_response if nonlocal_part else semilocal
    of_grid, moved = differentiate(ni, mol, grids, xc, dm)
    if nonlocal_part:
        of_grid = of_grid + _below_the_cut(ni, grids, xc, dm)
    rows = 2 * np.einsum("sxij,sij->ix", moved.reshape(-1, 3, n, n), dm.reshape(-1, n, n))
    return of_grid + [rows[a:b].sum(0) for _, _, a, b in mol.aoslice_by_atom()]


def _below_the_cut(ni, grids, xc, dm):
    """Points with ρ < 1e-8 add nothing to VV10's energy, yet PySCF's gradient has −β ρ dw there."""
    (((b, _), _),) = ni.nlc_coeff(xc)
    total = 0.0
    for coords, _, by_atom in rks.grids_response_cc(grids):
        rho = ni.eval_rho(grids.mol, ni.eval_ao(grids.mol, coords), dm)
        total = total + by_atom @ np.where(rho < 1e-8, rho, 0)
    return (3 / b**2) ** 0.75 / 32 * total


def motion_errors(mol, matrices, threads, rng):
    """(name, error, tol, floor)."""
    grids = dft.Grids(mol).set(becke_scheme=pick(rng, SCHEMES), prune=None, cutoff=1e-100)
    grids.radii_adjust = pick(rng, ADJUSTMENTS)
    angular = int(pick(rng, [6, 14, 26, 74]))  # 74 has negative weights
    grids.atom_grid = (int(np.clip(1e6 / mol.nao / mol.natm / angular, 4, 20)), angular)
    build_grid(grids, threads=threads)
    grid, tol = Grid(mol, grids.coords, grids.weights, threads), 10.0 ** -int(rng.integers(4, 11))
    yield "grid follows its atoms", float(not follows_atoms(grids, mol)), 0.5, 0.0

    threshold = log_uniform(rng, 1e-14, 1e-3)
    largest = np.abs(mol.eval_gto("GTOval", grids.coords) * grids.weights[:, None]).max(axis=1)
    bright = is_bright(mol, grids.coords, grids.weights, threshold, threads)
    yield "faint points", float(np.sum(bright != (largest > threshold))), 0.5, 0.0

    real = np.flatnonzero(grids.quadrature_weights)
    chosen = rng.permutation(real)[: 1 + 10**6 // mol.natm**2]
    by_weight = np.zeros(grids.size)
    by_weight[chosen] = rng.normal(size=len(chosen)) * 10 ** rng.uniform(-8, -2, len(chosen))
    by_weight[chosen] /= np.abs(grids.quadrature_weights[chosen])
    direction = rng.normal(size=(mol.natm, 3))
    direction /= np.linalg.norm(direction)
    found = gradient_of_motion(grid, grids, np.zeros((grids.size, 3)), by_weight, tol)
    error = abs(np.vdot(found, direction) - plain_derivative(grids, by_weight, direction))
    nearest = (gto.inter_distance(mol) + np.eye(mol.natm)).min()
    yield "weights' gradient", float(error), tol, float(1e-11 / nearest)

    if mol.natm > MOST_ATOMS or grids.becke_scheme is gen_grid.becke_lko:
        return  # PySCF's derivative of Laqua's distance is approximate
    overlap = mol.intor_symmetric("int1e_ovlp")
    squares = [m @ overlap @ m.T for m in rng.permutation(matrices)[:2]]
    atomic = np.diag(0.1 / overlap.diagonal())
    dms = np.array([atomic + m * mol.nelectron / max(np.sum(m * overlap), 1) for m in squares])
    dm, xc = dms[0] if rng.random() < 0.6 else dms, pick(rng, ["lda,vwn", "pbe", "tpss"])
    quadrature, ni = Quadrature(grid, tol), dft.numint.NumInt()
    floor = float(1e-13 * np.abs(dms).sum() / nearest)
    error = quadrature.xc_gradient(ni, xc, dm, grids) - pyscf_moving(mol, grids, xc, dm)
    yield "XC gradient, moving", float(np.abs(error).max()), GRADIENT * tol, floor
    error = quadrature.vv10_gradient(ni, "vv10", dms[0], grids)
    error -= pyscf_moving(mol, grids, "vv10", dms[0], nonlocal_part=True)
    yield "VV10 gradient, moving", float(np.abs(error).max()), GRADIENT * tol, floor
