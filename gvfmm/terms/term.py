"""One term of the electronic energy, and the questions that every term answers.

    E[D] = Σ_terms E_t[D]        V_t = dE_t/dD        F = Σ_terms V_t

A density D is real and symmetric: (n, n) for the total, or (2, n, n) for two spins. Trial densities
have one more axis, before the last two. A term that sees only the total may answer with one
matrix for both spins. Each question comes with the `error` that the answer may have, in hartree
or hartree per bohr.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.gaussians.moving import Occupied
from gvfmm.machine.arrays import Floats
from gvfmm.machine.clock import Clock
from gvfmm.terms.coarsening import Coarsening

Respond = Callable[[Floats], Floats]  # from trial densities to the changes in the potential


class Tolerance(NamedTuple):
    """The errors that a potential may have, in hartree."""

    energy: float
    element: float  # of its matrix


@dataclass(frozen=True)
class System:
    """What all terms of one calculation share."""

    mol: gto.Mole
    spins: int  # 1 for a total density
    threads: int
    memory: float  # bytes
    clock: Clock = field(default_factory=Clock)

    def total(self, dm: Floats) -> Floats:
        """The sum over the spins, of a density or of trial densities."""
        return np.asarray(dm[0] + dm[1] if self.spins == 2 else dm)

    def by_atom(self, by_function: Floats) -> Floats:
        """The sums (atoms, 3) of an array (n, 3) over the functions of each atom."""
        slices = self.mol.aoslice_by_atom()[:, 2:]
        return np.array([by_function[first:end].sum(axis=0) for first, end in slices])


@dataclass(frozen=True)
class Potential:
    """A term's energy and its derivative, for the density as that term sees it."""

    dm: Floats
    matrix: Floats
    energy: float
    error: float = 0.0  # a bound for the elements, which grows with each update
    key: Hashable = None  # only a term with the same key may update this potential


@dataclass(frozen=True)
class Channel:
    """What is known of trial densities."""

    hermi: int = 0  # as in PySCF: 1 if they are symmetric, and 2 if antisymmetric
    is_triplet: bool = False  # they stand for α − β on a closed shell
    flips_spin: bool = False

    @property
    def moves_charge(self) -> bool:
        """Whether they change the total density in space."""
        return self.hermi != 2 and not self.is_triplet and not self.flips_spin


@dataclass(frozen=True, kw_only=True, eq=False)
class Term(ABC):
    """A subclass writes the methods with an underscore. Those without one clock them."""

    system: System
    name: str

    def potential(
        self, dm: Floats, error: float | Tolerance, last: Potential | None = None
    ) -> Potential:
        """The `last` one of this term may save work."""
        error = error if isinstance(error, Tolerance) else Tolerance(energy=error, element=error)
        with self.system.clock.step(self.name):
            return self._potential(dm, error, last)

    def response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        """The second derivative at `dm`, as a function; None if it is zero in this channel."""
        clocked = self.system.clock.step(self.name)
        respond = clocked(self._response)(dm, channel, error)
        return respond and clocked(respond)

    def gradient(self, dm: Floats, error: float, other: Floats | None = None) -> Floats:
        """The derivative by the nuclei, (atoms, 3), at fixed matrices, of

            E[dm] + tr (other − dm) V[dm]

        Without an `other` density that is the term's part of the ground state's gradient. With a
        relaxed density, it is its part for an excited or correlated state.
        """
        with self.system.clock.step(f"forces of {self.name}"):
            gradient = self._gradient(dm, error)
            if other is None or np.array_equal(other, dm):
                return gradient
            change = np.subtract(other, dm)
            step = self._step_for_differences(change, error)
            ahead = self._gradient(dm + step * change, step * error)
            behind = self._gradient(dm - step * change, step * error)
            return gradient + (ahead - behind) / (2 * step)

    def derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        """The second derivatives by the nuclei at a fixed density, (atoms, 3, atoms, 3).

        The first derivatives of the potential come from the same sums. They are added, times the
        occupied orbitals, to `slopes` (atoms, 3, n, o). None if this term has no such sums.
        """
        with self.system.clock.step(f"derivatives of {self.name}"):
            return self._derivatives(occupied, error, slopes)

    def coarse(self, coarsening: Coarsening) -> "Term | None":
        """A much cheaper term that changes with the density nearly as this one does, or None."""
        with self.system.clock.step(self.name):
            return self._coarse(coarsening)

    @abstractmethod
    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential: ...

    @abstractmethod
    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None: ...

    @abstractmethod
    def _gradient(self, dm: Floats, error: float) -> Floats: ...

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        return None

    def _coarse(self, coarsening: Coarsening) -> "Term | None":
        return None

    def _step_for_differences(self, change: Floats, error: float) -> float:
        """A central difference is wrong by about the square of its step."""
        return min(1.0, math.sqrt(error) / float(np.linalg.norm(change)))


def trace(a: Floats, b: Floats) -> float:
    """tr A B for symmetric matrices, summed over the spins that either has."""
    return float(np.einsum("...j,...j->...", a, b).sum())
