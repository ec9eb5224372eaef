"""Cheap orbitals for the cycles of a large SCF, which need only the occupied space.

Once the levels have settled, a pseudo-diagonalisation (Stewart, Császár and Pulay, 1982) rotates
the last orbitals by first-order perturbation theory:

    C_i ← C_i − Σ_a C_a F_ai / (ε_a − ε_i)

The occupied block is diagonalised, and the empty levels ε_a are those of the last diagonalisation.
Far from convergence that one is in single precision. Either way all orbitals, the empty ones too,
are orthonormal in double precision: callbacks and checkpoints get them in every cycle.
"""

import math

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

FEWEST_ORBITALS = 400  # below it a diagonalisation is a small part of a cycle
DRIFT = 0.25  # of the gap: how far the occupied levels may move before the empty ones are renewed
LARGEST_TURN = 0.2  # the sum of an orbital's rotations since the last diagonalisation, in radians
FAR = 0.05  # the orbital gradient, in hartree, above which single precision is enough
SINGLE_EIGENVALUE = 1e-5  # the overlap's least, below which it never is


class Rotations:
    """Stands in for a diagonalisation, where the lowest `occupied` of each spin are filled."""

    def __init__(self, x: NDArray, least_eigenvalue: float, occupied: tuple[int, ...]) -> None:
        self.x = x
        self.allows_single = least_eigenvalue > SINGLE_EIGENVALUE
        self.spins = [Spin(count) for count in occupied]

    def eig(self, fock: NDArray, gradient: float) -> tuple[NDArray, NDArray]:
        """Levels and orbitals, shaped as PySCF's, given the norm of the last orbital gradient."""
        single = self.allows_single and gradient > FAR
        focks = np.asarray_chkfinite(fock).reshape(-1, *np.shape(fock)[-2:])
        for spin, f in zip(self.spins, focks, strict=True):
            if not spin.rotate(f):
                spin.diagonalise(f, self.x, np.float32 if single else np.float64)
        levels = np.array([spin.levels for spin in self.spins])
        orbitals = np.array([spin.orbitals for spin in self.spins])
        return (levels, orbitals) if np.ndim(fock) == 3 else (levels[0], orbitals[0])


class Spin:
    """The orbitals of one spin, the lowest `count` of them occupied."""

    def __init__(self, count: int) -> None:
        self.count, self.turned = count, math.inf

    def diagonalise(self, fock: NDArray, x: NDArray, precision: type) -> None:
        rounded: NDArray = x.astype(precision, copy=False)
        h = rounded.T @ fock.astype(precision, copy=False) @ rounded
        if precision is np.float64:
            levels, vectors = np.linalg.eigh(h)
        else:  # NumPy would convert to double precision
            levels, single = scipy.linalg.eigh(h.T, overwrite_a=True, driver="evd")
            vectors = _orthonormal(single)
        self.levels = self.reference = levels.astype(float)
        self.orbitals, self.turned = x @ vectors, 0.0

    def rotate(self, fock: NDArray) -> bool:
        """False, with nothing changed, if perturbation theory cannot be trusted."""
        if self.turned > LARGEST_TURN:
            return False
        count, reference = self.count, self.reference
        occupied, empty = np.hsplit(self.orbitals, [count])
        product = fock @ occupied
        levels, mixing = np.linalg.eigh(occupied.T @ product)
        gap = reference[count] - reference[count - 1]
        if not np.abs(levels - reference[:count]).max() < DRIFT * gap:
            return False
        angles = empty.T @ product @ mixing / (levels - reference[count:, None])
        turned = self.turned + np.linalg.norm(angles, axis=0).max()
        if turned > LARGEST_TURN:
            return False
        self.levels, self.turned = np.append(levels, reference[count:]), turned
        self.orbitals = turn(occupied @ mixing, empty, angles)
        return True


def turn(occupied: NDArray, empty: NDArray, angles: NDArray) -> NDArray:
    """Side by side, (O + V A)(1 + AᵀA)^−½ and (V − O Aᵀ)(1 + A Aᵀ)^−½, which is a unitary map.

    Both roots follow from the eigenvectors of AᵀA, which is only as large as O is wide.
    """
    squares, axes = np.linalg.eigh(angles.T @ angles)
    cosines = 1 / np.sqrt(1 + squares)
    root, rest = ((axes * f) @ axes.T for f in (cosines, cosines**2 / (1 + cosines)))
    step, kept = empty @ angles, occupied @ root
    return np.hstack([kept + step @ root, empty - (kept + step @ rest) @ angles.T])


def _orthonormal(single: NDArray) -> NDArray:
    """One step of Newton and Schulz squares the error of eigenvectors in single precision."""
    vectors = single.astype(float)
    error = vectors.T @ vectors
    error[np.diag_indices(len(error))] -= 1
    return vectors - single @ (error.astype(single.dtype) / 2)
