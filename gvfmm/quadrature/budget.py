"""From `tol` and a density to the limits on what is left out."""

import math

from gvfmm.machine.arrays import Floats
from gvfmm.quadrature.staircase import Limits

TIGHTER = (1.0, 1e-4, 1e-12)  # than `tol`: a batch whose potential is in doubt goes on to the next

# Functionals keep to Lieb and Oxford's −E ≤ 1.68 ∫ρ^(4/3), whose potential is this times ρ^⅓.
_STRONGEST = 1.68 * 4 / 3
_META = 10.0  # a margin, not a bound: ∂e/∂τ has none where τ → 0, as at a nucleus with s shells
_PAIR = 0.03  # of `tol`: an element of the potential loses a term in some tens of batches


def make_limits(
    size: Floats, largest: float, variables: int, tol: float, batches: int
) -> tuple[Limits, float]:
    """The limits, and the product of two shells' norms that is never needed.

    `size` has the norms of the density matrix's blocks, of which `largest` is the largest.
    """
    # In coarse steps, so that the lists last from one cycle to the next
    scale = 8.0 ** math.ceil(math.log(max(largest, 8), 8))
    energy = tol / (_STRONGEST * (_META if variables == 5 else 1)) / max(batches, 1)
    pair = _PAIR * tol * 8 / scale
    return Limits(size, largest, energy, tol, pair), min(pair, energy / scale) / 2
