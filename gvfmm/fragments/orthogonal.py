"""Orthogonalisation in the truncated overlap (Das and Basu-Ghose, Eqs. 16-20).

    C = X (Xᵀ S X)^(-1/2)

Of all orthonormal sets Löwdin's is the closest to X, so fragment orbitals stay on their fragments.
"""

import numpy as np

from gvfmm.fragments.arrays import Floats

# Combinations of functions with a smaller squared norm count as linearly dependent.
DEPENDENT = 1e-9
# A combination that truncation leaves less than this fraction of its squared norm is unusable.
INTACT = 0.3


class Lowdin:
    """The orthonormal `orbitals` closest to `raw` (functions, m), with the chain rule."""

    def __init__(self, raw: Floats, overlap: Floats) -> None:
        self._raw, self._dual = raw, overlap @ raw
        values, self._vectors = np.linalg.eigh(raw.T @ self._dual)
        if (values < DEPENDENT).any():
            raise ValueError(
                "the orbitals are linearly dependent: check that no atoms coincide, or use a "
                "smaller overlap_cutoff"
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


def orthonormal_basis(overlap: Floats, least: float = DEPENDENT) -> Floats:
    """Orthonormal combinations of functions, but for those with a squared norm under `least`."""
    values, vectors = np.linalg.eigh(overlap)
    return vectors[:, values > least] / np.sqrt(values[values > least])


class Holes:
    """The combinations of functions whose norm the truncated overlap has all but lost.

    Electrons could pile up in them without limit, so they are taken out of the basis, as linear
    dependences are. Only a coarse cut-off makes any.
    """

    def __init__(self, truncated: Floats, true: Floats) -> None:
        basis = orthonormal_basis(true)
        fractions, vectors = np.linalg.eigh(basis.T @ truncated @ basis)
        self._holes = basis @ vectors[:, fractions < INTACT]
        self._dual = true @ self._holes

    def __len__(self) -> int:
        return self._holes.shape[1]

    def removed_from(self, orbitals: Floats) -> Floats:
        """`orbitals` (functions, m) without their part in the holes."""
        return orbitals - self._holes @ (self._dual.T @ orbitals)
