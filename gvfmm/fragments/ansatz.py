"""Which orbitals the wavefunction has, and on which fragments (Das and Basu-Ghose, Eqs. 24, 28).

Ψ = A [closed shells] [open shells, all spin up] Π [a φ1² + b (φ1 φ2)singlet + c φ2²]
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from gvfmm.fragments.arrays import Floats, Ints
from gvfmm.fragments.partition import Bonds, Fragments, owners

CLOSED, OPEN, BOND = 0, 1, 2


@dataclass(frozen=True)
class Ansatz:
    """Orbitals in order: closed shells by fragment, open shells, then φ1 and φ2 of each bond."""

    bonds: Bonds
    kind: Ints  # (orbitals,): CLOSED, OPEN or BOND
    fragment: Ints  # (orbitals,)

    @property
    def pairs(self) -> Ints:
        """(bonds, 2), the orbitals φ1 and φ2."""
        return np.flatnonzero(self.kind == BOND).reshape(-1, 2)


@dataclass(frozen=True)
class State:
    """One wavefunction of an ansatz."""

    orbitals: Floats  # (functions, orbitals), orthonormal in the truncated overlap
    coefficients: Floats  # (bonds, 3): a, b, c, of unit length


def make_ansatz(
    mol: gto.Mole,
    fragments: Fragments,
    bonds: Bonds,
    charges: Sequence[int] | None,
    unpaired: Sequence[int] | None,
) -> Ansatz:
    """Share out the electrons: each end of a bond takes one from its fragment."""
    owner, count = owners(fragments, mol.natm), len(fragments)
    ends = owner[np.array(bonds, dtype=np.int64).ravel()]
    bonding = np.bincount(ends, minlength=count)
    neutral = np.bincount(owner, mol.atom_charges(), count).astype(np.int64) - bonding
    charge = int(mol.atom_charges().sum()) - mol.nelectron
    if mol.spin < 0:
        raise ValueError(f"mol.spin must not be negative, but is {mol.spin}")

    if charges is None and unpaired is not None:
        neutral_left = neutral - _per_fragment("unpaired", unpaired, count, mol.spin)
    else:
        neutral_left = neutral if mol.spin == 0 else np.zeros_like(neutral)
    net = (
        _share("charges", charge, neutral_left % 2)
        if charges is None
        else _per_fragment("charges", charges, count, charge)
    )
    single = (
        _share("unpaired", mol.spin, (neutral - net) % 2)
        if unpaired is None
        else _per_fragment("unpaired", unpaired, count, mol.spin)
    )
    paired = neutral - net - single
    functions = np.bincount(owner, np.diff(mol.aoslice_by_atom()[:, 2:]).ravel(), count)
    for a in range(count):
        if paired[a] < 0 or paired[a] % 2 or single[a] < 0:
            raise ValueError(
                f"the electron count of fragment {a} does not fit: of its "
                f"{neutral[a] + bonding[a] - net[a]} electrons, {bonding[a]} go to bonds and "
                f"{single[a]} are unpaired, which leaves {paired[a]} for closed shells. "
                "Change the bonds, the charges or the unpaired electrons"
            )
        if (needed := paired[a] // 2 + single[a] + bonding[a]) > functions[a]:
            raise ValueError(
                f"fragment {a} needs {needed} orbitals but has {functions[a]:.0f} basis functions"
            )
    if mol.nelectron == 0:
        raise ValueError("the molecule has no electrons")
    groups = [np.repeat(np.arange(count), paired // 2), np.repeat(np.arange(count), single), ends]
    kind = np.repeat([CLOSED, OPEN, BOND], [len(group) for group in groups])
    return Ansatz(bonds, kind, np.concatenate(groups))


def _share(name: str, total: int, odd: Ints) -> Ints:
    """Share a total among the fragments where that is evident: one for each odd electron."""
    if total == 0 or len(odd) == 1:
        return np.full(len(odd), total)
    if odd.sum() != abs(total):
        raise ValueError(
            f"the electron count does not tell which fragments carry the molecule's "
            f"{'charge' if name == 'charges' else 'spin'} of {total}: give `{name}` for each"
        )
    return odd * np.sign(total)


def _per_fragment(name: str, values: Sequence[int], count: int, total: int) -> Ints:
    try:
        numbers = np.array([operator.index(value) for value in values], dtype=np.int64)
    except TypeError:
        raise TypeError(f"{name} must be a list of whole numbers, not {values!r}") from None
    if len(numbers) != count:
        raise ValueError(f"{name} has {len(numbers)} entries for {count} fragments")
    if numbers.sum() != total:
        raise ValueError(f"{name} add up to {numbers.sum()}, but the molecule has {total}")
    return numbers
