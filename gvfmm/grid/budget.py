"""From `tol` and a density to the limits on what is left out."""

import math

from gvfmm.grid.staircase import Limits
from gvfmm.machine.arrays import Floats

WEAKEST = 0.05  # hartree: in the tails, gradient corrections fall more slowly than ρ^⅓

# Functionals keep to Lieb and Oxford's −E ≤ 1.68 ∫ρ^(4/3), whose potential is this times ρ^⅓.
_STRONGEST = 1.68 * 4 / 3
_META = 10.0  # a margin, not a bound: ∂e/∂τ has none where τ → 0, as at a nucleus with s shells
_PAIR = 0.03  # of `tol`: an element of the potential loses a term in some tens of batches
_RESPONSE_NEGLIGIBLE = 1e-4  # of `tol`: a kernel may magnify a lost electron a thousand times


def ground_limits(size: Floats, largest: float, variables: int, batches: int, tol: float) -> Limits:
    """`size` has the norms of the density matrix's blocks, of which `largest` is the largest."""
    energy = tol / (_STRONGEST * (_META if variables == 5 else 1)) / max(batches, 1)
    pair = _PAIR * tol * 8 / _scale(largest)
    return Limits(size, largest, energy, tol, pair, min(pair, energy / _scale(largest)) / 2)


def response_limits(size: Floats, largest: float, tol: float) -> Limits:
    """The same for trial densities, which have no energy."""
    negligible = _RESPONSE_NEGLIGIBLE * tol / _scale(largest)
    return Limits(size, largest, math.inf, math.inf, _PAIR * tol, negligible)


def _scale(largest: float) -> float:
    """In coarse steps, so that the lists last from one cycle to the next."""
    return 8.0 ** math.ceil(math.log(max(largest, 8), 8))
