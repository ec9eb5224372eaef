"""Sums over a grid for a large molecule, against our own with a far tighter `tol`.

An error that each batch adds to an energy shows only over hundreds of batches, where PySCF's full
sums would take minutes. The other checks vouch for our sums on a few batches.
"""

import numpy as np
from pyscf import dft, gto
from scipy.linalg import eigvalsh

import molecules
from gvfmm.exchange import Exchange, Fit, Operator
from gvfmm.grid import Grid, build_grid
from gvfmm.xc import Quadrature

from . import exchange
from .densities import Densities
from .geometries import compact, ionic, log_uniform, metallic, pick
from .quadrature import GRADIENT, MATRIX, rounding

TIGHTER = 1e-3  # the reference's `tol` over the case's
FUNCTIONS = 300, 700  # the range of the size
_BASES = ["sto-3g", "3-21g", "6-31g*", "def2-svp", "6-31+g"]
_POSITIVE = ["guess", "closed_shell", "nodeless_orbital"]
_OTHERS = ["one_sign", "one_sign", "spin", "difference", "transition", "random"]


def water(rng):
    return _atom_by_atom(molecules.water_cluster(100))


def alkane(rng):
    return _atom_by_atom(molecules.alkane(100))


def sheet(rng):
    return _atom_by_atom(molecules.graphitic_sheet(4))


def _atom_by_atom(geometry):
    """As in `geometries`, the central atoms first."""
    mol = geometry.to_pyscf("sto-3g")
    points = mol.atom_coords("Angstrom")
    order = np.argsort(np.linalg.norm(points - points.mean(0), axis=1), kind="stable")
    return [[(mol.atom_symbol(k), points[k])] for k in order]


def draw_molecule(rng):
    """And its description."""
    geometry = pick(rng, [water, water, alkane, sheet, compact, ionic, metallic])
    atoms, basis = [atom for unit in geometry(rng) for atom in unit], pick(rng, _BASES)
    if max(gto.charge(element) for element, _ in atoms) > 18:
        basis = "def2-svp"  # the others lack some of these elements
    cores = {element: basis for element, _ in atoms if gto.charge(element) > 36}
    options = {"basis": basis, "ecp": cores, "spin": None, "verbose": 0}
    ends = gto.M(atom=atoms, **options).aoslice_by_atom()[:, 3]
    mol = gto.M(atom=atoms[: np.sum(ends <= log_uniform(rng, *FUNCTIONS))], **options)
    return mol, f"{geometry.__name__} of {mol.natm} atoms, {basis}, {mol.nao} functions"


def coarse_grid(mol, threads):
    """Points and weights, about as many as K has in the coarse cycles of an SCF."""
    grids = dft.Grids(mol).set(atom_grid=(22, 50), prune=dft.treutler_prune)
    grids = build_grid(grids, threads=threads)
    return grids.coords, grids.weights


def large_errors(threads, rng):
    """A description of the case, and each (name, error, tol, floor)."""
    mol, label = draw_molecule(rng)
    grid, densities = coarse_grid(mol, threads), Densities(mol, rng)
    tol, omega = 10.0 ** -int(rng.integers(4, 9)), log_uniform(rng, 0.1, 0.5)
    operator = pick(rng, [Operator(), Operator(), Operator.of(-omega), Operator(0.2, 0.5, omega)])
    kinds = [pick(rng, _POSITIVE + _OTHERS) for _ in range(pick(rng, [1, 1, 2]))]
    dm, fit = np.squeeze([getattr(densities, kind)() for kind in kinds]), pick(rng, list(Fit))
    norms = eigvalsh(Exchange(Grid(mol, *grid, threads)).overlap, densities.overlap)
    if np.abs(norms - 1).max() > 0.5:  # an SCF would not fit on this grid either
        fit = Fit.NONE
    positive, xc = pick(rng, _POSITIVE), pick(rng, ["lda,vwn", "pbe", "pbe", "tpss"])
    errors = [
        *exchange_errors(mol, grid, dm, operator, fit, tol, threads),
        *quadrature_errors(mol, grid, getattr(densities, positive)(), xc, tol, threads),
    ]
    label += f"; K of {' and '.join(kinds)}, {operator}, {fit}; {xc} of {positive}; tol {tol:g}"
    return label, errors


def exchange_errors(mol, grid, dm, operator, fit, tol, threads):
    """`dm` is a total density, or two spins."""
    plan = Exchange(Grid(mol, *grid, threads))
    expected = plan.matrices(dm, operator, fit, TIGHTER * tol)
    difference, part = plan.matrices(dm, operator, fit, tol) - expected, exchange.energy_factor(dm)
    floor = float(1e-14 * np.abs(dm * expected).sum())
    yield "large K", float(np.abs(difference).max()), tol, 0.0
    yield "large K energy", float(abs(part * np.vdot(dm, difference))), tol, floor
    dm = (dm + dm.swapaxes(-1, -2)) / 2
    operator = Operator(part * operator.full, part * operator.attenuated, operator.omega)
    found, right = (
        plan.derivatives(dm, operator, fit, one).by_atom for one in (tol, TIGHTER * tol)
    )
    yield "large K gradient", float(np.abs(found - right).max()), exchange.GRADIENT * tol, floor


def quadrature_errors(mol, grid, dm, xc, tol, threads):
    """For the functional `xc`, and for VV10."""
    ours, tight = (Quadrature(Grid(mol, *grid, threads), one) for one in (tol, TIGHTER * tol))
    ni = dft.numint.NumInt()

    def errors(name, potential, gradient, code):
        _, energy, matrix = potential(ours, ni, code, dm)
        _, right, expected = potential(tight, ni, code, dm)
        yield f"large {name} energy", abs(energy - right), tol, 1e-14 * abs(right)
        error, noise = float(np.abs(matrix - expected).max()), 0.0
        if error > MATRIX * tol:  # a meta-GGA is singular where one orbital is all
            noise = rounding(lambda dm: potential(tight, ni, code, dm)[2], dm, expected, error, tol)
        yield f"large {name} matrix", error, MATRIX * tol, float(MATRIX * noise)
        difference = gradient(ours, ni, code, dm) - gradient(tight, ni, code, dm)
        yield f"large {name} gradient", float(np.abs(difference).max()), GRADIENT * tol, 0.0

    yield from errors("XC", Quadrature.xc, Quadrature.xc_gradient, xc)
    yield from errors("VV10", Quadrature.vv10, Quadrature.vv10_gradient, "vv10")
