"""Tell the molecule's own two-electron integrals in `mf._eri` from a model Hamiltonian's.

Only an array that PySCF computed at our request, and that nobody has edited since, is known to
give the same J as the engine.
"""

import weakref

from numpy.typing import NDArray

from gvfmm.inputs import checksum

_checksums: dict[int, int] = {}


def remember(eri: NDArray) -> None:
    """Note that `eri` holds the molecule's integrals."""
    _checksums[id(eri)] = checksum(eri)
    weakref.finalize(eri, _checksums.pop, id(eri), None)


def is_the_molecule_s(eri: NDArray) -> bool:
    """Whether `eri` was remembered and is unchanged."""
    return id(eri) in _checksums and _checksums[id(eri)] == checksum(eri)
