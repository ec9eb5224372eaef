"""The nuclear derivatives of exchange, with those of its overlap fit.

The fitted orbitals are t = (p + c) / 2, where S_g p = S c. With k = Σ w φ γᵀ and S_g z = k,

    p^x = S_g⁻¹ (S^x c − S_g^x p)        2 Q^xᵀ k = S^x z − Pᵀ S_g^x z
    k·p^xy = z·(S^xy c − S_g^xy p) − p^x·S_g^y z − p^y·S_g^x z

S_g is the matrix of the energy density ρ, so `grid/curvature.py` differentiates it.
"""

from typing import Any

import numpy as np

from gvfmm.exchange.curvature import Curvature, Fitted
from gvfmm.exchange.fitting import Fit
from gvfmm.exchange.plan import HIGHEST_L, Exchange, for_coulomb
from gvfmm.exchange.radial import Operator
from gvfmm.gaussians.moving import Occupied, balanced, differentiate_overlap
from gvfmm.grid.curvature import Local, differentiate
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.scratch import scratch

_FOR_THE_FIT = 1e-2  # times the error, for the sums that the inverse of S_g magnifies


def can_differentiate(exchange: Exchange, fit: Fit) -> bool:
    """A derivative raises the highest shell, and a one-sided K has no energy that it minimises."""
    return fit is not Fit.ONE_SIDED and bool(exchange.grid.shells.l.max() < HIGHEST_L)


def differentiate_exchange(
    exchange: Exchange,
    grids: Any,
    operator: Operator,
    fit: Fit,
    occupied: Occupied,
    error: float,
    memory: float,
    slopes: Floats,
) -> Floats:
    """Add to the `slopes` of the symmetric K, and return the Hessian of ½ Σ tr D K.

    The grid was made from these PySCF `grids`. `memory` is in bytes.
    """
    c = occupied.columns

    def over_the_grid(fitted: Fitted, left: Floats) -> Floats:
        given = exchange.monomials, operator, exchange.single_limit(operator), occupied, fitted
        sums = Curvature(exchange.grid, grids, *given, for_coulomb(error, operator), memory)
        return sums.integrate(left, slopes)

    t_slopes = scratch(slopes.shape, memory, np.float32)
    if fit is Fit.NONE:
        return balanced(over_the_grid(Fitted(c, t_slopes), left=slopes))

    projector, mol, o = exchange.overlap_fit, exchange.grid.mol, c.shape[1]
    tight = _FOR_THE_FIT * error / projector.magnification
    t = c + projector.correction @ c
    p = 2 * t - c
    dms = np.array([t[:, own] @ c[:, own].T for own in occupied.spins])
    z = projector.solve(occupied.times(exchange.matrices(dms, operator, Fit.NONE, tight)))

    exact, on_grid = (scratch((*slopes.shape[:3], 2 * o), memory) for _ in range(2))
    hessian = differentiate_overlap(mol, _symmetric(z, c), np.hstack([c, z]), exact)
    both = Occupied(np.hstack([p, z]), (slice(0, 2 * o),))
    given = exchange.grid, grids, _unit, _symmetric(z, p)[None], both, tight
    hessian -= differentiate(*given, on_grid, kind=float)
    hessian /= 2
    for atom in range(mol.natm):
        for axis in range(3):
            of_c, of_z = np.hsplit(exact[atom, axis], 2)
            of_p, of_grid = np.hsplit(on_grid[atom, axis], 2)
            t_slopes[atom, axis] = projector.solve(of_c - of_p) / 2
            slopes[atom, axis] += (of_z - of_grid - 2 * projector.correction.T @ of_grid) / 4
    del exact
    for atom in range(mol.natm):
        of_z = on_grid[atom, ..., o:].astype(np.float32)
        hessian[:, :, atom] -= 2 * np.tensordot(t_slopes, of_z, ((2, 3), (1, 2)))
    del on_grid

    left = scratch(slopes.shape, memory)
    hessian += over_the_grid(Fitted(t, t_slopes), left)
    for atom in range(mol.natm):
        slopes[atom] += left[atom] + projector.correction.T @ left[atom]
    return balanced(hessian)


def _symmetric(a: Floats, b: Floats) -> Floats:
    product = a @ b.T
    return (product + product.T) / 2


def _unit(places: Ints) -> Local:
    return Local(e=None, v=np.ones((1, 1, len(places))), f=None)
