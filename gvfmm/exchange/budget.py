"""From `tol` to what one batch may leave out.

An element of K has a limited number of terms, so a limit on each term controls it. The energy has
terms from every batch, and they can all have one sign. So each batch gets an equal part of the
energy's error, and the bounds of what it leaves out must add up to less than that part.
"""

import math
from typing import NamedTuple

from gvfmm.machine.arrays import Floats

# All from measurement, on densities whose terms have one sign. Times `tol`, the limit on one term
# of an element: for K itself, for the forces, which need K for the fit, and for a Hessian.
_ELEMENT, _ELEMENT_FOR_FORCES, _ELEMENT_FOR_HESSIAN = 3e-3, 5e-3, 3e-2
# Times a batch's part of the energy's error: for the pairs, for F, for K, and for one product of
# two functions that the batch never lists. The pairs' bounds are the only ones that are nearly met.
_PAIRS, _F, _K, _UNLISTED = 0.5, 1.0, 0.3, 3.0
_PAIRS_FOR_FORCES, _F_FOR_FORCES, _K_FOR_FORCES = 6.0, 4.0, 0.3
_FIRST_TERM = 5e-4  # about one over the number of terms that lie near a batch's limit
_FIRST_TERM_BY_ATOM = 0.03  # or the atoms whose pairs come first would get most of the error
_FEWEST_BATCHES = 8  # for each atom, as on the coarsest grids. Fewer do not get larger parts
# What a task's screening may add, as parts of `Budget.pairs` and `Budget.f`. These two are bounds.
UNLISTED_PAIRS = 0.05  # for the pairs that it does not list
FAINT_TILES = 0.1  # for the errors of F in the tiles where G is known to be small
_FIT = 0.01  # of the energy's error, for one product of blocks in each block of the overlap fit


class Budget(NamedTuple):
    """In hartree, for the operator 1/r. The energy is here tr D K of one matrix."""

    element: float  # a term of an element of K may be left out under this
    in_pairs: float  # the same for the products of primitives; infinite if only the energy counts
    pairs: float  # the bounds on the energy of the products left out may add up to this
    first_term: float  # the part of `pairs` that one product may take while none is spent
    f: float  # for the energy of the terms left out of F = φ D
    k: float  # and of those left out of K = Σ w φ G
    unlisted: float  # for that of one product of two functions that is never formed


def for_matrices(element_tol: float, energy_tol: float, batches: int) -> Budget:
    """For these errors in an element of K, and in tr D K."""
    part = energy_tol / max(batches, 1)
    return Budget(
        element=_ELEMENT * element_tol,
        in_pairs=_ELEMENT * element_tol,
        pairs=_PAIRS * part,
        first_term=_FIRST_TERM,
        f=_F * part,
        k=_K * part,
        unlisted=_UNLISTED * part,
    )


def for_gradient(tol: float, batches: int, atoms: int) -> Budget:
    """For 10 `tol` per bohr on each atom: the batches of one atom share a budget."""
    part = tol / max(batches / atoms, _FEWEST_BATCHES)
    return Budget(
        element=_ELEMENT_FOR_FORCES * tol,
        in_pairs=math.inf,
        pairs=_PAIRS_FOR_FORCES * part,
        first_term=min(_FIRST_TERM, _FIRST_TERM_BY_ATOM / atoms),
        f=_F_FOR_FORCES * part,
        k=_K_FOR_FORCES * part,
        unlisted=part,
    )


def for_hessian(tol: float, batches: int, atoms: int) -> Budget:
    """A derivative of G meets a derivative of F, and is an element of a derivative matrix too."""
    element = _ELEMENT_FOR_HESSIAN * tol
    return for_gradient(tol, batches, atoms)._replace(element=element, in_pairs=element)


def negligible_product(budget: Budget, largest: float, spread: Floats) -> float:
    """Of two functions' norms, for a matrix with this `largest` block and `Sweep.spread`.

    It changes in steps, so that the lists last from one cycle to the next.
    """
    widest = max(float(spread.max()), largest)
    product = min(budget.element / largest, budget.unlisted / widest**2, 1e-3)
    return 8.0 ** math.floor(math.log(product, 8))


def negligible_in_fit(element_tol: float, energy_tol: float, density_blocks: Floats) -> float:
    """The norm of an error in one block of Q D or of Qᵀ K₀, given those of D's blocks.

    In the energy such an error meets the same block of D, or of K, which is about as large.
    """
    for_energy = _FIT * energy_tol / max(float(density_blocks.sum()), 1e-100)
    return min(_ELEMENT * element_tol, for_energy)
