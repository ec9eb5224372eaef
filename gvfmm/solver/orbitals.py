"""The overlap's orthogonaliser, by Cholesky, and the Fock matrix's eigenvectors.

Divide and conquer in NumPy's LAPACK is faster than SciPy's default, and SciPy's wheels bring a
second pool of BLAS threads, which spin against NumPy's and ours.
"""

from functools import cached_property

import numpy as np
from pyscf import lib
from pyscf.scf import hf
from scipy.linalg import lapack

from gvfmm.machine.arrays import Floats


class Lowdin:
    """The square roots of an overlap matrix, made when they are first used."""

    def __init__(self, overlap: Floats) -> None:
        self.overlap = overlap

    @cached_property
    def root(self) -> Floats:
        norms, vectors = self._eigenvectors
        return (vectors * np.sqrt(norms.clip(0))) @ vectors.T

    @cached_property
    def inverse_root(self) -> Floats:
        """For an independent basis."""
        norms, vectors = self._eigenvectors
        return (vectors / np.sqrt(norms)) @ vectors.T

    @cached_property
    def _eigenvectors(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.overlap)


def is_independent(overlap: Floats) -> bool:
    """Whether PySCF would keep every eigenvector of this matrix."""
    shifted = np.array(overlap, order="F")
    shifted[np.diag_indices(len(overlap))] -= hf.overlap_zero_eigenvalue_threshold
    return bool(lapack.dpotrf(shifted, clean=False, overwrite_a=True)[1] == 0)


def orthogonaliser(overlap: Floats) -> Floats:
    """X with XᵀSX = 1, for an independent basis."""
    return lapack.dtrtri(np.linalg.cholesky(np.asarray(overlap)).T, overwrite_c=True)[0]


def eigenvectors(fock: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Levels and orbitals in the orthonormal basis `x`, with PySCF's phases."""
    levels, vectors = np.linalg.eigh(np.asarray_chkfinite(x.T @ fock @ x))
    orbitals = np.asarray(x @ vectors)
    largest = orbitals[np.abs(orbitals).argmax(axis=0), np.arange(len(levels))]
    return levels, orbitals * np.sign(largest)


def decoupled(fock: Floats, overlap: Floats, coefficients: Floats, occupations: Floats) -> Floats:
    """`fock` without its elements between orbitals of different occupation."""
    if np.ndim(fock) == 3:
        spins = zip(fock, coefficients, occupations, strict=True)
        return np.array([decoupled(f, overlap, c, filled) for f, c, filled in spins])
    rest = np.asarray(fock)
    for least in np.unique(occupations)[1:]:
        filled = np.asarray(coefficients)[:, occupations >= least]
        product = rest @ filled
        dual = overlap @ filled
        coupling = (product - dual @ (filled.T @ product)) @ dual.T
        rest = rest - coupling - coupling.T
    return lib.tag_array(rest, **getattr(fock, "__dict__", {}))  # ROHF's has each spin's matrix
