"""The quadrature against PySCF's, on a grid so coarse that PySCF can afford any system."""

import copy

import numpy as np
from pyscf import dft
from pyscf.dft import gen_grid, radi
from pyscf.grad import rks, uks

from gvfmm.grid import Grid, build_grid
from gvfmm.xc import Quadrature
from gvfmm.xc.functional import VARIABLES
from gvfmm.xc.kernels import make_kernel, read_kernel

from .geometries import log_uniform, pick

MATRIX, GRADIENT = 10, 10  # what an element of each may be off by, in units of `tol`
FEWEST_TRIES, MOST_TRIES = 3, 20  # at other last bits of a density
STEEP = ["pbe", "blyp", "tpss", "m06l", "scan", "r2scan"]


def _unscreened():
    return dft.numint.NumInt().set(cutoff=1e-100)


def pyscf_xc(mol, grids, xc, dm):
    """Electrons, energy, potential matrix and gradient, without PySCF's own screening."""
    ni, n = _unscreened(), mol.nao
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
    quadrature = Quadrature(Grid(mol, theirs.coords, theirs.weights, threads), tol)
    found = quadrature.xc(ni, xc, dm)
    floor = float(1e-13 * np.abs(dm).sum() * max(np.abs(matrix).max(), 1))
    yield "XC energy", abs(found[1] - float(energy)), tol, floor
    yield "XC matrix", float(np.abs(found[2] - matrix).max()), MATRIX * tol, floor
    error = np.abs(quadrature.xc_gradient(ni, xc, dm) - gradient).max()
    yield "XC gradient", float(error), GRADIENT * tol, GRADIENT * floor

    kind, xc = pick(rng, [spins_apart, one_orbital, among_ghosts, faint_spin]), pick(rng, STEEP)
    yield from spin_errors(mol, theirs, xc, rng.permutation(kind(mol, dms, rng)), tol, threads)

    if rng.random() < 0.5:
        yield from response_errors(mol, theirs, quadrature, dm, matrices, rng)
    else:
        yield from vv10_errors(mol, theirs, quadrature, dms[0], rng)


def response_errors(mol, grids, quadrature, dm, matrices, rng):
    """The kernel of `dm`, applied to the system's own matrices, which may be anything."""
    xc, ni, spins = pick(rng, ["lda,vwn", "pbe", "blyp", "tpss"]), _unscreened(), dm.ndim - 1
    trials = np.array([rng.permutation(matrices)[:spins] for _ in range(rng.integers(1, 4))])
    trials = trials * log_uniform(rng, 1e-6, 10)
    theirs, variables = (ni.nr_rks_fxc, ni.nr_uks_fxc)[spins - 1], VARIABLES[ni._xc_type(xc)]

    def expected(dm):
        given = np.ascontiguousarray(trials[:, 0] if spins == 1 else trials.swapaxes(0, 1))
        return theirs(mol, grids, xc, dm, given).reshape(spins, -1, *dm.shape[-2:]).swapaxes(0, 1)

    rho = quadrature.density_for_kernel(dm, variables)
    fxc = make_kernel(ni, xc, rho, pick(rng, [0, np.inf]), quadrature.grid.threads)[1]
    ours = quadrature.response(read_kernel(fxc, *rho.shape), variables, trials)
    right = expected(dm)
    noise = np.abs(expected(dm * (1 + 7 * np.finfo(float).eps)) - right).max()
    floor = max(1e-13 * np.abs(right).max(), MATRIX * noise)
    yield "response", float(np.abs(ours - right).max()), MATRIX * quadrature.tol, float(floor)


def vv10_errors(mol, grids, quadrature, dm, rng):
    xc, ni, tol = pick(rng, ["vv10", "wb97m_v", "scan_vv10"]), _unscreened(), quadrature.tol
    _, energy, matrix = ni.nr_nlc_vxc(mol, grids, xc, dm)
    found, floor = quadrature.vv10(ni, xc, dm), float(1e-13 * np.abs(dm).sum())
    yield "VV10 energy", abs(found[1] - float(energy)), tol, floor
    yield "VV10 matrix", float(np.abs(found[2] - matrix).max()), MATRIX * tol, floor
    rows = 2 * np.einsum("xij,ij->ix", rks.get_nlc_vxc(ni, mol, grids, xc, dm)[1], dm)
    gradient = [rows[a:b].sum(0) for _, _, a, b in mol.aoslice_by_atom()]
    error = np.abs(quadrature.vv10_gradient(ni, xc, dm) - gradient).max()
    yield "VV10 gradient", float(error), GRADIENT * tol, GRADIENT * floor


def spins_apart(mol, dms, rng):
    """One spin at each end of the molecule."""
    along = mol.atom_coords() @ rng.normal(size=3)
    ends = np.split(np.argsort(along), [mol.natm // 2])
    few = rng.integers(1, len(ends[0]) + 1)
    return _only_on(mol, ends[0][:few], dms[0]), _only_on(mol, ends[1][-few:], dms[1])


def one_orbital(mol, dms, rng):
    """One spin has a single deep orbital, so that its τ is |∇ρ|² / 8ρ."""
    orbital = _orbitals(mol, 0)[1][:, rng.integers(2)]
    return dms[0], np.outer(orbital, orbital)


def among_ghosts(mol, dms, rng):
    """All other atoms have functions and grid points, but no electrons."""
    atoms = rng.choice(mol.natm, 2)
    return [_only_on(mol, atoms, dm) for dm in dms]


def faint_spin(mol, dms, rng):
    return dms[0], dms[1] * log_uniform(rng, 1e-9, 1e-2)


def _only_on(mol, atoms, dm):
    on = np.isin(np.repeat(np.arange(mol.natm), np.ptp(mol.aoslice_by_atom()[:, 2:], 1)), atoms)
    return dm * np.outer(on, on)


def _orbitals(mol, potential):
    """The energies and coefficients for the kinetic energy, the nuclei and this matrix."""
    values, vectors = np.linalg.eigh(mol.intor_symmetric("int1e_ovlp"))
    basis = vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
    fock = mol.intor_symmetric("int1e_kin") + mol.intor_symmetric("int1e_nuc") + potential
    energies, mixing = np.linalg.eigh(basis.T @ fock @ basis)
    return energies, basis @ mixing


def rounding(potential, dms, expected, errors, tol):
    """For each matrix, how far the reference `potential` moves with the last bits of `dms`.

    Where a functional is singular this is far more than any `tol`, and no sum can agree better.
    One point may then jump between two values, so there are more tries while `errors` look wrong.
    """
    rng, moved = np.random.default_rng(0), 0.0
    for tries in range(1, MOST_TRIES + 1):
        bits = rng.integers(-4, 5, dms.shape)
        other = potential(dms * (1 + (bits + bits.swapaxes(-1, -2)) * np.finfo(float).eps))
        moved = np.maximum(moved, np.abs(other - expected).max((-2, -1)))
        if tries >= FEWEST_TRIES and np.all(errors <= MATRIX * np.maximum(moved, tol)):
            break
    return moved


def spin_errors(mol, grids, xc, dms, tol, threads):
    """The energy, and each spin's potential and orbital energies, where these are sensitive.

    An orbital's error is divided by the sum of its squared coefficients, if that is over 1.
    """
    _, energy, matrices = _unscreened().nr_uks(mol, grids, xc, dms)
    quadrature = Quadrature(Grid(mol, grids.coords, grids.weights, threads), tol)
    _, our_energy, ours = quadrature.xc(dft.numint.NumInt(), xc, dms)
    digits = 1e-13 * np.abs(dms).sum()
    yield "XC energy by spin", float(abs(our_energy - energy)), tol, float(digits)
    errors, theirs = np.abs(ours - matrices).max((1, 2)), _unscreened().nr_uks
    noise = rounding(lambda dms: theirs(mol, grids, xc, dms)[2], dms, matrices, errors, tol)
    for found, matrix, error, moved in zip(ours, matrices, errors, noise, strict=True):
        floor = float(max(digits * max(np.abs(matrix).max(), 1), MATRIX * moved))
        yield "XC matrix by spin", float(error), MATRIX * tol, floor
        levels, orbitals = _orbitals(mol, matrix)
        shifts = np.abs(_orbitals(mol, found)[0] - levels) / np.maximum((orbitals**2).sum(0), 1)
        floor = max(floor, 1e-14 * float(np.abs(levels).max()))
        yield "XC orbital energies", float(shifts.max()), MATRIX * tol, floor
