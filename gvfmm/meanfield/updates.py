"""J or K along the iterations of an SCF, with noise that falls as the iterations converge.

The engine's error jumps as the density changes, and an SCF cannot converge below those jumps. So
once the steps Δ = D − D₀ are small, J and its energy are carried forward from the last density:

    J = J₀ + J[Δ]        E = E₀ + tr Δ (J₀ + ½ J[Δ])

with an error in J[Δ] that shrinks with Δ. In this form of E every new error is multiplied by Δ; in
PySCF's ½ tr D J it would meet the whole density.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from scipy.linalg import eigvalsh

Build = Callable[[NDArray, float], NDArray]  # the matrix of a density, to within this error

SMALL_STEP = 0.3  # Frobenius norm; after a larger step J is built from the whole density
PORTION_OF_A_STEP = 1 / 8  # the most of the allowed error that one update may use up
ERROR_PER_STEP = 1e-5  # hartree for a step of norm 1: small even after the overlap amplifies it
ERROR_PER_EIGENVALUE = 1e-2  # hartree, times the overlap's least eigenvalue
ALWAYS_ENOUGH = 1e-8  # that error at 1e-6, below which PySCF drops an eigenvector of the overlap
# The coarse operator's J and K. Their errors add up, and each new anchor takes them away.
ROUGHEST = 1e-3  # hartree, in one build
ROUGH_PER_STEP = 5e-5  # for a step of norm 1: about as good as the coarse grid
NEARLY_DEPENDENT = 5e-5  # a least eigenvalue under which that falls with it, lest noise grow
ROUGH_PER_EIGENVALUE = 1.0  # hartree, times the overlap's least eigenvalue


@dataclass(frozen=True)
class Iterate:
    """A density, with what the next iteration needs of it."""

    dm: NDArray
    vj: NDArray
    energy: float
    allowed: float  # the error allowed in a whole J, and again in all its updates together
    spent: float = 0.0  # by the updates so far

    def after(self, dm: NDArray, step: NDArray, change: NDArray, error: float) -> "Iterate":
        """The iterate of `dm`, one `step` on, whose J is `change` to within `error`."""
        energy = self.energy + _trace(step, self.vj) + _trace(step, change) / 2
        return Iterate(dm, self.vj + change, energy, self.allowed, self.spent + error)

    def consistent_j(self) -> NDArray:
        """J, scaled in its last digits so that ½ tr D J is `energy`."""
        trace = _trace(self.dm, self.vj) / 2
        drift = self.energy - trace
        return self.vj * (1 + drift / trace if abs(drift) < 1e-3 * abs(trace) else 1)


def next_iterate(build: Build, allowed: float, dm: NDArray, last: Iterate | None) -> Iterate:
    """For a real density `dm`, or one for each spin. `allowed` is in hartree."""
    if last is not None:
        step = dm - last.dm
        error = _error_of_update(np.sqrt(_trace(step, step)), allowed, last.spent)
        if error is not None:
            return last.after(dm, step, build(step, error), error) if error else last
    return _afresh(build, dm, allowed)


def _error_of_update(size: float, allowed: float, spent: float) -> float | None:
    """The error that an update by a step of this norm may have; None if it is to start afresh."""
    error = min(PORTION_OF_A_STEP * allowed, ERROR_PER_STEP * size)
    return error if not error or (size < SMALL_STEP and spent + error <= allowed) else None


def next_rough_iterate(
    build: Build, tol: float, dm: NDArray, last: Iterate | None, least_eigenvalue: float
) -> Iterate:
    """The same for the coarse operator: always an update, with an error in step with its size."""
    allowed = max(tol, min(ROUGHEST, ROUGH_PER_EIGENVALUE * least_eigenvalue))
    if last is None:
        return _afresh(build, dm, allowed)
    step = dm - last.dm
    per_step = ROUGH_PER_STEP * min(least_eigenvalue / NEARLY_DEPENDENT, 1.0)
    error = min(allowed, per_step * np.sqrt(_trace(step, step)))
    return last.after(dm, step, build(step, error), error) if error else last


def _afresh(build: Build, dm: NDArray, allowed: float) -> Iterate:
    vj = build(dm, allowed)
    return Iterate(dm, vj, _trace(dm, vj) / 2, allowed)


@dataclass(frozen=True)
class Carried:
    """The argument and value of a linear map, and the error that its updates have used up."""

    given: NDArray
    value: NDArray
    spent: float = 0.0


def carried(
    build: Callable[[NDArray], NDArray], given: NDArray, tol: float, last: Carried | None
) -> Carried:
    """`next_iterate` for any linear map that `build` computes to within `tol`, with no energy."""
    if last is not None:
        error = _error_of_update(float(np.linalg.norm(step := given - last.given)), tol, last.spent)
        if error == 0:
            return last
        if error is not None:
            change = build(step * (tol / error)) * (error / tol)
            return Carried(given, last.value + change, last.spent + error)
    return Carried(given, build(given))


def allowed_error(mol: gto.Mole, tol: float) -> float:
    """An error in J reaches the orbital energies divided by the overlap's least eigenvalue."""
    if tol <= ALWAYS_ENOUGH:
        return tol
    least = eigvalsh(mol.intor_symmetric("int1e_ovlp"), subset_by_index=(0, 0))[0]
    return float(np.clip(ERROR_PER_EIGENVALUE * least, ALWAYS_ENOUGH, tol))


def _trace(a: NDArray, b: NDArray) -> float:
    return float(np.einsum("...j,...j->...", a, b).sum())
