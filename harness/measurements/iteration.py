"""Kohn–Sham iterations in which all the N³ algebra is done in symmetry blocks.

PySCF's driver multiplies a dozen whole matrices in each iteration, even with its own symmetry on.
Here the mean field supplies only the potential. The Fock matrix is mixed by Pulay's method on its
own residual, which unlike the usual commutator also sees fractional occupations.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, lib
from scipy import optimize, special

from harness.measurements.mirrors import Mirror, adapted_functions

Array: TypeAlias = NDArray[np.float64]

MIXING = 0.4  # the share of the residual that a step takes
HISTORY = 20
EMPTY = 1e-14  # a smaller occupation adds nothing to the density


class Blocks:
    """An orthonormal basis in which each function is even or odd under each mirror."""

    def __init__(self, mol: gto.Mole, mirrors: list[Mirror]) -> None:
        overlap = mol.intor_symmetric("int1e_ovlp")
        self._parts = []
        for adapted in adapted_functions(mirrors, mol.nao):
            values, vectors = np.linalg.eigh(adapted.T @ (adapted.T @ overlap).T)
            self._parts.append((adapted, vectors / np.sqrt(values)))

    def project(self, operator: Array) -> list[Array]:
        """The diagonal blocks of a symmetric matrix: its average over the mirrors."""
        return [x.T @ (adapted.T @ (adapted.T @ operator).T) @ x for adapted, x in self._parts]

    def density(self, orbitals: list[Array], occupations: list[Array]) -> Array:
        """The density matrix over the molecule's own basis functions."""
        columns = [
            adapted @ (x @ (c[:, n > EMPTY] * np.sqrt(n[n > EMPTY])))
            for (adapted, x), c, n in zip(self._parts, orbitals, occupations, strict=True)
        ]
        weighted = np.hstack(columns)
        return weighted @ weighted.T


@dataclass(frozen=True)
class Iterate:
    """A density and what its own Fock matrix says of it."""

    dm: Array
    energy: float
    change: float  # of the energy, from the density before
    fock: list[Array]  # by block, over the orbitals that make up `dm`
    occupations: list[Array]

    @property
    def gradient(self) -> float:
        """The norm of the orbital gradient, scaled as PySCF's."""
        pairs = zip(self.fock, self.occupations, strict=True)
        return math.sqrt(sum(np.sum((f * (n - n[:, None])) ** 2) for f, n in pairs) / 2)

    @property
    def gap(self) -> float:
        """The lowest empty level minus the highest full one: negative if they are out of order."""
        full, empty = [], []
        for fock, n in zip(self.fock, self.occupations, strict=True):
            full += np.linalg.eigvalsh(fock[np.ix_(n > 1, n > 1)]).tolist()
            empty += np.linalg.eigvalsh(fock[np.ix_(n <= 1, n <= 1)]).tolist()
        return min(empty) - max(full)


def iterates(
    mean_field: dft.rks.RKS, hcore: Array, blocks: Blocks, dm: Array, temperature: float
) -> Iterator[Iterate]:
    """The densities that follow `dm`, without end. `temperature` is kT in hartree, or 0."""

    def evaluate(dm: Array) -> tuple[float, list[Array]]:
        veff = mean_field.get_veff(mean_field.mol, dm)
        # The terms reach 1e5 hartree, so a plain sum would be too rough for a test at 1e-8.
        energy = math.fsum((dm * (hcore + 0.5 * veff.vj)).sum(axis=1)) + veff.exc
        return energy + mean_field.energy_nuc(), blocks.project(hcore + np.asarray(veff))

    pulay = lib.diis.DIIS(mean_field, incore=True)
    pulay.space = HISTORY
    before, trial = evaluate(dm)
    while True:
        levels, orbitals = map(list, zip(*map(np.linalg.eigh, trial), strict=True))
        occupations = occupy(levels, mean_field.mol.nelectron, temperature)
        dm = blocks.density(orbitals, occupations)
        energy, fock = evaluate(dm)
        over_orbitals = [c.T @ f @ c for c, f in zip(orbitals, fock, strict=True)]
        yield Iterate(dm, energy, energy - before, over_orbitals, occupations)

        residual = _joined(fock) - _joined(trial)
        mixed = pulay.update(_joined(trial) + MIXING * residual, xerr=residual)
        before, trial = energy, _split_like(mixed, trial)


def occupy(levels: list[Array], electrons: int, temperature: float) -> list[Array]:
    """Fermi–Dirac occupations over all blocks; at no temperature, two in each lowest level."""
    energies = _joined(levels)
    if temperature == 0:
        filled = np.zeros(energies.size)
        filled[np.argsort(energies, kind="stable")[: electrons // 2]] = 2
        return _split_like(filled, levels)

    def filling(fermi: float) -> Array:
        return 2 * special.expit((fermi - energies) / temperature)

    span = energies.min() - 40 * temperature, energies.max() + 40 * temperature
    fermi = optimize.brentq(lambda level: filling(level).sum() - electrons, *span, xtol=1e-15)
    return _split_like(filling(fermi), levels)


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])


def _split_like(joined: Array, arrays: list[Array]) -> list[Array]:
    pieces = np.split(joined, np.cumsum([array.size for array in arrays])[:-1])
    return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]
