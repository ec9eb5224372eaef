"""How `Adaptive` divides one tolerance among the sources of error.

An element of J collects errors from its surroundings, and the energy from the whole molecule. Each
source sums what it leaves out, for both, and keeps within its portion.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.accuracy.constants import Margins
from gvfmm.engine.accuracy.survey import SIZES, Survey
from gvfmm.engine.particles.basis import Basis

DROPPED, SCREENED, EXPANDED = 0.25, 0.35, 0.4  # the last for the multipoles or the meshes
ROUNDING = 3e-17  # of the survey's bounds: no threshold is set to resolve less than this
GRADIENT = 0.3  # a derivative magnifies the errors of the energy, so its build allows less


class Budget(NamedTuple):
    element: float  # hartree
    energy: float
    potential: float  # a bound on |V|
    largest: float  # a bound on the charge of one product of basis functions
    survey: Survey
    margins: Margins

    @classmethod
    def of(
        cls, survey: Survey, margins: Margins, tol: float, largest: float, energy: float
    ) -> "Budget":
        """`energy` is the energy's tolerance."""
        potential = max(survey.potential(), 1e-6 * tol)
        floor = ROUNDING * potential * survey.weakest
        element, energy = max(tol, floor * largest), max(energy, floor * survey.total)
        return cls(element, energy, potential, largest, survey, margins)

    def portion(self, part: float) -> "Budget":
        return self._replace(element=part * self.element, energy=part * self.energy)

    @property
    def source(self) -> float:
        """The charge that may go missing from the whole density."""
        return min(self.energy / self.potential, self.element / 2 / self.largest)

    @property
    def target(self) -> float:
        """The charge that may go missing from one product of basis functions."""
        return self.element / 2 / self.potential

    def cutoff(self, elements: bool) -> float:
        """The largest power of e that drops no more than it may; `elements` if J is wanted."""
        allowed, (charge, peaks) = self.portion(DROPPED), self.survey.below
        cutoffs = np.exp(-np.arange(SIZES))
        fine = (charge <= allowed.source) & (peaks <= allowed.element / 2 / self.largest)
        fine &= cutoffs <= min(allowed.target if elements else 1.0, 1e-4)
        return float(cutoffs[fine.argmax()]) if fine.any() else 0.0


def largest_product(basis: Basis) -> float:
    """The largest charge of a primitive with itself; 1 for a normalised s function."""
    width = np.sqrt(0.5 / basis.exponent)
    polynomial = (basis.size * width[:, None] ** np.arange(basis.size.shape[1])).max(1)
    return max(float((math.pi**1.5 * width**3 * polynomial**2).max()), 1.0)
