"""Seminumerical exchange against the whole sum, from PySCF's potentials at the points."""

import numpy as np

from gvfmm.exchange import HIGHEST_L, Exchange, Fit, Operator
from gvfmm.grid import Grid

from .geometries import log_uniform, pick

GRADIENT = 10  # what an element of the gradient may be off by, in units of `tol`


def _integrals(mol, name, coords, operator):
    with mol.with_range_coulomb(operator.omega):
        attenuated = mol.intor(name, grids=coords) if operator.attenuated else 0.0
    return operator.full * mol.intor(name, grids=coords) + operator.attenuated * attenuated


def energy_factor(dm):
    """The exchange energy over tr D K, for a total density or a stack of two spins."""
    return -0.25 if dm.ndim == 2 else -0.5


def whole_k(mol, coords, weights, dms, operator):
    """K₀ of a stack, and the sum of its terms' sizes."""
    k, size = np.zeros(dms.shape), np.zeros(dms.shape)
    for some in np.array_split(np.arange(len(weights)), 1 + len(weights) * mol.nao**2 // 10**7):
        values = mol.eval_gto("GTOval", coords[some])
        potentials = _integrals(mol, "int1e_grids", coords[some], operator)
        for out, treat in ((k, np.asarray), (size, np.abs)):
            g = np.einsum("gij,sgj->sgi", treat(potentials), treat(values) @ treat(dms))
            out += treat(values.T * weights[some]) @ g
    return k, float(size.max())


def whole_gradient(mol, coords, weights, dm, operator):
    """Of tr D K₀ by each atom, with the points fixed."""
    rows = np.zeros((mol.nao, 3))
    for some in np.array_split(np.arange(len(weights)), 1 + len(weights) * mol.nao**2 // 10**7):
        values = mol.eval_gto("GTOval", coords[some])
        f, w = values @ dm, weights[some]
        g = np.einsum("gij,gj->gi", _integrals(mol, "int1e_grids", coords[some], operator), f)
        rows -= 2 * np.einsum("xgi,gi,g->ix", mol.eval_gto("GTOval_ip", coords[some]), g @ dm, w)
        moved = _integrals(mol, "int1e_grids_ip", coords[some], operator)
        rows -= 2 * np.einsum("xgi,gi,g->ix", np.einsum("xgij,gj->xgi", moved, f), f, w)
    return np.array([rows[a:b].sum(0) for a, b in mol.aoslice_by_atom()[:, 2:]])


def exchange_errors(mol, matrices, threads, rng):
    """(name, error, tol, floor), on clumps of points with weights like a grid's."""
    if mol._bas[:, 1].max() > HIGHEST_L:
        return
    clumps = int(np.clip(2e7 / mol.nao**2 / 130, 1, 6))
    radii = np.array([log_uniform(rng, 1e-3, 6) for _ in range(clumps)]).repeat(130)
    centres = mol.atom_coords()[rng.integers(mol.natm, size=clumps)].repeat(130, axis=0)
    offsets = rng.normal(size=(clumps, 3)).repeat(130, axis=0) + rng.normal(size=centres.shape) / 3
    coords, weights = (
        centres + radii[:, None] * offsets,
        radii**3 * rng.uniform(-1, 9, len(radii)) / 500,
    )
    omega = log_uniform(rng, 0.05, 3)
    operator = pick(
        rng, [Operator(), Operator.of(omega), Operator.of(-omega), Operator(0.2, 0.5, omega)]
    )
    dms, tol = rng.permutation(matrices)[: rng.integers(1, 4)], 10.0 ** -int(rng.integers(4, 11))
    expected, size = whole_k(mol, coords, weights, dms, operator)
    exchange = Exchange(Grid(mol, coords, weights, threads))
    difference = exchange.matrices(dms, operator, Fit.NONE, tol) - expected
    floor = float(1e-12 * size * np.abs(dms).sum((1, 2)).max())
    yield "K", float(np.abs(difference).max()), tol, 1e-12 * size
    error = abs(energy_factor(dms) * np.vdot(dms[:2], difference[:2]))
    yield "K energy", float(error), tol, floor
    if rng.random() < 0.4:
        dm = (dms[0] + dms[0].T) / 2
        expected = whole_gradient(mol, coords, weights, dm, operator)
        error = np.abs(exchange.derivatives(dm, operator, Fit.NONE, tol).by_atom - expected).max()
        yield "K gradient", float(error), GRADIENT * tol, float(1e-12 * size * np.abs(dm).sum())
