"""The orbitals' response to many static perturbations, by few products with the fine operator.

A perturbation changes the occupied orbitals c by C d, where C has all orbitals. The overlap fixes
the occupied rows of d, and the others must cancel those of the residual

    r = b + gaps d + Cᵀ G[C d cᵀ + c dᵀ Cᵀ] c

The coarse operator solves for d in a space that all perturbations share, with the model as the
preconditioner. One fine product then gives the true r. The Hessian is stationary in d, so it is
wrong only by the square of what is left, and most of that square is known as well.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gvfmm.gaussians.moving import Occupied
from gvfmm.machine.arrays import Floats
from gvfmm.machine.cores import limited_blas
from gvfmm.machine.threads import Share, in_pieces, interruptibly
from gvfmm.solver.descent import LEAST_GAP, conjugate_gradients
from gvfmm.solver.excitations import MATRICES_PER_TRIAL
from gvfmm.solver.model import Coupling, Space
from gvfmm.solver.subspace import Subspace
from gvfmm.terms import Channel, Term
from gvfmm.terms.coarsening import least_eigenvalue
from gvfmm.terms.functional import XC

MOST_CYCLES = 60  # of the coarse operator, in all; three are the rule
MOST_ROUNDS = 8  # of fine products; one is the rule
MOST_IN_A_STACK = 48  # trial densities; more would leave the cache
SOLVED = 0.3  # of the limit, what the coarse operator's own residual may leave
GAIN = 0.005  # about what a step by the model leaves of r·(A + B)⁻¹ r. The last needs no product
OF_XC = 0.3  # times the error of an element: the functional's screening comes nearest to its limit
WELL_CONDITIONED = 1e-4  # the overlap's least eigenvalue, under which all errors fall as its root
ROUGH = 1e-3  # hartree: the error of an element of a coarse matrix, for a trial of norm 1


class Solution(NamedTuple):
    """Each is (perturbations, orbitals, o)."""

    change: Floats  # d
    residual: Floats  # r, of the fine operator
    rest: Floats  # an estimate of what d still lacks


class NotConverged(RuntimeError):
    def __init__(self) -> None:
        super().__init__(
            "the response equations do not converge: test the SCF for stability, "
            "and converge it more tightly"
        )


class Perturbed:
    """For a closed shell's one space, or for two spins. `levels` has each one's, occupied first.

    The `model` should use one thread, since each of the `threads` applies it to other vectors.
    """

    def __init__(
        self,
        spaces: Sequence[Space],
        levels: Sequence[Floats],
        model: Coupling | None,
        threads: int,
    ) -> None:
        ends = np.cumsum([0, *(space.occupied.shape[1] for space in spaces)]).tolist()
        columns = math.sqrt(2 / len(spaces)) * np.hstack([space.occupied for space in spaces])
        self.occupied = Occupied(columns, tuple(map(slice, ends[:-1], ends[1:])))
        self.orbitals = [np.hstack([space.occupied, space.empty]) for space in spaces]
        self.conditioning = min(math.sqrt(least_eigenvalue(self.orbitals[0]) / WELL_CONDITIONED), 1)
        self.levels = np.concatenate([space.levels for space in spaces])
        self.gaps = np.hstack(
            [np.subtract.outer(own, s.levels) for own, s in zip(levels, spaces, strict=True)]
        )
        self.model, self.threads = model, threads
        # The places of the amplitudes, in the model's order, within a flat array (orbitals, o)
        places = np.arange(self.gaps.size).reshape(self.gaps.shape)
        self.free = np.concatenate(
            [places[own.stop - own.start :, own].ravel() for own in self.occupied.spins]
        )
        self.diagonal = np.abs(self.gaps.ravel()[self.free]).clip(LEAST_GAP)

    def in_orbitals(self, slopes: Floats) -> Floats:
        """Cᵀ times arrays (..., n, o)."""
        spins = zip(self.orbitals, self.occupied.spins, strict=True)
        return np.concatenate([every.T @ slopes[..., own] for every, own in spins], axis=-1)

    def solve(
        self,
        right: Floats,
        overlaps: Floats,
        fine: Sequence[Term],
        coarse: Sequence[Term],
        errors: tuple[float, float],
        report: Callable[[str], None],
    ) -> Solution:
        """For these b and Cᵀ S^x c.

        `errors` are that of an element of a fine matrix, and the limit on any 2 r·(A + B)⁻¹ r.
        """
        element, limit = errors
        change = -overlaps / 2
        self._flat(change)[:, self.free] = 0
        search = _Search(self, coarse, SOLVED * limit, report)
        residual = right + self._product(coarse, change, ROUGH)
        self._flat(change)[:, self.free] = search.solve(self._flat(residual)[:, self.free])
        report(f"fine products for {len(right)} perturbations")
        residual = right + self._product(fine, change, element)
        for _ in range(MOST_ROUNDS):
            left, rest = self._flat(residual)[:, self.free], np.zeros(change.shape)
            self._flat(rest)[:, self.free] = search.estimate(left)
            sizes = 2 * np.abs(np.einsum("kpi,kpi->k", residual, rest))
            if not len(unsolved := np.flatnonzero(sizes > limit)):
                return Solution(change, residual, rest)
            step = self.whole(search.solve(left[unsolved]))
            report(f"fine products for {len(unsolved)} corrections")
            change[unsolved] += step
            residual[unsolved] += self._product(fine, step, element)
        raise NotConverged

    def whole(self, amplitudes: Floats) -> Floats:
        """(perturbations, orbitals, o), with zeros in the occupied rows."""
        changes = np.zeros((len(amplitudes), *self.gaps.shape))
        self._flat(changes)[:, self.free] = amplitudes
        return changes

    def times(self, terms: Sequence[Term], amplitudes: Floats, error: float) -> Floats:
        """(A + B) times each."""
        return self._flat(self._product(terms, self.whole(amplitudes), error))[:, self.free]

    def precondition(self, residuals: Floats) -> Floats:
        """A rough (A + B)⁻¹ r for each: by the model where it is positive, or else by the gaps."""
        model, steps = self.model, residuals / self.diagonal
        if model is None:
            return steps

        def solve(share: Share) -> None:
            given = self.diagonal, residuals[share.rank]
            found = conjugate_gradients(lambda x: self.diagonal * x + model(x, sign=1), *given)
            if found is not None:
                steps[share.rank] = found

        with limited_blas(1):
            interruptibly(in_pieces, self.threads, solve, len(residuals))
        return steps

    def _product(self, terms: Sequence[Term], changes: Floats, error: float) -> Floats:
        """gaps d + Cᵀ G c."""
        occupied, dms = self.occupied, self.occupied.dms
        is_open = len(dms) == 2
        ground, channel = dms if is_open else dms[0], Channel(hermi=1)
        error *= self.conditioning
        parts = [t.response(ground, channel, error * (OF_XC if t.name == XC else 1)) for t in terms]
        fitting = terms[0].system.memory / (2 * MATRICES_PER_TRIAL * dms.nbytes)
        step = int(np.clip(fitting, 1, MOST_IN_A_STACK))
        products = self.gaps * changes
        for first in range(0, len(changes), step):
            some = slice(first, first + step)
            spins = zip(self.orbitals, occupied.spins, strict=True)
            trials = np.array(
                [every @ changes[some, :, own] @ occupied.columns[:, own].T for every, own in spins]
            )
            trials += trials.swapaxes(-1, -2)
            total = np.zeros(trials.shape)
            for respond in filter(None, parts):
                total += respond(trials if is_open else trials[0])
            products[some] += self.in_orbitals(occupied.times(total))
        return products

    @staticmethod
    def _flat(arrays: Floats) -> Floats:
        return arrays.reshape(len(arrays), -1)


class _Search:
    """Galerkin's method for the coarse operator."""

    def __init__(
        self,
        equations: Perturbed,
        terms: Sequence[Term],
        limit: float,
        report: Callable[[str], None],
    ) -> None:
        self.equations, self.terms, self.limit, self.report = equations, terms, limit, report
        self.space = Subspace(len(equations.free), signs=None)
        self.cycles = 0
        self.is_wary = False  # once the fine operator has found fault with a solution

    def solve(self, residuals: Floats) -> Floats:
        """The amplitudes that cancel these."""
        equations = self.equations
        while True:
            amplitudes, left = self.space.cancel(residuals)
            sizes = 2 * (left**2 / equations.diagonal).sum(axis=1)
            steps = left / equations.diagonal
            steps[sizes > self.limit] = equations.precondition(left[sizes > self.limit])
            gain = 1.0 if self.is_wary or equations.model is None else GAIN
            if not len(needed := steps[gain * sizes > self.limit]):
                self.is_wary = True
                return amplitudes - steps
            self.cycles += 1
            if self.cycles > MOST_CYCLES:
                raise NotConverged
            self.report(f"coarse products for {len(needed)}, residual {sizes.max():.1e}")
            error = ROUGH / float(np.clip(np.linalg.norm(needed, axis=1).max(), 1, 10))
            if not self.space.extend(needed, partial(equations.times, self.terms, error=error)):
                return amplitudes  # what is left is the products' noise

    def estimate(self, residuals: Floats) -> Floats:
        """The same without new products."""
        amplitudes, left = self.space.cancel(residuals)
        return amplitudes - left / self.equations.diagonal
