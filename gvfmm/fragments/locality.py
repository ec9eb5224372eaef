"""Putting orbitals back on their fragments, between the steps of an optimisation."""

import numpy as np

from gvfmm.fragments import pairs
from gvfmm.fragments.ansatz import Ansatz, State
from gvfmm.fragments.arrays import Flags
from gvfmm.fragments.hamiltonian import Hamiltonian


def localised(hamiltonian: Hamiltonian, ansatz: Ansatz, state: State, free: Flags) -> State:
    """The same wavefunction, with φ1 and φ2 of each free pair turned onto their own fragments.

    Their rotation only changes (a, b, c), so a convention must fix it: the Mulliken population
    of φ1 on its fragment less that on the other is greatest, and b has the sign of a + c.
    """
    blocks, chosen = hamiltonian.blocks, free[ansatz.pairs].all(axis=1)
    columns = ansatz.pairs[chosen]
    phi = state.orbitals[:, columns]
    side = (blocks.function_owner[:, None, None] == ansatz.fragment[columns]) @ np.array([-1, 1])
    contrast = np.einsum("pbk,pb,pbl->bkl", phi, side, np.tensordot(blocks.overlap, phi, 1))
    rotation = np.linalg.eigh(contrast + contrast.transpose(0, 2, 1))[1]
    a, b, c = pairs.rotated(state.coefficients[chosen], rotation).T
    rotation[b * (a + c) < 0, :, 1] *= -1
    result = State(state.orbitals.copy(), state.coefficients.copy())
    result.orbitals[:, columns] = np.einsum("pbk,bkl->pbl", phi, rotation)
    turned = pairs.rotated(state.coefficients[chosen], rotation)
    result.coefficients[chosen] = turned * np.where(turned[:, 1:2] < 0, -1, 1)
    return result


def confined(hamiltonian: Hamiltonian, ansatz: Ansatz, state: State) -> State:
    """Each orbital cut back to its fragment's basis (Eq. 18), and all orthogonalised again."""
    allowed = hamiltonian.blocks.borrows[ansatz.fragment]
    allowed[ansatz.pairs] = allowed[ansatz.pairs].any(axis=1, keepdims=True)
    return State(hamiltonian.orthonormalised(state.orbitals * allowed.T), state.coefficients)
