"""The accuracy that an SCF and its forces need, from the limit on the orbital gradient.

`tol` stays the error allowed in the energy. Neither rule asks for less than `tol`, or allows more
than `MOST` times as much, so a tight `tol` still tightens everything.
"""

from gvfmm.terms import Tolerance
from gvfmm.terms.updates import ERROR_PER_EIGENVALUE

# The errors of a matrix's elements reach the gradient's norm magnified, about six times for a
# molecule of 500 functions. So they use up a fiftieth of its limit.
IN_A_MATRIX = 1 / 300
# An SCF that stops at its limit leaves about a fifteenth of that number in the forces. The forces'
# real errors are under a third of what they are allowed.
IN_THE_FORCES = 1 / 30
MOST = 100


def for_cycles(tol: float, gradient_limit: float, least_eigenvalue: float) -> Tolerance:
    """Of a fine potential, given the least eigenvalue of the overlap."""
    element = min(IN_A_MATRIX * gradient_limit, MOST * tol)
    conditioned = ERROR_PER_EIGENVALUE * least_eigenvalue
    return Tolerance(energy=tol, element=max(tol, min(element, conditioned)))


def for_forces(tol: float, gradient_limit: float) -> float:
    """Of each term's gradient."""
    return max(tol, min(IN_THE_FORCES * gradient_limit, MOST * tol))
