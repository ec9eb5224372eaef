"""Exchange for one molecule on one grid: its input, and the order of the steps."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gvfmm.exchange.budget import (
    Budget,
    for_gradient,
    for_matrices,
    negligible_in_fit,
    negligible_product,
)
from gvfmm.exchange.fitting import Fit, OverlapFit, block_norms
from gvfmm.exchange.integrand import Sums
from gvfmm.exchange.matrices import add_from_tiles, list_monomials, to_tiles
from gvfmm.exchange.pairs import Pairs, find_pairs
from gvfmm.exchange.radial import Operator
from gvfmm.exchange.recurrences import pair_routines
from gvfmm.exchange.space import Sweep
from gvfmm.grid import Grid
from gvfmm.grid.angular import CONTRACT, VALUES
from gvfmm.grid.plan import LARGEST
from gvfmm.machine.arrays import Floats
from gvfmm.machine.memory import require_memory
from gvfmm.machine.recent import Recent
from gvfmm.machine.threads import interruptibly

HIGHEST_L = 4  # higher shells would take minutes to compile
# Matrices that share the integrals: as many as have `_CACHED` elements in all, within these limits.
# From about six on, each one's own products with F and G outweigh its share of the integrals.
_FEWEST_AT_ONCE, _MOST_AT_ONCE, _CACHED = 6, 12, 2**22
_SINGLE = 1e7  # times a term's limit: the largest whose rounding in single precision is under it
_SOFTEST = 0.03  # bohr⁻¹: for a smaller ω, the radial derivatives are beyond single precision
_VALENCE = 0.1  # a typical element of a density matrix, between the functions of a bond
_OVERLAP_TOL = 1e-14  # for the grid's overlap, which is inverted: 1e-4 of the tightest usual `tol`


class Derivatives(NamedTuple):
    """Of an energy on a grid, each with the others fixed."""

    by_atom: Floats  # (atoms, 3)
    by_point: Floats  # (points, 3)
    by_weight: Floats  # (points,)


class Exchange:
    """K_ij = Σ_kl (ik|lj) D_kl, with the integral over φ_i φ_k summed on a grid.

    Each sum is given a `tol`: the error allowed in each element of K and in the exchange energy, in
    hartree, against the full sum over this grid. That energy is −¼ tr D K for one matrix (n, n), a
    total density, and −½ Σ tr D K for a stack of two spins.

    It keeps the pairs of shells and the grid's overlap, and nothing of one sum. So several threads
    may use it at once.
    """

    def __init__(self, grid: Grid) -> None:
        if (highest := grid.shells.l.max()) > HIGHEST_L:
            raise ValueError(f"the basis has l = {highest}; exchange handles l ≤ {HIGHEST_L}")
        self.grid = grid
        self.monomials = list_monomials(grid.shells)
        self._pairs: Recent[float, Pairs] = Recent(1)  # by cutoff

    def matrices(
        self, dms: Floats, operator: Operator, fit: Fit, tol: float, element_tol: float = 0.0
    ) -> Floats:
        """K for each of any real matrices (..., n, n). It is not made symmetric.

        With a larger `element_tol`, `tol` holds only for the energy.
        """
        return self.matrices_and_count(dms, operator, fit, tol, element_tol)[0]

    def matrices_and_count(
        self, dms: Floats, operator: Operator, fit: Fit, tol: float, element_tol: float = 0.0
    ) -> tuple[Floats, int]:
        """The same, and the work done: products of primitives, each counted once for a batch."""
        stack = self._read(dms)
        element_tol = for_coulomb(max(tol, element_tol), operator)
        if not len(stack):
            return np.zeros(np.shape(dms)), 0
        energy_tol = for_coulomb(tol, operator) * (4 if np.ndim(dms) == 2 else 1)  # for tr D K
        if fit is Fit.SYMMETRIC:
            element_tol /= self.overlap_fit.magnification
        elif fit is Fit.ONE_SIDED:
            # An SCF cannot carry this energy forward, so the K of a small step meets the whole
            # density. The step, scaled up, stands in for that density.
            energy_tol *= float(np.clip(_largest(stack) / _VALENCE, 1e-8, 1))
        budget = for_matrices(element_tol, energy_tol, len(self.grid.batches.volume))
        if fit is not Fit.NONE:
            negligible = negligible_in_fit(element_tol, energy_tol, block_norms(stack))
            stack = self.overlap_fit.before(stack, fit, negligible)
        k = np.zeros(stack.shape)
        integrated = 0
        at_once = np.clip(_CACHED // stack[0].size, _FEWEST_AT_ONCE, _MOST_AT_ONCE)
        parts = math.ceil(len(stack) / at_once)
        for some, out in zip(np.array_split(stack, parts), np.array_split(k, parts), strict=True):
            sums = interruptibly(self._sweep, some, operator, budget, out, _SINGLE)
            integrated += int(sums.integrated.sum())
        if fit is Fit.SYMMETRIC:
            k = self.overlap_fit.after(k, negligible)
        return k.reshape(np.shape(dms)), integrated

    @cached_property
    def overlap(self) -> Floats:
        """The overlap matrix as this grid sums it."""
        unit, limits = self.grid.ground_state(np.eye(self.grid.nao)[None], variables=1)
        return interruptibly(self.grid.potential, self._ones(), unit, limits(_OVERLAP_TOL))

    def derivatives(self, dms: Floats, operator: Operator, fit: Fit, tol: float) -> Derivatives:
        """Of Σ tr D K over a stack of symmetric matrices, which stay fixed."""
        return interruptibly(self._derivatives, self._read(dms), operator, fit, tol)

    def _derivatives(self, dms: Floats, operator: Operator, fit: Fit, tol: float) -> Derivatives:
        """The energy is a square of (P + 1) D / 2, less one of (P − 1) D / 2 if it is one-sided."""
        batches = self.grid.batches
        atoms = self.grid.mol.natm
        budget = for_gradient(for_coulomb(tol, operator) / len(dms), len(batches.volume), atoms)
        by_atom = np.zeros((atoms, 3))
        by_point = np.zeros((4, batches.place.size))
        pulled = np.zeros(dms.shape[1:])
        fitted = dms if fit is Fit.NONE else dms + 2 * (self.overlap_fit.correction @ dms)
        # Unlike a term that is left out, a rounding does not cancel between dependent functions
        single = _SINGLE if fit is Fit.NONE else _SINGLE / self.overlap_fit.magnification
        for sign in (1, -1) if fit is Fit.ONE_SIDED else (1,):
            k = np.zeros(dms.shape)
            half = (fitted + sign * dms) / 2
            sums = self._sweep(half, operator, budget, k, single, for_forces=True)
            by_atom += sign * sums.by_atom.sum(axis=0)
            by_point += sign * sums.by_point.swapaxes(0, 1).reshape(4, -1)
            pulled += sign * (k @ dms).sum(axis=0)
        if fit is not Fit.NONE:
            more_by_atom, more_by_point = self._of_projector(pulled, tol)
            by_atom += more_by_atom
            by_point += more_by_point
        rows = self.grid.at_points(by_point)
        return Derivatives(by_atom, by_point=rows[:3].T, by_weight=rows[3])

    def _of_projector(self, pulled: Floats, tol: float) -> tuple[Floats, Floats]:
        """The derivatives of tr(P pulledᵀ), from dP = S_g⁻¹ (dS − dS_g P)."""
        grid = self.grid
        weights = self.overlap_fit.solve(pulled)
        by_function = np.einsum("xij,ij->ix", grid.mol.intor("int1e_ipovlp"), weights + weights.T)
        projected = weights + 2 * (weights @ self.overlap_fit.correction.T)
        dm, limits = grid.ground_state(-projected[None], variables=4)
        by_atom = grid.gradient(self._ones(), dm, limits(tol))
        np.add.at(by_atom, grid.shells.atom.repeat(np.diff(grid.shells.functions)), -by_function)
        rho = grid.density(dm, variables=4, limits=limits(tol)).rho
        return by_atom, np.vstack([rho[1:] * grid.batches.points[:, 3].ravel(), rho[0]])

    def _ones(self) -> Floats:
        return np.ones((1, self.grid.batches.place.size))

    @cached_property
    def overlap_fit(self) -> OverlapFit:
        return OverlapFit(self.grid.mol.intor_symmetric("int1e_ovlp"), self.overlap)

    @staticmethod
    def single_limit(operator: Operator) -> float:
        """`Sweep.single` for terms of a usual size."""
        return _SINGLE if not operator.attenuated or operator.omega > _SOFTEST else 0.0

    def _read(self, dms: Floats) -> Floats:
        dms = np.asarray(dms)
        n = self.grid.nao
        if dms.shape[-2:] != (n, n):
            raise ValueError(f"dm must have shape (..., {n}, {n}), not {dms.shape}")
        if np.iscomplexobj(dms) or not _largest(dms) < LARGEST:
            raise ValueError(f"dm must be real and finite, with elements under {LARGEST:g}")
        require_memory(52 * dms.size, "exchange")
        return dms.reshape(-1, n, n).astype(float, copy=False)

    def _sweep(
        self,
        dms: Floats,
        operator: Operator,
        budget: Budget,
        k: Floats,
        single: float,
        *,
        for_forces: bool = False,
    ) -> Sums:
        """Add K₀ of each matrix to `k`, and return the integrand. See `Sweep` for `single`."""
        grid = self.grid
        shells = grid.shells
        tiled = to_tiles(dms, self.monomials, shells, grid.threads)
        largest = max(float(tiled.size.max()), 1e-100)
        spread = tiled.size.sum(axis=0, dtype=float)
        negligible = negligible_product(budget, largest, spread)
        cutoff = 64.0 ** math.floor(math.log(negligible / 8, 64))
        pairs = self._pairs.get(cutoff, lambda: find_pairs(shells, cutoff))
        layout, tasks = grid.layout(negligible, [VALUES, CONTRACT] if for_forces else [VALUES])
        fits_single = 1e-12 < largest < min(1e8, 1e20 * budget.element)
        fits_single &= self.single_limit(operator) > 0
        sweep = Sweep(
            pairs=pairs,
            monomials=self.monomials,
            routines=pair_routines(shells.l, for_forces),
            operator=operator,
            dm=tiled,
            spread=spread,
            budget=budget,
            for_forces=for_forces,
            single=single if fits_single else 0.0,
        )
        sums = Sums(layout, tasks, sweep, grid.mol.natm)
        grid.integrate(sums)
        add_from_tiles(sums.k, self.monomials, k, grid.threads)
        return sums


def _largest(dms: Floats) -> float:
    """In magnitude, or NaN. `abs` would make a copy."""
    return float(np.maximum(float(dms.max(initial=0)), -float(dms.min(initial=0))))


def for_coulomb(tol: float, operator: Operator) -> float:
    """`tol` for a sum that is screened as if its operator were 1/r."""
    if not 0 < tol < math.inf:
        raise ValueError(f"tol must be positive and finite, not {tol}")
    return tol / max(abs(operator.full), abs(operator.full + operator.attenuated))
