"""PySCF's DIIS, with its error vector Xᵀ(FDS − SDF)X from NumPy's matrix products.

The BLAS inside PySCF's wheels is older than many processors and falls back to slow code on them,
and its OpenMP threads spin on afterwards, against ours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.scf import diis, hf

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.selfcheck import Part


class CDIIS(diis.CDIIS):
    """Leaves damping, rollback and point-group symmetry to PySCF."""

    def update(self, s: NDArray, d: NDArray, f: NDArray, *args: Any, **kwargs: Any) -> NDArray:
        """The extrapolated Fock matrix, or one for each spin."""
        x = self.Corth
        plain = type(x) is np.ndarray and x.ndim == 2 and np.shape(d) == np.shape(f)
        if self.damp or self.rollback or not plain or not selfcheck.passes(Part.DIIS):
            return super().update(s, d, f, *args, **kwargs)
        sdf = x.conj().T @ s @ np.asarray(d) @ np.asarray(f) @ x
        return lib.diis.DIIS.update(self, f, xerr=sdf.conj().swapaxes(-1, -2) - sdf)


def choose_diis(mf: hf.SCF, ours: bool) -> None:
    """Switch `mf` to the class above or back, unless it has another."""
    if mf.DIIS is (diis.CDIIS if ours else CDIIS):
        mf.DIIS = CDIIS if ours else diis.CDIIS
