"""The Fock matrix's eigenvectors, by divide and conquer in NumPy's LAPACK.

That is faster than SciPy's default, and SciPy's wheels bring a second pool of BLAS threads, which
spin against NumPy's and ours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf.scf import hf

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.mixins import Mixin, versions
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part

FEWEST_ORBITALS = 200  # below it nothing is gained, and degenerate orbitals stay PySCF's own


class Orbitals(Mixin):
    """The part of an attached mean field that diagonalises."""

    _planner: Planner

    def _eigh(self, h: NDArray, s: NDArray, *args: Any, **kwargs: Any) -> tuple[NDArray, NDArray]:
        """Ours for real matrices with an orthogonaliser `x`, which PySCF's iterations give."""
        x = args[1] if len(args) > 1 else kwargs.get("x")
        if not (self._planner.quadrature and x is not None and self._takes_eigh(h, x)):
            return super()._eigh(h, s, *args, **kwargs)
        energies, vectors = np.linalg.eigh(np.asarray_chkfinite(x.T @ h @ x))
        orbitals = np.asarray(x @ vectors)
        largest = orbitals[np.abs(orbitals).argmax(axis=0), np.arange(len(energies))]
        return energies, orbitals * np.sign(largest)  # PySCF's phase

    def _takes_eigh(self, h: NDArray, x: NDArray) -> bool:
        return (
            versions(type(self), "_eigh") == {Orbitals._eigh, hf.SCF._eigh}
            and h.dtype == x.dtype == np.float64
            and x.shape[-1] >= FEWEST_ORBITALS
            and selfcheck.passes(Part.EIGH)
        )
