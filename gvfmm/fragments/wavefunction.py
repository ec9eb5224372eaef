"""The wavefunction of fragments joined by pair functions (Das and Basu-Ghose, Eqs. 12-30)."""

import operator
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto
from scipy.spatial.distance import cdist

from gvfmm.fragments.ansatz import OPEN, State, make_ansatz
from gvfmm.fragments.arrays import Flags, Floats, Ints
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.energy import occupations
from gvfmm.fragments.guess import initial_state
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.optimise import Outcome, Settings, optimise
from gvfmm.fragments.partition import as_bonds, as_cutoff, as_fragments, owners
from gvfmm.machine.cores import limited_blas

# Orbitals that overlap by this many cut-offs owe it to large coefficients of opposite sign, which
# magnify everything else that was neglected.
OVERLAP_EXCESS = 3


class PairWavefunction:
    """Closed and open shells on fragments, and a φ1² + b (φ1 φ2) + c φ2² for each bond.

    Args:
        mol: a built PySCF molecule. It is copied, so later changes to it have no effect.
        fragments: lists of atom indices that together hold each atom once.
        bonds: pairs of atoms in different fragments. φ1 is on the first atom's fragment.
        overlap_cutoff: smaller overlaps between fragments count as zero; 0 truncates nothing.
        charges, unpaired: for each fragment, its formal charge and its unpaired electrons. They
            are needed only where the fragments with an odd electron do not account for
            `mol.charge` and `mol.spin`.
        point_charges: rows (x, y, z, charge) of fixed external charges, in atomic units. The
            energy includes their interaction with the molecule, but not with each other.

    Example:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g")
        >>> h2 = gvfmm.fragments.PairWavefunction(mol, [[0], [1]], bonds=[(0, 1)]).run()
        >>> print(h2.converged, h2.cycles < 50, f"{h2.e_tot:.6f}")  # full CI's energy
        True True -1.137284
        >>> h2.blocks, h2.mo_fragment, h2.mo_occ.round(3), h2.populations().round(3)
        ([(0, 0), (1, 0), (1, 1)], array([0, 1]), array([1., 1.]), array([1., 1.]))
        >>> h2.bond_coefficients.round(3), h2.bond_localisation.round(3)
        (array([[0.441, 0.782, 0.441]]), array([[1.165, 1.165]]))
        >>> h2.mo_coeff.shape, h2.make_rdm1().shape, h2.overlap_error < 1e-12
        ((2, 2), (2, 2), True)
    """

    def __init__(
        self,
        mol: gto.Mole,
        fragments: Iterable[Iterable[int]],
        bonds: Iterable[Iterable[int]],
        overlap_cutoff: float = 0.0,
        *,
        charges: Sequence[int] | None = None,
        unpaired: Sequence[int] | None = None,
        point_charges: ArrayLike = (),
    ) -> None:
        self.mol = _checked(mol).copy()
        groups = as_fragments(fragments)
        ends = as_bonds(bonds, owners(groups, mol.natm))
        self._ansatz = make_ansatz(mol, groups, ends, charges, unpaired)
        self._external = _as_point_charges(point_charges, mol)
        self._cutoff = as_cutoff(overlap_cutoff)
        self._blocks = Blocks(self.mol, groups, self._cutoff, ends)
        self._hamiltonian: Hamiltonian | None = None
        self._outcome: Outcome | None = None

    def run(
        self,
        only: int | Iterable[int] | None = None,
        *,
        start: "PairWavefunction | None" = None,
        minimise: bool = True,
        conv_tol: float = 1e-10,
        max_cycle: int = 500,
    ) -> Self:
        """Optimise, going on from the last run if there was one.

        A `RuntimeWarning` tells of a result that is unconverged or looks unphysical.

        Args:
            only: the fragment or fragments to optimise, with (a, b, c) of their bonds. All other
                orbitals and coefficients stay exactly as they are.
            start: take the first orbitals from a finished run with the same fragments, bonds and
                basis, at another cut-off or a nearby geometry.
            minimise: go down to a minimum, even if a pair then leaves its bond for a better one.
                If false, stop at the nearest stationary point, which may be a saddle.
            conv_tol: stop when a further step would gain less than this, in hartree.
            max_cycle: the most energy evaluations to make. With 1, nothing is optimised.

        Returns:
            This object.

        Example:
            >>> mol = molecules.ethane().to_pyscf("sto-3g")
            >>> methyls = gvfmm.fragments.heavy_atom_fragments(mol)
            >>> ethane = gvfmm.fragments.PairWavefunction(mol, methyls, [(0, 1)])
            >>> print(ethane.run(only=0).e_tot > ethane.run().e_tot)  # one methyl, then both
            True
        """
        free = self._free(only)
        if not 0 < conv_tol < np.inf:
            raise ValueError(f"conv_tol must be a positive energy, not {conv_tol!r}")
        if operator.index(max_cycle) < 1:
            raise ValueError(f"max_cycle must be at least 1, not {max_cycle}")
        if start is not None and (
            not isinstance(start, PairWavefunction) or start._layout() != self._layout()
        ):
            raise ValueError("start must be a PairWavefunction of the same atoms, basis and ansatz")
        settings = Settings(conv_tol, max_cycle, minimise)
        # The matrices are small, and threaded BLAS would compete with PySCF's own threads.
        with limited_blas(1):
            self._hamiltonian = self._hamiltonian or Hamiltonian(self._blocks, self._external)
            state = self._first_state(self._hamiltonian, start)
            self._outcome = optimise(self._hamiltonian, self._ansatz, state, free, settings)
        for doubt in self._doubts() if max_cycle > 1 else ():
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
        return self

    @property
    def e_tot(self) -> float:
        """The total energy in hartree. With truncation it is not an upper bound."""
        return self._result.energy

    @property
    def converged(self) -> bool:
        """Whether the last run converged, for the fragments it optimised."""
        return self._outcome is not None and self._outcome.converged

    @property
    def cycles(self) -> int:
        """The energy evaluations of the last run."""
        return self._result.cycles

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The kept blocks, as pairs of fragments a >= b."""
        return [(a, b) for a, b in self._blocks.pairs.tolist()]

    @property
    def bond_coefficients(self) -> Floats:
        """(a, b, c) for each bond, shape (bonds, 3)."""
        return self._result.state.coefficients.copy()

    @property
    def bond_localisation(self) -> Floats:
        """(bonds, 2), the Mulliken share of φ1 and of φ2 that lies on its own fragment.

        Near 1 for a pair on its bond. A value near 0 means that the pair has moved elsewhere.
        """
        own = self._blocks.function_owner[:, None] == self._ansatz.fragment
        shares = own * self.mo_coeff * (self._blocks.overlap @ self.mo_coeff)
        return shares.sum(axis=0)[self._ansatz.pairs]

    @property
    def overlap_error(self) -> float:
        """The orbitals' largest departure from orthonormality in the true overlap."""
        overlap = self.mo_coeff.T @ self._blocks.true_overlap @ self.mo_coeff
        return float(np.abs(overlap - np.eye(len(overlap))).max())

    @property
    def mo_coeff(self) -> Floats:
        """(functions, orbitals): closed shells, open shells, then φ1 and φ2 of each bond."""
        return self._result.state.orbitals.copy()

    @property
    def mo_occ(self) -> Floats:
        """(orbitals,), the electrons in each: 2, 1, or 2a² + b² and 2c² + b²."""
        return occupations(self._ansatz, self._result.state.coefficients).diagonal().copy()

    @property
    def mo_fragment(self) -> Ints:
        """(orbitals,), the fragment of each."""
        return self._ansatz.fragment.copy()

    def make_rdm1(self) -> Floats:
        """The density matrix of both spins together, shape (functions, functions)."""
        state = self._result.state
        return state.orbitals @ occupations(self._ansatz, state.coefficients) @ state.orbitals.T

    def populations(self, spin: bool = False) -> Floats:
        """Mulliken electrons in each basis function, or with `spin` the excess of spin up."""
        single = self.mo_coeff[:, self._ansatz.kind == OPEN]
        dm = single @ single.T if spin else self.make_rdm1()
        return (dm * self._blocks.overlap).sum(axis=1)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_hamiltonian": None}

    @property
    def _result(self) -> Outcome:
        if self._outcome is None:
            raise RuntimeError("there is no result yet: call run() first")
        return self._outcome

    def _free(self, only: int | Iterable[int] | None) -> Flags:
        everyone = range(len(self._blocks.fragments))
        chosen = everyone if only is None else only if isinstance(only, Iterable) else [only]
        indices = [operator.index(a) for a in chosen]
        if not indices or not set(indices) <= set(everyone):
            raise ValueError(f"only must name fragments from 0 to {everyone[-1]}, not {only!r}")
        return np.isin(self._ansatz.fragment, indices)

    def _layout(self) -> tuple[object, ...]:
        ansatz = self._ansatz
        return ansatz.bonds, ansatz.kind.tolist(), ansatz.fragment.tolist(), self.mol.ao_labels()

    def _first_state(self, hamiltonian: Hamiltonian, start: "PairWavefunction | None") -> State:
        if start is not None:
            return State(hamiltonian.orthonormalised(start.mo_coeff), start.bond_coefficients)
        return self._outcome.state if self._outcome else initial_state(hamiltonian, self._ansatz)

    def _doubts(self) -> Iterator[str]:
        if not self.converged:
            yield f"the wavefunction has not converged in {self.cycles} cycles"
        if (error := self.overlap_error) > OVERLAP_EXCESS * self._cutoff + 1e-6:
            yield (
                f"the orbitals overlap by {error:.1e}, well above overlap_cutoff, so the energy "
                "may have collapsed: use a smaller cut-off"
            )
        if len(moved := np.flatnonzero((self.bond_localisation < 0.5).any(axis=1))):
            yield (
                f"{len(moved)} of the pairs have left their bonds, among them "
                f"{self._ansatz.bonds[moved[0]]}: try minimise=False or a smaller cut-off"
            )


def _checked(mol: gto.Mole) -> gto.Mole:
    if not isinstance(mol, gto.Mole) or hasattr(mol, "lattice_vectors"):
        raise TypeError(f"mol must be a PySCF molecule, not {type(mol).__name__}")
    if not mol._built or mol.nbas == 0:
        raise ValueError("the molecule has no basis functions: call mol.build() first")
    if mol.omega != 0 or mol._pseudo:
        raise ValueError("range-separated interactions and GTH pseudopotentials are not supported")
    if not np.isfinite(mol._env).all():
        raise ValueError("the molecule's coordinates or basis contain NaN or infinity")
    return mol


def _as_point_charges(value: ArrayLike, mol: gto.Mole) -> Floats:
    rows = np.array(value, dtype=np.float64)
    if rows.size == 0:
        return np.empty((0, 4))
    if rows.ndim != 2 or rows.shape[1] != 4 or not np.isfinite(rows).all():
        raise ValueError("point_charges must be rows of four finite numbers: x, y, z and charge")
    if cdist(rows[:, :3], mol.atom_coords()).min() < 1e-5:
        raise ValueError("a point charge lies on an atom")
    return rows
