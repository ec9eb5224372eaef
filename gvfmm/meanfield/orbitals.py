"""The overlap's orthogonaliser, by Cholesky, and the Fock matrix's eigenvectors.

Divide and conquer in NumPy's LAPACK is faster than SciPy's default, and SciPy's wheels bring a
second pool of BLAS threads, which spin against NumPy's and ours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf.scf import hf
from scipy.linalg import lapack

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.mixins import Mixin, versions
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.rotations import Rotations
from gvfmm.meanfield.selfcheck import Part

FEWEST_ORBITALS = 200  # below it nothing is gained, and degenerate orbitals stay PySCF's own


class Orbitals(Mixin):
    """The part of an attached mean field that diagonalises."""

    _planner: Planner
    _rotations: Rotations | None = None  # set only while our own cycles ask for orbitals

    def check_linear_dependency(self, s: NDArray, *args: Any, **kwargs: Any) -> NDArray:
        """X with XᵀSX = 1. PySCF's is needed only where it would drop a combination."""
        known = {Orbitals.check_linear_dependency, hf.SCF.check_linear_dependency}
        ours = self._planner.quadrature and versions(type(self), "check_linear_dependency") == known
        if not (ours and self._takes_eigh(s, s) and is_independent(s)):
            return super().check_linear_dependency(s, *args, **kwargs)
        return lapack.dtrtri(np.linalg.cholesky(np.asarray(s)).T, overwrite_c=True)[0]

    def eig(self, *args: Any, **kwargs: Any) -> tuple[NDArray, NDArray]:
        """Orbital energies and orbitals of a Fock matrix, or of one for each spin."""
        if self._rotations is None:
            return super().eig(*args, **kwargs)
        occupied = self.nelec if self.istype("UHF") else (self.mol.nelectron // 2,)
        return self._rotations.eig(args[0], occupied)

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


def is_independent(s: NDArray) -> bool:
    """Whether PySCF would keep every eigenvector of this overlap matrix."""
    shifted = np.array(s, order="F")
    shifted[np.diag_indices(len(s))] -= hf.overlap_zero_eigenvalue_threshold
    return bool(lapack.dpotrf(shifted, clean=False, overwrite_a=True)[1] == 0)


def least_eigenvalue(x: NDArray) -> float:
    """That of the overlap which `x` orthogonalises, from above and to within a small factor."""
    x = np.asarray(x)
    vector = np.random.default_rng(0).normal(size=len(x))
    for _ in range(8):  # the power method on S⁻¹ = X Xᵀ
        vector = x @ (vector / np.linalg.norm(vector) @ x)
    return float(1 / np.linalg.norm(vector))
