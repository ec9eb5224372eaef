"""What the SCFs along a path of geometries hand on: orbitals, and the anchor's correction.

In Löwdin's orthogonal basis the occupied space changes smoothly with the nuclei. The new geometry
is fitted as a combination of the last few, and their projectors are combined in the same way. For
evenly spaced steps, as in dynamics, that is a polynomial extrapolation.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data import radii
from scipy.spatial import KDTree

from gvfmm.machine.arrays import Floats
from gvfmm.solver.cycles import HandedOn
from gvfmm.solver.orbitals import Lowdin
from gvfmm.solver.rotations import turn
from gvfmm.solver.state import Orbitals, State

REMEMBERED = 6  # geometries
RIDGE = 0.02  # of the step's length: a direction that the path has explored less is not trusted
CURVATURE = 0.1  # per bohr: the part of a way's length by which it bends, for a length of 1
BONDED = 1.4  # times the sum of two covalent radii
LONGEST_STRETCH = 2.0  # bohr, of a bond in one step; after a longer one the orbitals are no guide
SHARPEST_BEND = 0.45  # radians, the same for the direction of a bond


class Shape(NamedTuple):
    """A molecule, apart from later changes to its object."""

    kind: tuple[object, ...]  # all but the places of the atoms
    places: Floats
    radii: Floats

    @classmethod
    def of(cls, mol: gto.Mole) -> "Shape":
        numbers = [gto.charge(gto.mole._std_symbol_without_ghost(e)) for e in mol.elements]
        shells = tuple(mol.bas_exp(shell).tobytes() for shell in range(mol.nbas))
        kind = tuple(mol.elements), mol.nelec, mol.ao_loc_nr().tobytes(), shells
        covalent = radii.COVALENT[np.minimum(numbers, len(radii.COVALENT) - 1)]
        return cls(kind, mol.atom_coords(), covalent)

    def leads_to(self, other: "Shape") -> bool:
        """Whether the orbitals here are a better guess there than atoms are."""
        if self.kind != other.kind:
            return False
        first, second = np.vstack([self._bonds(), other._bonds()]).T
        before, after = (shape.places[first] - shape.places[second] for shape in (self, other))
        old, new = np.linalg.norm(before, axis=1), np.linalg.norm(after, axis=1)
        is_aligned = np.einsum("bx,bx->b", before, after) >= np.cos(SHARPEST_BEND) * old * new
        return bool(np.all(is_aligned & (np.abs(new - old) < LONGEST_STRETCH)))

    def _bonds(self) -> Floats:
        farthest = 2 * BONDED * self.radii.max(initial=0)
        pairs = KDTree(self.places).query_pairs(farthest, output_type="ndarray")
        lengths = np.linalg.norm(self.places[pairs[:, 0]] - self.places[pairs[:, 1]], axis=1)
        return pairs[lengths < BONDED * self.radii[pairs].sum(axis=1)]


class Visit(NamedTuple):
    places: Floats  # from their mean
    occupied: list[Floats]  # of each spin, in Löwdin's basis


@dataclass(frozen=True)
class Path:
    """The last `visits`, and the outcome of the latest."""

    visits: tuple[Visit, ...]
    dm: Floats
    orbitals: Orbitals  # in Löwdin's basis
    handed_on: HandedOn
    settings: Hashable  # that only holds for these

    @classmethod
    def after(
        cls,
        earlier: "Path | None",
        places: Floats,
        lowdin: Lowdin,
        state: State,
        handed_on: HandedOn,
        settings: Hashable,
    ) -> "Path":
        """With one more converged SCF."""
        orbitals = state.orbitals
        assert orbitals is not None
        orthogonal = orbitals._replace(coefficients=lowdin.root @ np.asarray(orbitals.coefficients))
        visit = Visit(places - places.mean(axis=0), [o.copy() for o, _ in _spaces(orthogonal)])
        visits = (*(earlier.visits if earlier else ()), visit)[-REMEMBERED:]
        return cls(visits, np.asarray(state.dm), orthogonal, handed_on, settings)

    def ends_in(self, dm: Floats) -> bool:
        """Whether this is the latest density."""
        return np.shape(dm) == self.dm.shape and bool(np.abs(dm - self.dm).max() < 1e-6)

    def orbitals_at(self, places: Floats, lowdin: Lowdin) -> Orbitals:
        """Orthonormal at a new geometry."""
        *earlier, latest = self.visits
        weights = self._weights(places - places.mean(axis=0) - latest.places)
        spins = []
        for spin, (occupied, empty) in enumerate(_spaces(self.orbitals)):
            projected = np.zeros_like(occupied)
            for weight, visit in zip(weights, earlier, strict=True):
                projected += weight * visit.occupied[spin] @ (visit.occupied[spin].T @ occupied)
            spins.append(lowdin.inverse_root @ turn(occupied, empty, empty.T @ projected))
        shape = np.shape(self.orbitals.coefficients)
        return self.orbitals._replace(coefficients=np.reshape(spins, shape))

    def _weights(self, step: Floats) -> Floats:
        """Of the ways from the latest geometry to each earlier one, whose sum is nearest `step`."""
        *earlier, latest = self.visits
        ways = np.reshape([visit.places - latest.places for visit in earlier], (-1, step.size))
        # A long way is not straight for the orbitals: its error grows as its length squared.
        squares = (ways**2).sum(axis=1)
        doubts = RIDGE**2 * np.vdot(step, step) + (CURVATURE * squares) ** 2 + 1e-30
        return np.linalg.solve(ways @ ways.T + np.diag(doubts), ways @ step.ravel())


def _spaces(orbitals: Orbitals) -> list[tuple[Floats, Floats]]:
    """The occupied and the empty orbitals of each spin."""
    coefficients = np.reshape(orbitals.coefficients, (-1, *np.shape(orbitals.coefficients)[-2:]))
    counts = np.count_nonzero(np.atleast_2d(orbitals.occupations), axis=1)
    return [(c[:, :count], c[:, count:]) for c, count in zip(coefficients, counts, strict=True)]
