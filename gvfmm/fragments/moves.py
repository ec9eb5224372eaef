"""The three levels of optimisation (Das and Basu-Ghose, Eqs. 21-23), as coordinates about a state.

1. (a, b, c) of each bond, along the excited solutions of its secular problem.
2. Rotations among the occupied orbitals of a fragment and of its neighbours (Eq. 21).
3. Mixing with the fragment's virtual orbitals: what is left of its own and borrowed functions
   once all occupied orbitals are projected out through the truncated overlap (Eqs. 22, 23).

Every coordinate is scaled by the root of its estimated curvature, so that minus the gradient is
the Newton-Raphson step of each fragment. For a rotation of orbitals i and j that curvature is

    2 (n_i F_jj + n_j F_ii - ε_ii - ε_jj),    ε the Lagrange multipliers of Eq. 22.
"""

import numpy as np

from gvfmm.fragments.ansatz import BOND, Ansatz, State
from gvfmm.fragments.arrays import Flags, Floats, Ints
from gvfmm.fragments.energy import Evaluation, evaluate, occupations
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.orthogonal import Lowdin, orthonormal_basis

# A combination of a fragment's functions is a virtual orbital if this much of it is unoccupied.
VIRTUAL_SHARE = 0.05
# No estimate of a curvature is trusted below this, in hartree.
FLATTEST = 0.02
# A typical orbital energy: the virtual orbitals diagonalise the curvature of such an orbital.
VALENCE_LEVEL = -0.5


class Moves:
    """The energy as a function of the free coordinates; `state` lies at their origin."""

    def __init__(
        self, hamiltonian: Hamiltonian, ansatz: Ansatz, state: State, at: Evaluation, free: Flags
    ) -> None:
        """`at` is the evaluation of `state`, and `free` marks the orbitals that may change."""
        self.hamiltonian, self.ansatz, self.state, self.free = hamiltonian, ansatz, state, free
        self._bonds = free[ansatz.pairs].any(axis=1)
        levels, roots = np.linalg.eigh(at.secular[self._bonds])
        gaps = np.maximum(2 * (levels[:, 1:] - levels[:, :1]), FLATTEST)
        self._excited = roots[:, :, 1:] / np.sqrt(gaps)[:, None, :]

        # Curvatures are near diagonal over canonical shells and the natural orbitals of pairs.
        fock = state.orbitals.T @ at.fock @ state.orbitals
        dm, groups = occupations(ansatz, state.coefficients), _groups(ansatz, free)
        turn = np.eye(len(free))
        for group in groups:
            own = np.ix_(group, group)
            turn[own] = np.linalg.eigh((dm if ansatz.kind[group[0]] == BOND else fock)[own])[1]
        n, f, multipliers = (
            (turn * (matrix @ turn)).sum(axis=0)
            for matrix in (dm, fock, state.orbitals.T @ at.gradient / 2)
        )
        self._turn, self._canonical = turn[free].T, state.orbitals @ turn

        self._i, self._j = i, j = self._rotations(groups)
        curvature = 2 * (n[i] * f[j] + n[j] * f[i] - multipliers[i] - multipliers[j])
        self._rotation_scale = np.maximum(curvature, FLATTEST) ** -0.5

        self._mixings = []
        dual = hamiltonian.blocks.overlap @ state.orbitals
        known: dict[bytes, tuple[Floats, ...]] = {}
        for group in groups:
            functions = self._reach(hamiltonian.blocks.borrows, group)
            if functions.tobytes() not in known:
                known[functions.tobytes()] = self._virtuals(functions, dual, at.fock)
            virtuals, energies, norms = known[functions.tobytes()]
            curvature = 2 * (np.outer(energies, n[group]) - np.outer(norms, multipliers[group]))
            self._mixings.append((group, virtuals, np.maximum(curvature, FLATTEST) ** -0.5))
        scales = [gaps**-0.5, self._rotation_scale, *(scale for *_, scale in self._mixings)]
        self._splits = np.cumsum([scale.size for scale in scales])[:-1]
        self.radians = np.concatenate([scale.ravel() for scale in scales])  # per unit coordinate
        self.size = len(self.radians)

    def __call__(self, x: Floats, at: Evaluation | None = None) -> tuple[State, Evaluation, Floats]:
        """The state at `x`, its evaluation (unless that is given) and ∂E/∂x."""
        secular, angles, *mixings = np.split(x, self._splits)
        step = np.einsum("bxk,bk->bx", self._excited, secular.reshape(-1, 2))
        unnormalised = self.state.coefficients[self._bonds] + step
        lengths = np.linalg.norm(unnormalised, axis=1, keepdims=True)
        generator = np.zeros((len(self.free),) * 2)
        generator[self._i, self._j] = angles * self._rotation_scale
        raw = self._canonical + self._canonical @ (generator - generator.T)
        for (group, virtuals, scale), amounts in zip(self._mixings, mixings, strict=True):
            raw[:, group] += virtuals @ (scale * amounts.reshape(scale.shape))
        lowdin = Lowdin(raw @ self._turn, self.hamiltonian.blocks.overlap)

        state = State(self.state.orbitals.copy(), self.state.coefficients.copy())
        state.orbitals[:, self.free] = lowdin.orbitals
        state.coefficients[self._bonds] = unit = unnormalised / lengths
        at = at or evaluate(self.hamiltonian, self.ansatz, state)

        force = 2 * np.einsum("bxy,by->bx", at.secular[self._bonds], unit)
        force = (force - unit * (unit * force).sum(axis=1, keepdims=True)) / lengths
        by_raw = lowdin.pull_back(at.gradient[:, self.free]) @ self._turn.T
        torque = self._canonical.T @ by_raw
        gradient = [
            np.einsum("bxk,bx->bk", self._excited, force),
            (torque - torque.T)[self._i, self._j] * self._rotation_scale,
            *(scale * (virtuals.T @ by_raw[:, group]) for group, virtuals, scale in self._mixings),
        ]
        return state, at, np.concatenate([part.ravel() for part in gradient])

    def _rotations(self, groups: list[Ints]) -> tuple[Ints, Ints]:
        """Pairs of free orbitals on overlapping fragments whose rotation changes the energy."""
        kind, fragment = self.ansatz.kind, self.ansatz.fragment
        allowed = np.zeros((len(kind),) * 2, dtype=np.bool_)
        for group in groups:
            near = self._reach(self.hamiltonian.blocks.kept, group)[fragment]
            near[self.ansatz.pairs] = near[self.ansatz.pairs].any(axis=1, keepdims=True)
            allowed[group] = near & self.free & ((kind != kind[group[0]]) | (kind == BOND))
            allowed[np.ix_(group, group)] = False  # Within a pair it only changes (a, b, c).
        i, j = np.nonzero(np.triu(allowed | allowed.T))
        return i, j

    def _reach(self, table: Flags, group: Ints) -> Flags:
        """Rows of a table by fragment, joined over a group's fragments. A bond has two."""
        bonds = self.ansatz.pairs[np.isin(self.ansatz.pairs, group).any(axis=1)]
        return np.asarray(table[self.ansatz.fragment[np.union1d(group, bonds)]].any(axis=0))

    def _virtuals(self, functions: Flags, dual: Floats, fock: Floats) -> tuple[Floats, ...]:
        """The virtual orbitals that these functions give, with their F and truncated S."""
        blocks = self.hamiltonian.blocks
        basis = orthonormal_basis(blocks.true_overlap[np.ix_(functions, functions)])
        rest = -self.state.orbitals @ (dual[functions].T @ basis)
        rest[functions] += basis
        rest = self.hamiltonian.holes.removed_from(rest)
        rest = rest @ orthonormal_basis(rest.T @ blocks.true_overlap @ rest, VIRTUAL_SHARE)
        f, s = rest.T @ fock @ rest, rest.T @ blocks.overlap @ rest
        turn = np.linalg.eigh(f - VALENCE_LEVEL * s)[1]
        return rest @ turn, (turn.T @ f @ turn).diagonal(), (turn.T @ s @ turn).diagonal()


def _groups(ansatz: Ansatz, free: Flags) -> list[Ints]:
    """The free orbitals, as each fragment's closed shells, its open shells, and each pair."""
    label = ansatz.kind + 3 * ansatz.fragment
    label[ansatz.pairs] = -1 - np.arange(len(ansatz.pairs))[:, None]
    return [np.flatnonzero(free & (label == one)) for one in np.unique(label[free])]
