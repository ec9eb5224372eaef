"""Atoms grouped into fragments, and the bonds between the groups."""

import numbers
import operator
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import radii
from scipy.spatial import KDTree

from gvfmm.fragments.arrays import Ints

Fragments = tuple[tuple[int, ...], ...]
Bonds = tuple[tuple[int, int], ...]

# Two atoms are bonded within this multiple of the sum of their covalent radii.
BONDED = 1.25


def heavy_atom_fragments(mol: gto.Mole) -> list[list[int]]:
    """Each heavy atom with the hydrogens bonded to it. Any other hydrogen stands alone.

    Args:
        mol: a built PySCF molecule.

    Returns:
        A list of atom indices for each fragment. Atoms count from 0.

    Example:
        >>> gvfmm.fragments.heavy_atom_fragments(molecules.ethane().to_pyscf("sto-3g"))
        [[0, 2, 3, 4], [1, 5, 6, 7]]
    """
    elements, coordinates = _atomic_numbers(mol), mol.atom_coords()
    heavy, leader = np.flatnonzero(elements != 1), np.arange(mol.natm)
    if len(heavy):
        light = np.flatnonzero(elements == 1)
        distance, nearest = KDTree(coordinates[heavy]).query(coordinates[light])
        partner = heavy[nearest]
        bonded = distance < BONDED * (_radii(elements[partner]) + radii.COVALENT[1])
        leader[light[bonded]] = partner[bonded]
    members: dict[int, list[int]] = {}
    for atom, first in enumerate(leader.tolist()):
        members.setdefault(first, []).append(atom)
    return [members[first] for first in sorted(members)]


def bonds_between(mol: gto.Mole, fragments: Iterable[Iterable[int]]) -> list[tuple[int, int]]:
    """The pairs of atoms in different fragments that lie within a covalent bond's length.

    Args:
        mol: a built PySCF molecule.
        fragments: lists of atom indices that together hold each atom once.

    Returns:
        Sorted pairs (i, j) with i < j, nearer than 1.25 times the sum of their covalent radii.

    Example:
        >>> mol = molecules.alkane(3).to_pyscf("sto-3g")
        >>> gvfmm.fragments.bonds_between(mol, gvfmm.fragments.heavy_atom_fragments(mol))
        [(0, 1), (1, 2)]
    """
    owner = owners(as_fragments(fragments), mol.natm)
    radius, coordinates = _radii(_atomic_numbers(mol)), mol.atom_coords()
    i, j = KDTree(coordinates).query_pairs(2 * BONDED * radius.max(), output_type="ndarray").T
    close = np.linalg.norm(coordinates[i] - coordinates[j], axis=1) < BONDED * (
        radius[i] + radius[j]
    )
    keep = close & (owner[i] != owner[j])
    return sorted(zip(i[keep].tolist(), j[keep].tolist(), strict=True))


def as_fragments(fragments: Any) -> Fragments:
    """`fragments` as tuples, checked as far as is possible without the molecule."""
    groups = _index_lists(fragments, "fragments must be lists of atom indices")
    if not groups:
        raise ValueError("there must be at least one fragment")
    if () in groups:
        raise ValueError(f"fragment {groups.index(())} has no atoms")
    counts = Counter(atom for group in groups for atom in group)
    if repeated := sorted(atom for atom, count in counts.items() if count > 1):
        raise ValueError(f"fragments overlap: {_atoms(repeated)} listed more than once")
    return groups


def owners(fragments: Fragments, natm: int) -> Ints:
    """The fragment of each atom."""
    listed = {atom for group in fragments for atom in group}
    _check_range(listed, natm, "fragments")
    if missed := sorted(set(range(natm)) - listed):
        raise ValueError(f"fragments miss atoms: {_atoms(missed)} in no fragment")
    owner = np.empty(natm, dtype=np.int64)
    for a, group in enumerate(fragments):
        owner[list(group)] = a
    return owner


def as_bonds(bonds: Any, owner: Ints) -> Bonds:
    """`bonds` as pairs of atoms, each joining two fragments."""
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    for bond in _index_lists(bonds, "bonds must be pairs of atom indices"):
        if len(bond) != 2:
            raise ValueError(f"a bond is a pair of atoms, not {bond}")
        _check_range(set(bond), len(owner), "bonds")
        i, j = bond
        if owner[i] == owner[j]:
            raise ValueError(f"bond {bond} lies inside fragment {owner[i]}: it must join two")
        if frozenset(bond) in pairs:
            raise ValueError(f"bond {bond} is listed twice: keep a multiple bond in one fragment")
        pairs[frozenset(bond)] = (i, j)
    return tuple(pairs.values())


def as_cutoff(value: Any) -> float:
    """`value` as an overlap cut-off."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"overlap_cutoff must be a number, not {value!r}")
    if not 0 <= float(value) < 1:
        raise ValueError(f"overlap_cutoff must be at least 0 and below 1, not {value!r}")
    return float(value)


def _index_lists(value: Any, rule: str) -> Fragments:
    try:
        return tuple(tuple(operator.index(atom) for atom in group) for group in value)
    except TypeError as error:
        raise TypeError(f"{rule}, such as [[0, 1], [2, 3]]: {error}") from None


def _check_range(atoms: set[int], natm: int, where: str) -> None:
    if unknown := sorted(atom for atom in atoms if not 0 <= atom < natm):
        raise ValueError(f"{where}: {_atoms(unknown)} not among the atoms 0 to {natm - 1}")


def _atoms(indices: list[int]) -> str:
    if len(indices) == 1:
        return f"atom {indices[0]} is"
    more = f" and {len(indices) - 8} more" if len(indices) > 8 else ""
    return f"atoms {', '.join(map(str, indices[:8]))}{more} are"


def _atomic_numbers(mol: gto.Mole) -> Ints:
    return np.array([gto.charge(mol.atom_pure_symbol(i)) for i in range(mol.natm)])


def _radii(elements: Ints) -> np.ndarray:
    return np.take(radii.COVALENT, elements, mode="clip")
