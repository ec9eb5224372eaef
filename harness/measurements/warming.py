"""The one warm-up: do a measurement's work on a few atoms first, so that its kernels are loaded.

The timer discards a call that loads a kernel. For a long calculation that would double the cost.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from pyscf import gto

EVERY_ROUTE = 60  # atoms: enough for `Adaptive` to use its tree or its meshes
_warm: set[Hashable] = set()


def warm_up(work: Callable[..., Any], mol: gto.Mole, *settings: Hashable, atoms: int = 1) -> None:
    """Call `work(piece, *settings)`, unless this process has done so for the same kind of piece.

    The piece has the `atoms` closest to the first atom, and the closest one of each element.
    """
    kind = work, settings, atoms, frozenset(mol.elements), str(mol.basis), mol.cart
    if kind in _warm:
        return
    order = np.linalg.norm(mol.atom_coords() - mol.atom_coord(0), axis=1).argsort(kind="stable")
    of_each_element = np.unique(np.array(mol.elements)[order], return_index=True)[1]
    chosen = np.union1d(order[:atoms], order[of_each_element])
    piece = mol.copy().set(atom=[mol._atom[k] for k in chosen], unit="bohr", charge=0, spin=None)
    if piece.build().spin:  # closed shells and open ones have different kernels
        piece.set(charge=-1, spin=0).build()
    work(piece, *settings)
    _warm.add(kind)
