"""When a potential is updated from the change in the density, and how accurately.

The error of a screened sum jumps as the density changes, and an SCF cannot converge below those
jumps. An update's error can shrink with its step, so the noise falls as the iterations converge.
"""

from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy.linalg import eigvalsh

from gvfmm.terms.term import Tolerance

SMALL_STEP = 0.3  # Frobenius norm; after a larger step the whole density is used
PORTION_OF_A_STEP = 1 / 8  # the most of the allowed error that one update may use up
ERROR_PER_STEP = 1e-5  # hartree for a step of norm 1: small even after the overlap amplifies it
ERROR_PER_EIGENVALUE = 1e-2  # hartree, times the overlap's least eigenvalue
ALWAYS_ENOUGH = 1e-8  # that error at 1e-6, below which PySCF drops an eigenvector of the overlap

ROUGHEST = 1e-3  # hartree, in one build
ROUGH_PER_STEP = 5e-5  # for a step of norm 1: about as good as the coarse grid
NEARLY_DEPENDENT = 5e-5  # a least eigenvalue under which that falls with it, lest noise grow
ROUGH_PER_EIGENVALUE = 1.0  # hartree, times the overlap's least eigenvalue


class Updates:
    """Only small steps are updates. All of them together may add the `error` once more."""

    def of_whole(self, error: Tolerance) -> Tolerance:
        """The error of a build from the whole density."""
        return error

    def of_step(self, size: float, error: Tolerance, so_far: float) -> Tolerance | None:
        """The error of an update by a step of this norm; None for a build from the whole."""
        energy, element = (min(PORTION_OF_A_STEP * part, ERROR_PER_STEP * size) for part in error)
        is_small = size < SMALL_STEP and so_far + element <= 2 * error.element
        return Tolerance(energy, element) if is_small else None


class Never(Updates):
    """For a sum that has no noise, and gains nothing from a small density."""

    def of_step(self, size: float, error: Tolerance, so_far: float) -> Tolerance | None:
        return None


class Always(Updates):
    """For exact integrals, which a small density screens better."""

    def of_step(self, size: float, error: Tolerance, so_far: float) -> Tolerance | None:
        return error


@dataclass(frozen=True)
class Rough(Updates):
    """For a coarse form. Its errors add up, and each new anchor takes them away."""

    least_eigenvalue: float  # of the overlap

    def of_whole(self, error: Tolerance) -> Tolerance:
        allowed = max(error.energy, min(ROUGHEST, ROUGH_PER_EIGENVALUE * self.least_eigenvalue))
        return Tolerance(allowed, allowed)

    def of_step(self, size: float, error: Tolerance, so_far: float) -> Tolerance | None:
        per_step = ROUGH_PER_STEP * min(self.least_eigenvalue / NEARLY_DEPENDENT, 1.0)
        allowed = min(self.of_whole(error).element, per_step * size)
        return Tolerance(allowed, allowed)


def allowed_error(mol: gto.Mole, tol: float) -> float:
    """An error in J reaches the orbital energies divided by the overlap's least eigenvalue."""
    if tol <= ALWAYS_ENOUGH:
        return tol
    least = eigvalsh(mol.intor_symmetric("int1e_ovlp"), subset_by_index=(0, 0))[0]
    return float(np.clip(ERROR_PER_EIGENVALUE * least, ALWAYS_ENOUGH, tol))
