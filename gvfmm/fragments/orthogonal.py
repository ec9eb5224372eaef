"""Orthogonalisation in the truncated overlap (Das and Basu-Ghose, Eqs. 16-20).

    C = X (Xᵀ S X)^(-1/2)

Of all orthonormal sets Löwdin's is the closest to X, so fragment orbitals stay on their fragments.
"""

import numpy as np

from gvfmm.fragments.arrays import Floats

# Combinations of functions with a smaller squared norm count as linearly dependent.
DEPENDENT = 1e-9


class Lowdin:
    """The orthonormal `orbitals` closest to `raw` (functions, m), with the chain rule."""

    def __init__(self, raw: Floats, overlap: Floats) -> None:
        self._raw, self._dual = raw, overlap @ raw
        values, self._vectors = np.linalg.eigh(raw.T @ self._dual)
        if (values < DEPENDENT).any():
            raise ValueError(
                "the orbitals are linearly dependent: check that no atoms coincide, and that the "
                "bonds of one atom point in different directions"
            )
        self._roots = np.sqrt(values)
        self._transform = (self._vectors / self._roots) @ self._vectors.T
        self.orbitals: Floats = raw @ self._transform

    def pull_back(self, gradient: Floats) -> Floats:
        """The derivative with respect to the raw orbitals, from that for the orthonormal ones."""
        u, roots = self._vectors, self._roots
        inner = u.T @ (self._raw.T @ gradient) @ u
        inner = (inner + inner.T) / (np.outer(roots, roots) * np.add.outer(roots, roots))
        return gradient @ self._transform - self._dual @ (u @ inner @ u.T)


def orthonormal_basis(overlap: Floats) -> Floats:
    """Orthonormal combinations that span the same space as functions with this overlap."""
    values, vectors = np.linalg.eigh(overlap)
    return vectors[:, values > DEPENDENT] / np.sqrt(values[values > DEPENDENT])
