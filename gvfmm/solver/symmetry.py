"""Roots of one irreducible representation each, from a solver that knows of none."""

import numpy as np

from gvfmm.machine.arrays import Floats, Ints

LEAST_SPACING = 1e-3  # hartree: a residual over this is about the most that mixes two roots


def purified(
    values: Floats, vectors: Floats, irreps: Ints, signs: Floats, residual: float
) -> Floats:
    """For roots that have converged to this `residual`, given each amplitude's irrep.

    A root stays mixed if that is more than its error, as on a grid that lacks the symmetry.
    """
    vectors = vectors.copy()
    for degenerate in np.split(vectors, 1 + np.flatnonzero(np.diff(values) > residual)):
        mixing = np.linalg.eigh((degenerate * signs * irreps) @ degenerate.T)[1]
        degenerate[:] = mixing.T @ degenerate
    for vector in vectors:
        is_foreign = irreps != np.bincount(irreps, vector**2).argmax()
        if np.linalg.norm(vector[is_foreign]) < min(residual / LEAST_SPACING, 0.1):
            vector[is_foreign] = 0
            vector /= np.sqrt(vector @ (signs * vector))
    return vectors
