"""Pair functions (Das and Basu-Ghose, Eqs. 12-15), for all bonds at once along the first axis.

ψ = a φ1² + b (φ1 φ2)singlet + c φ2² = Σ Γ_kl φk(1) φl(2),    Γ = [[a, b/√2], [b/√2, c]]
"""

import numpy as np

from gvfmm.fragments.arrays import Floats

# Γ of the three configurations.
CONFIGURATIONS = np.array([[[1, 0], [0, 0]], [[0, 0.5**0.5], [0.5**0.5, 0]], [[0, 0], [0, 1]]])


def amplitudes(coefficients: Floats) -> Floats:
    """Γ, shape (bonds, 2, 2)."""
    return np.einsum("bx,xkl->bkl", coefficients, CONFIGURATIONS)


def rotated(coefficients: Floats, rotation: Floats) -> Floats:
    """(a, b, c) of the same pair functions over the orbitals φ @ rotation."""
    gamma = rotation.transpose(0, 2, 1) @ amplitudes(coefficients) @ rotation
    return np.einsum("bkl,xkl->bx", gamma, CONFIGURATIONS)


def density(coefficients: Floats) -> Floats:
    """The one-particle density matrix, 2Γ². Off its diagonal stands √2 b (a + c)."""
    gamma = amplitudes(coefficients)
    return 2 * gamma @ gamma


def cumulant(coefficients: Floats) -> Floats:
    """λ such that Σ λ_klmn (kl|mn) is a pair's repulsion less that of its mean field."""
    gamma, dm = amplitudes(coefficients), density(coefficients)
    weights = (
        np.einsum("bkm,bln->bklmn", gamma, gamma)
        - np.einsum("bkl,bmn->bklmn", dm, dm) / 2
        + np.einsum("bkm,bln->bklmn", dm, dm) / 4
    )
    return (weights + weights.swapaxes(1, 2)) / 2


def secular_matrix(coefficients: Floats, fock: Floats, eri: Floats) -> Floats:
    """H of Eq. 14, shape (bonds, 3, 3), from the whole molecule's Fock matrix over φ1 and φ2."""
    dm = density(coefficients)
    own_field = np.einsum("bklmn,bmn->bkl", eri, dm) - np.einsum("bkmln,bmn->bkl", eri, dm) / 2
    one = np.einsum("xkm,bkl,ylm->bxy", CONFIGURATIONS, fock - own_field, CONFIGURATIONS)
    return 2 * one + np.einsum("xkm,bklmn,yln->bxy", CONFIGURATIONS, eri, CONFIGURATIONS)
