"""Overlap fitting, which takes out the part of a grid's error that shows in the overlap matrix.

With the grid's own overlap S_g and P = S_g⁻¹ S, PySCF has two forms. K₀ is the plain sum.
"""

from enum import Enum


class Fit(Enum):
    """Only `ONE_SIDED` is not the derivative of its own energy, ½ tr D K."""

    NONE = "K₀[D]"
    ONE_SIDED = "K₀[P D]"
    SYMMETRIC = "Qᵀ K₀[Q D], with Q = (P + 1) / 2"
