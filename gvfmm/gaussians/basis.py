"""The one reader of PySCF's basis. Each method lays out what is read here for its own kernels.

A *site* is a run of shells on one atom. Equal sites are of one *kind*, which is read once.
"""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.machine.arrays import Floats, Ints


class Contraction(NamedTuple):
    """A shell of functions with the radial part Σ c exp(−α r²), for `monomials.angular_parts`."""

    l: int
    exponents: Floats  # in PySCF's order
    coefficients: Floats  # with the primitives' norms. A general contraction may have zeros


class Sites(NamedTuple):
    """In the order of the basis functions."""

    atom: Ints  # by site
    centre: Floats  # (sites, 3), bohr
    kind: Ints  # by site
    contractions: list[list[Contraction]]  # by kind
    cart: bool


def read_sites(mol: gto.Mole) -> Sites:
    shells = np.asarray(mol._bas)
    first = np.flatnonzero(np.diff(shells[:, gto.ATOM_OF], prepend=-1, append=-1))
    known: dict[bytes, int] = {}
    contractions = []
    kind = []
    for start, stop in zip(first[:-1], first[1:], strict=True):
        key = shells[start:stop, 1:].tobytes()  # all but the atom
        if key not in known:
            known[key] = len(contractions)
            contractions.append(_contractions(mol, range(start, stop)))
        kind.append(known[key])
    atom = shells[first[:-1], gto.ATOM_OF].astype(np.int64)
    return Sites(
        atom=atom,
        centre=mol.atom_coords()[atom],
        kind=np.array(kind, np.int64),
        contractions=contractions,
        cart=bool(mol.cart),
    )


def _contractions(mol: gto.Mole, shells: range) -> list[Contraction]:
    return [
        Contraction(int(mol.bas_angular(shell)), mol.bas_exp(shell), column)
        for shell in shells
        for column in mol._libcint_ctr_coeff(shell).T
    ]


def count_functions(l: Ints, cart: bool) -> Ints:
    """In shells of these angular momenta."""
    return (l + 1) * (l + 2) // 2 if cart else 2 * l + 1
