"""The energy of a pair wavefunction and its derivatives (Das and Basu-Ghose, Eqs. 2, 25, 29).

    E = tr D (h + J[D]/2 - K[D]/4) - tr Ds K[Ds]/4 + Σ_bonds Σ λ_klmn (kl|mn)

D is the density and Ds that of the open shells. Different pairs meet only through their mean
fields, so one Fock build serves all of them, and each needs J of its own three products besides.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gvfmm.fragments import pairs
from gvfmm.fragments.ansatz import CLOSED, OPEN, Ansatz, State
from gvfmm.fragments.arrays import Floats
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class Evaluation:
    """What one pass over the supermatrix tells about a state."""

    energy: float
    fock: Floats  # (functions, functions): h + J - K/2
    gradient: Floats  # (functions, orbitals): ∂E/∂c_i = 2 (F_i c_i + f_i) of Eq. 22
    secular: Floats  # (bonds, 3, 3): Eq. 14


def occupations(ansatz: Ansatz, coefficients: Floats) -> Floats:
    """The one-particle density matrix over the orbitals."""
    matrix = np.diag(np.where(ansatz.kind == CLOSED, 2.0, 1.0))
    matrix[ansatz.pairs[:, :, None], ansatz.pairs[:, None, :]] = pairs.density(coefficients)
    return matrix


def evaluate(hamiltonian: Hamiltonian, ansatz: Ansatz, state: State) -> Evaluation:
    """Energy, Fock matrix, orbital gradient and secular matrices."""
    blocks, orbitals = hamiltonian.blocks, state.orbitals
    weighted = orbitals @ occupations(ansatz, state.coefficients)
    single, phi = orbitals[:, ansatz.kind == OPEN], orbitals[:, ansatz.pairs]
    dms = np.array([weighted @ orbitals.T] + ([single @ single.T] if single.size else []))

    j, k, pair_j = hamiltonian.get_jk(dms, _products(blocks, phi))
    fock = hamiltonian.core + j - k[0] / 2
    energy = hamiltonian.constant + np.vdot(dms[0], hamiltonian.core + fock) / 2
    gradient = 2 * fock @ weighted
    if single.size:
        energy -= np.vdot(dms[1], k[1]) / 4
        gradient[:, ansatz.kind == OPEN] -= k[1] @ single

    half = _half_transformed(blocks, pair_j, phi)
    eri = np.einsum("pbk,pblmn->bklmn", phi, half)
    weights = pairs.cumulant(state.coefficients)
    energy += np.vdot(weights, eri)
    gradient[:, ansatz.pairs] += 4 * np.einsum("bklmn,pblmn->pbk", weights, half)
    pair_fock = np.einsum("pbk,pbl->bkl", phi, np.tensordot(fock, phi, 1))
    secular = pairs.secular_matrix(state.coefficients, pair_fock, eri)
    return Evaluation(float(energy), fock, gradient, secular)


def _products(blocks: Blocks, phi: Floats) -> Floats:
    """D1, D12 and D2 of Eq. 25 for every bond, packed as (products, 3 × bonds)."""
    (p1, p2), (q1, q2) = phi.transpose(2, 0, 1)[:, blocks.p], phi.transpose(2, 0, 1)[:, blocks.q]
    return np.hstack([p1 * q1, (p1 * q2 + p2 * q1) / 2, p2 * q2])


def _half_transformed(blocks: Blocks, pair_j: Floats, phi: Floats) -> Floats:
    """(p l|m n) for every function p and l, m, n in one bond: (functions, bonds, 2, 2, 2)."""
    (n, bonds, _), products = phi.shape, np.arange(len(blocks.p))
    pair_j = pair_j.reshape(len(products), 3, bonds)
    half = np.zeros((2, n, 3 * bonds))
    for here, there in (blocks.p, blocks.q), (blocks.q, blocks.p):
        collect = sparse.csr_array((blocks.weight / 2, (here, products)), (n, len(products)))
        for l in range(2):
            half[l] += collect @ (pair_j * phi[there, None, :, l]).reshape(len(products), -1)
    return half.reshape(2, n, 3, bonds).transpose(1, 3, 0, 2)[..., [[0, 1], [1, 2]]]
