"""Exact exchange, summed on a grid for one of the two electrons.

    K_ij = Σ_kl (ik|lj) D_kl        E_K = −½ Σ_spins tr D K

The operator holds the fractions of exchange that the functional has at short and long range.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from pyscf.dft import gen_grid, treutler_prune

from gvfmm.exchange import Exchange, Fit, Operator
from gvfmm.exchange.hessian import can_differentiate, differentiate_exchange
from gvfmm.gaussians.moving import Occupied
from gvfmm.grid import gradient_of_motion
from gvfmm.inputs import checksum
from gvfmm.machine.arrays import Floats
from gvfmm.terms.coarsening import (
    EXCHANGE_POINTS,
    LEAN_POINTS,
    META_POINTS,
    POINTS,
    Coarsening,
    lean_prune,
)
from gvfmm.terms.quadratic import Quadratic
from gvfmm.terms.term import Potential, System, Term, Tolerance, trace
from gvfmm.terms.updates import Rough

K = "K"
WORST_NORM = 0.5  # the error that a coarse grid may have in the norm of any function
DIFFUSE = 0.06  # bohr⁻²: a smaller exponent needs more points far out than the lean grid has
LEAST_SAVING = 1.5  # in points; a coarse K is screened harder too


@dataclass(frozen=True, kw_only=True, eq=False)
class Seminumerical(Quadratic):
    """With `grids`, which hold the same points as `exchange`, the forces let the grid move."""

    exchange: Exchange
    operator: Operator
    fit: Fit
    grids: gen_grid.Grids | None = None
    name: str = K

    def _linear(self, dms: Floats, error: Tolerance, hermi: int) -> Floats:
        vk = exchange_matrices(self.exchange, dms, self.operator, self.fit, error, hermi)
        return np.multiply(vk, exchange_factor(self.system), out=vk)

    def _settings(self) -> Hashable:
        return checksum(self.exchange.grid.batches.points), self.operator, self.fit

    def _carried_energy(self, last: Potential, step: Floats, matrix: Floats) -> float:
        if self.fit is Fit.ONE_SIDED:  # this K is not the derivative of its energy
            return trace(last.dm + step, matrix) / 2
        return super()._carried_energy(last, step, matrix)

    def _gradient(self, dm: Floats, error: float) -> Floats:
        operator = self._scaled(exchange_factor(self.system) / 2)
        gradient, by_point, by_weight = self.exchange.derivatives(dm, operator, self.fit, error)
        if self.grids is None:
            return gradient
        grid = self.exchange.grid
        return gradient + gradient_of_motion(grid, self.grids, by_point, by_weight, error)

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        if self.grids is None or not can_differentiate(self.exchange, self.fit):
            return None
        given = self.exchange, self.grids, self._scaled(exchange_factor(self.system)), self.fit
        return differentiate_exchange(*given, occupied, error, self.system.memory, slopes)

    def _scaled(self, factor: float) -> Operator:
        full, attenuated, omega = self.operator
        return Operator(factor * full, factor * attenuated, omega)

    def _coarse(self, coarsening: Coarsening) -> Term | None:
        most = self.exchange.grid.size / LEAST_SAVING
        return coarse_exchange(self.system, self.operator, coarsening, most)


def coarse_exchange(
    system: System, operator: Operator, coarsening: Coarsening, most_points: float = math.inf
) -> Term | None:
    """K on the least of the grids that resolves the basis, since the fit inverts its overlap."""
    grids = [(points, treutler_prune) for points in (EXCHANGE_POINTS, POINTS, META_POINTS)]
    if min(system.mol.bas_exp(shell).min() for shell in range(system.mol.nbas)) > DIFFUSE:
        grids.insert(0, (LEAN_POINTS, lean_prune))
    for points, prune in grids:
        grid = coarsening.grid(points, prune)
        if grid.size > most_points:
            break
        exchange = Exchange(grid)
        norms = np.linalg.eigvalsh(coarsening.x.T @ exchange.overlap @ coarsening.x)
        if np.abs(norms - 1).max() < WORST_NORM:
            return Seminumerical(
                system=system,
                exchange=exchange,
                operator=operator,
                fit=Fit.SYMMETRIC,
                updates=Rough(coarsening.least_eigenvalue),
            )
    return None


def exchange_matrices(
    exchange: Exchange, dms: Floats, operator: Operator, fit: Fit, error: Tolerance, hermi: int
) -> Floats:
    """K of any real matrices. The grid breaks its symmetry, which is restored if `hermi` is 1."""
    vk = exchange.matrices(np.asarray(dms, float), operator, fit, error.energy, error.element)
    return (vk + vk.swapaxes(-1, -2)) / 2 if hermi == 1 else vk


def exchange_factor(system: System) -> float:
    """With which K enters the potential: each spin has half of a total density."""
    return -1.0 if system.spins == 2 else -0.5
