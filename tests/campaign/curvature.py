"""Each term's second derivatives, against differences of its potential and its gradient.

Other checks hold those two to PySCF's. The differences take two steps, whose disagreement is their
floor.
"""

import numpy as np
from pyscf import dft, gto
from scipy import linalg

import gvfmm
from gvfmm.exchange import HIGHEST_L, Exchange, Fit, Operator
from gvfmm.gaussians.moving import Occupied
from gvfmm.grid import Grid, build_grid
from gvfmm.terms import System
from gvfmm.terms.charges import Charges
from gvfmm.terms.core import Core
from gvfmm.terms.exchange import Seminumerical
from gvfmm.terms.functional import Functional
from gvfmm.terms.hartree import Hartree

from .geometries import log_uniform, pick
from .motion import ADJUSTMENTS, SCHEMES

MOST_ATOMS, MOST_FUNCTIONS = 12, 150
ALLOWED = 10  # times the error that a term is given: a row's norm, or an element of a matrix
SINGLE = 1e-5  # of the largest element, for sums in single precision
TIGHT = 1e-10  # hartree, for the sums whose differences are taken


def _orbitals(mol, rng):
    """A few low ones of the core Hamiltonian, slightly mixed with all others."""
    sizes, vectors = linalg.eigh(mol.intor("int1e_ovlp"))
    x = vectors[:, sizes > 1e-3] / np.sqrt(sizes[sizes > 1e-3])
    x = x @ linalg.eigh(x.T @ (mol.intor("int1e_kin") + mol.intor("int1e_nuc")) @ x)[1]
    counts = rng.integers(1, min(x.shape[1], 6) + 1, size=rng.integers(1, 3))
    mixing = np.hstack([np.eye(x.shape[1], count) for count in counts])
    mixing += 0.1 * rng.normal(size=mixing.shape) / np.sqrt(len(mixing))
    ends = np.r_[0, counts.cumsum()].tolist()
    return Occupied(x @ mixing, tuple(map(slice, ends[:-1], ends[1:]))), sizes.min()


def _maker(kind, spins, threads, least_eigenvalue, rng):
    """A function from a molecule to the term."""
    settings = {"becke_scheme": pick(rng, SCHEMES), "radii_adjust": pick(rng, ADJUSTMENTS)}
    settings |= {"atom_grid": (12, int(pick(rng, [26, 74]))), "prune": None}  # 74: negative weights
    xc, omega = pick(rng, ["lda,vwn", "pbe", "tpss"]), log_uniform(rng, 0.05, 3)
    operator = pick(rng, [Operator(), Operator.of(-omega), Operator(0.2, 0.5, omega)])
    may_fit, memory = least_eigenvalue > 1e-3 and rng.random() < 0.6, pick(rng, [1e5, 1e9])
    fits = []

    def make(mol):
        system = System(mol, spins, threads, memory)
        if kind is Core:
            hcore = mol.intor("int1e_kin") + mol.intor("int1e_nuc")
            hcore += mol.intor("ECPscalar") if mol.has_ecp() else 0
            return Core(system=system, hcore=lambda: hcore, charges=Charges.of(mol))
        if kind is Hartree:
            return Hartree(system=system, coulomb=gvfmm.Coulomb(mol, threads=threads))
        grids = build_grid(dft.Grids(mol).set(**settings), threads=threads)
        grid = Grid(mol, grids.coords, grids.weights, threads)
        if kind is Functional:
            return Functional(system=system, grid=grid, ni=dft.numint.NumInt(), xc=xc, grids=grids)
        exchange = Exchange(grid)
        if not fits:  # a fit needs a grid that resolves the basis
            norms = may_fit and linalg.eigvalsh(exchange.overlap, mol.intor("int1e_ovlp"))
            fits.append(Fit.SYMMETRIC if np.abs(norms - 1).max() < 0.7 else Fit.NONE)
        return Seminumerical(
            system=system, exchange=exchange, operator=operator, fit=fits[0], grids=grids
        )

    return make


def curvature_errors(mol, threads, rng):
    """(name, error, tol, floor), for one of the terms."""
    if not 1 < mol.natm <= MOST_ATOMS or mol.nao > MOST_FUNCTIONS:
        return
    if (gto.inter_distance(mol) + np.eye(mol.natm)).min() < 0.5:
        return  # no step would be short enough
    occupied, least_eigenvalue = _orbitals(mol, rng)
    kinds = [Core, Hartree, Functional, Functional]
    kinds += [Seminumerical] * 2 * int(mol._bas[:, gto.ANG_OF].max() < HIGHEST_L)
    kind, dms = pick(rng, kinds), occupied.dms
    make, tol = (
        _maker(kind, len(dms), threads, least_eigenvalue, rng),
        10.0 ** -int(rng.integers(4, 8)),
    )
    term, slopes = make(mol), np.zeros((mol.natm, 3, *occupied.columns.shape))
    hessian = term.derivatives(occupied, tol, slopes)
    direction = rng.normal(size=(mol.natm, 3))
    direction /= np.linalg.norm(direction)

    def at(step):
        places = mol.atom_coords() + step * direction
        moved, dm = (
            make(mol.set_geom_(places, "bohr", inplace=False)),
            dms if len(dms) == 2 else dms[0],
        )
        matrix = np.broadcast_to(moved.potential(dm, TIGHT).matrix, dms.shape)
        return moved.gradient(dm, TIGHT), occupied.times(matrix)

    steps = 1e-4, 2e-4
    ends = [zip(at(step), at(-step), strict=True) for step in steps]
    near, far = ([(a - b) / (2 * h) for a, b in end] for end, h in zip(ends, steps, strict=True))
    for name, found, one, other in zip(
        ("Hessian", "slopes"), (hessian, slopes), near, far, strict=True
    ):
        error = np.abs(np.tensordot(direction, found, 2) - one).max()
        floor = 2 * np.abs(one - other).max() + SINGLE * np.abs(found).max()
        yield f"{term.name}, {name}", float(error), ALLOWED * tol, float(floor)
