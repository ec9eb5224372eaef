"""Exchange for one molecule on one grid: its input, and the order of the steps."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from gvfmm.exchange.budget import Budget, for_gradient, for_matrices, negligible_product
from gvfmm.exchange.fitting import Fit
from gvfmm.exchange.integrand import Sums
from gvfmm.exchange.pairs import Pairs, find_pairs, to_monomials
from gvfmm.exchange.radial import Operator, make_tables
from gvfmm.exchange.recurrences import pair_routines
from gvfmm.exchange.space import Sweep
from gvfmm.machine.arrays import Floats
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import interruptibly
from gvfmm.machine.tiles import HEIGHT
from gvfmm.quadrature import Quadrature
from gvfmm.quadrature.ground_state import Known
from gvfmm.quadrature.integrands import Density, Forces, Potential
from gvfmm.quadrature.staircase import Limits

HIGHEST_L = 4  # higher shells would take minutes to compile
_AT_ONCE = 4  # matrices that share the integrals
_SINGLE = 1e7  # times a term's limit: the largest whose rounding in single precision is under it
_VALENCE = 0.1  # a typical element of a density matrix, between the functions of a bond
_OVERLAP = 1e-4  # times `tol`, for the grid's overlap, which is inverted


class Derivatives(NamedTuple):
    """Of an energy on a grid, each with the others fixed."""

    by_atom: Floats  # (atoms, 3)
    by_point: Floats  # (points, 3)
    by_weight: Floats  # (points,)


class Exchange(Quadrature):
    """K_ij = Σ_kl (ik|lj) D_kl, with the integral over φ_i φ_k summed on the grid.

    The arguments are those of `Quadrature`. `tol` is the error allowed in each element of K and in
    the exchange energy, in hartree, against the full sum over this grid. That energy is
    −¼ tr D K for one matrix (n, n), a total density, and −½ Σ tr D K for a stack of two spins.
    """

    def __init__(self, mol: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(mol, *arguments, **options)
        if (highest := self._shells.l.max()) > HIGHEST_L:
            raise ValueError(f"the basis has l = {highest}; exchange handles l ≤ {HIGHEST_L}")
        self._mol, self._monomials = mol.copy(), to_monomials(self._shells)
        self._pairs: tuple[float, Pairs] | None = None
        self.integrated = 0  # products of primitives times batches, in the last sum

    def matrices(
        self, dms: Floats, operator: Operator, fit: Fit, tol: float | None = None
    ) -> Floats:
        """K for each of any real matrices (..., n, n). It is not made symmetric."""
        stack, tol = self._read(dms), (tol or self.tol) / _height(operator)
        element_tol, energy_tol = tol, tol * (4 if np.ndim(dms) == 2 else 1)
        left = self._halfway if fit is Fit.SYMMETRIC else None
        if left is not None:  # which magnifies the errors of the elements
            stack, element_tol = left @ stack, tol / np.linalg.norm(left, axis=0).max()
        elif fit is Fit.ONE_SIDED:
            # An SCF cannot carry this energy forward, so the K of a small step meets the whole
            # density. The step, scaled up, stands in for that density.
            energy_tol *= float(np.clip(np.abs(stack).max(initial=0) / _VALENCE, 1e-8, 1))
            stack = self._fitted[1] @ stack
        budget = for_matrices(element_tol, energy_tol, len(self._batches.volume))
        out, parts = np.empty(stack.shape), -(-len(stack) // _AT_ONCE) or 1
        for some in filter(len, np.array_split(np.arange(len(stack)), parts)):
            out[some] = interruptibly(self._sweep, stack[some], operator, budget, False)[0]
        return (out if left is None else left.T @ out).reshape(np.shape(dms))

    @cached_property
    def overlap(self) -> Floats:
        """The overlap matrix as this grid sums it."""
        dm, limits = self._positive(np.eye(self._monomials.shape[0])[None], 1)
        tight = limits(min(self.tol, 1e-8) * _OVERLAP)
        return interruptibly(self._in_tiers, Potential, self._unit(), dm, 1, lambda _: tight)[0][0]

    def derivatives(self, dms: Floats, operator: Operator, fit: Fit) -> Derivatives:
        """Of Σ tr D K over a stack of symmetric matrices, which stay fixed."""
        return interruptibly(self._derivatives, self._read(dms), operator, fit)

    def _derivatives(self, dms: Floats, operator: Operator, fit: Fit) -> Derivatives:
        """The energy is a square of (P + 1) D / 2, less one of (P − 1) D / 2 if it is one-sided."""
        by_atom, by_point = np.zeros((self._atoms, 3)), np.zeros((4, self._batches.place.size))
        pulled = np.zeros(dms.shape[1:])
        fitted = dms if fit is Fit.NONE else self._fitted[1] @ dms
        tol = self.tol / _height(operator) / len(dms)
        budget = for_gradient(tol, len(self._batches.volume), self._atoms)
        for sign in (1, -1)[: 1 + (fit is Fit.ONE_SIDED)]:
            k, sums = self._sweep((fitted + sign * dms) / 2, operator, budget, True)
            by_atom += sign * sums.by_atom.sum(axis=0)
            by_point += sign * sums.by_point.swapaxes(0, 1).reshape(4, -1)
            pulled += sign * (k @ dms).sum(axis=0)
        if fit is not Fit.NONE:
            more_by_atom, more_by_point = self._of_projector(pulled)
            by_atom, by_point = by_atom + more_by_atom, by_point + more_by_point
        rows = np.zeros((4, self._points))
        real = self._batches.points[:, 3].ravel() != 0
        rows[:, self._batches.place.ravel()[real]] = by_point[:, real]
        return Derivatives(by_atom, rows[:3].T, rows[3])

    def _of_projector(self, pulled: Floats) -> tuple[Floats, Floats]:
        """The derivatives of tr(P pulledᵀ), from dP = S_g⁻¹ (dS − dS_g P)."""
        factors, projector = self._fitted
        weights, by_atom = linalg.lu_solve(factors, pulled), np.zeros((self._atoms, 3))
        by_function = np.einsum("xij,ij->ix", self._mol.intor("int1e_ipovlp"), weights + weights.T)
        np.add.at(by_atom, self._shells.atom.repeat(np.diff(self._shells.functions)), -by_function)
        dm, limits = self._positive(-(weights @ projector.T)[None], 4)
        density = Density(*self._job(self._batches, dm, 4, limits(self.tol), False), signed=True)
        self._driver.integrate(density)
        by_atom += self._in_tiers(Forces, self._unit(), dm, 1, limits)[0]
        return by_atom, np.vstack(
            [density.rho[1:] * self._batches.points[:, 3].ravel(), density.rho[0]]
        )

    def _unit(self) -> Any:
        return partial(Known, np.ones((1, self._batches.place.size)))

    @cached_property
    def _fitted(self) -> tuple[Any, Floats]:
        """The factors of the grid's overlap, and P."""
        exact, factors = self._mol.intor_symmetric("int1e_ovlp"), linalg.lu_factor(self.overlap)
        return factors, np.eye(len(exact)) + linalg.lu_solve(factors, exact - self.overlap)

    @cached_property
    def _halfway(self) -> Floats:
        """Q = (P + 1) / 2."""
        return (self._fitted[1] + np.eye(len(self.overlap))) / 2

    def _read(self, dms: Floats) -> Floats:
        dms, n = np.asarray(dms), int(self._shells.functions[-1])
        if dms.shape[-2:] != (n, n):
            raise ValueError(f"dm must have shape (..., {n}, {n}), not {dms.shape}")
        if np.iscomplexobj(dms) or not np.abs(dms).max(initial=0) < 1e30:
            raise ValueError("dm must be real and finite, with elements under 1e+30")
        require_memory(48 * dms.size, "exchange")
        return dms.reshape(-1, n, n).astype(float, copy=False)

    def _sweep(
        self, dms: Floats, operator: Operator, budget: Budget, for_forces: bool
    ) -> tuple[Floats, Sums]:
        """K₀ of each, and the integrand."""
        shells, (stack, n, _), width = self._shells, dms.shape, self._monomials.shape[1]
        wide = np.zeros((stack * n, width + -width % HEIGHT))
        wide[:, :width] = dms.reshape(-1, n) @ self._monomials
        tiled = np.ascontiguousarray(wide.reshape(stack, n, -1, HEIGHT).swapaxes(1, 2))
        squares = np.add.reduceat(
            np.einsum("stik,stik->sti", tiled, tiled), shells.functions[:-1], 2
        )
        size = np.ascontiguousarray(np.sqrt(squares.max(axis=0)), np.float32)
        largest = max(float(size.max()), 1e-100)
        spread = size.sum(axis=0, dtype=float)
        negligible = negligible_product(budget, largest, spread)
        cutoff, pairs = 64.0 ** math.floor(math.log(negligible / 8, 64)), self._pairs
        if pairs is None or pairs[0] != cutoff:
            self._pairs = pairs = cutoff, find_pairs(shells, cutoff)
        limits = Limits(size, largest, 0.0, 0.0, budget.element, negligible)
        variables = 1 + 3 * for_forces
        job, tasks = self._job(self._batches, np.empty((0, 0, 0)), variables, limits, False)
        routines, tables = pair_routines(shells.l, for_forces), make_tables(2 * HIGHEST_L + 1)
        fits_single = 1e-12 < largest < min(1e8, 1e20 * budget.element)
        sweep = Sweep(
            pairs=pairs[1],
            routines=routines,
            tables=tables,
            operator=operator,
            dm=tiled,
            size=size,
            spread=spread,
            budget=budget,
            for_forces=for_forces,
            single=_SINGLE if fits_single else 0.0,
        )
        self._driver.integrate(sums := Sums(job, tasks, sweep, self._atoms))
        self.integrated = int(sums.integrated.sum())
        k = sums.k.swapaxes(1, 2).reshape(stack * n, -1)[:, :width] @ self._monomials.T
        return k.reshape(stack, n, n), sums


def _height(operator: Operator) -> float:
    """The operator is at most this many times 1/r."""
    return max(abs(operator.full), abs(operator.full + operator.attenuated))
