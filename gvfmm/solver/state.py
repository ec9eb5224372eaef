"""Where an SCF stands, and the rules by which its orbitals are found and filled."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.solver.diis import DIIS
from gvfmm.terms import Potential

Potentials = dict[str, Potential]  # by the term's name


class Orbitals(NamedTuple):
    """In PySCF's shapes, with a first axis for two spins."""

    levels: Floats
    coefficients: Floats
    occupations: Floats


@dataclass(frozen=True)
class State:
    """A density and all that follows from it. A guess has no orbitals, and so no gradient."""

    dm: Floats
    core: Potential
    potentials: Potentials  # of the other terms
    is_fine: bool  # else the potentials are estimates
    veff: Floats  # their sum
    fock: Floats
    orbitals: Orbitals | None = None
    gradient: Floats | None = None  # of the energy, by the rotations of the orbitals
    heat: float = 0.0  # σS, with smearing

    @property
    def energy(self) -> float:
        """That of the electrons."""
        return self.core.energy + sum(potential.energy for potential in self.potentials.values())

    @cached_property
    def norm(self) -> float:
        """Of the gradient."""
        return math.inf if self.gradient is None else float(np.linalg.norm(self.gradient))


class Filling(Protocol):
    """What differs between restricted, unrestricted, symmetric and smeared orbitals."""

    x: Floats  # its columns are an orthonormal basis
    is_shifted: bool  # whether `next_fock` raises the empty levels
    is_smeared: bool

    def fock(self, hcore: Floats, veff: Floats, dm: Floats) -> Floats:
        """The matrix whose eigenvectors are the orbitals."""

    def next_fock(self, state: State, cycle: int, diis: DIIS | None, last: Floats | None) -> Floats:
        """The same after damping with the `last`, DIIS and a level shift."""

    def diagonalise(self, fock: Floats) -> tuple[Floats, Floats]:
        """Levels and coefficients."""

    def occupy(self, levels: Floats, coefficients: Floats) -> Orbitals: ...

    def density(self, orbitals: Orbitals) -> Floats: ...

    def gradient(self, orbitals: Orbitals, fock: Floats) -> Floats:
        """Flat. With the lowest orbitals filled it is 2 F_vo, or the F_vo of each spin in turn."""

    def heat(self) -> float:
        """σS of the last occupations: with smearing it is the free energy that must converge."""


def summed(potentials: Potentials, shape: tuple[int, ...]) -> Floats:
    """The matrix of all these terms, in the density's shape."""
    total = np.zeros(shape)
    for potential in potentials.values():
        total += potential.matrix
    return total
