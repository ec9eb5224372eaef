"""Starting orbitals, each fragment's from its own functions in the field of free atoms."""

import numpy as np
from pyscf import gto, scf

from gvfmm.fragments.ansatz import BOND, Ansatz, State
from gvfmm.fragments.arrays import Floats
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.orthogonal import orthonormal_basis

# A bond's orbital is the one most like an s Gaussian this far (bohr) towards the other atom, or
# midway if that is nearer. The exponent gives it the size of a bond.
PROBE_DISTANCE, PROBE_EXPONENT = 1.5, 0.6
# Hartree per electron. It puts what free atoms occupy first, such as 3d before 4p in iron.
LEVEL_SHIFT = 1.0
# Close to a doubly occupied bonding orbital, with some weight moved to the covalent term.
COEFFICIENTS = np.array([0.4, np.sqrt(0.68), 0.4])


def initial_state(hamiltonian: Hamiltonian, ansatz: Ansatz) -> State:
    """The lowest orbitals of each fragment, split into hybrids for its bonds and the rest."""
    blocks = hamiltonian.blocks
    atoms = np.asarray(scf.hf.init_guess_by_minao(blocks.mol))
    j, k, _ = hamiltonian.get_jk(atoms[None])
    fock = hamiltonian.core + j - k[0] / 2
    raw = np.zeros((len(fock), len(ansatz.kind)))
    probes = np.zeros_like(raw)
    if ansatz.bonds:
        probes[:, ansatz.kind == BOND] = _probes(blocks.mol, ansatz)
    for a, functions in enumerate(blocks.functions):
        own, mine = np.ix_(functions, functions), np.flatnonzero(ansatz.fragment == a)
        ends = mine[ansatz.kind[mine] == BOND]
        overlap = blocks.overlap[own]
        shifted = fock[own] - LEVEL_SHIFT * overlap @ atoms[own] @ overlap
        space = _by_energy(orthonormal_basis(overlap), shifted)[:, : len(mine)]
        space = _by_energy(space, fock[own])
        levels = (space * (fock[own] @ space)).sum(axis=0)
        valence = 1 / (1 + (levels[-1:] - levels) ** 2)  # Keeps the core out of the hybrids.
        left, _, right = np.linalg.svd((valence * space).T @ probes[np.ix_(functions, ends)])
        hybrids = space @ left[:, : len(ends)] @ right
        others = _by_energy(space @ left[:, len(ends) :], fock[own])
        raw[np.ix_(functions, mine)] = np.hstack([others, hybrids])
    return State(hamiltonian.orthonormalised(raw), np.tile(COEFFICIENTS, (len(ansatz.bonds), 1)))


def _by_energy(space: Floats, fock: Floats) -> Floats:
    return space @ np.linalg.eigh(space.T @ fock @ space)[1]


def _probes(mol: gto.Mole, ansatz: Ansatz) -> Floats:
    """The overlap of every function with a probe at each end of each bond."""
    ends = mol.atom_coords()[np.array(ansatz.bonds)]
    along = ends[:, ::-1] - ends
    fraction = np.minimum(0.5, PROBE_DISTANCE / np.linalg.norm(along, axis=2, keepdims=True))
    points = (ends + fraction * along).reshape(-1, 3)
    probes = gto.fakemol_for_charges(points, PROBE_EXPONENT)
    probes.cart = mol.cart
    return gto.intor_cross("int1e_ovlp", mol, probes)
