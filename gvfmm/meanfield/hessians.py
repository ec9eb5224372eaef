"""PySCF's Hessian of an energy whose K is fitted and whose J is not.

PySCF differentiates both fitted or both exact. Its terms are linear in J and K, so to the fitted
ones we add the difference between exact and fitted for a functional that has no K.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import dft

from gvfmm.meanfield.mixins import Mixin


class ExactCoulombHessian(Mixin):
    """The mixin in front of the Hessian class of `density_fit()`."""

    __name_mixin__ = "GvFMM"

    def partial_hess_elec(
        self, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, *args: Any, **kw: Any
    ) -> NDArray:
        """The second derivatives at fixed orbitals, shape (atoms, atoms, 3, 3)."""
        given = mo_energy, mo_coeff, mo_occ, *args
        exact, fitted = (h.partial_hess_elec(*given, **kw) for h in self._without_exchange())
        return super().partial_hess_elec(*given, **kw) + exact - fitted

    def make_h1(self, *args: Any, **kwargs: Any) -> Any:
        """For each atom, and each spin if unrestricted, the Fock matrix's derivative (3, n, n)."""
        exact, fitted = (h.make_h1(*args, **kwargs) for h in self._without_exchange())
        return _corrected(super().make_h1(*args, **kwargs), exact, fitted)

    def _without_exchange(self) -> tuple[Any, Any]:
        mf = self.base
        lda = (dft.uks.UKS if mf.istype("UHF") else dft.rks.RKS)(self.mol)
        lda.set(mo_energy=mf.mo_energy, mo_coeff=mf.mo_coeff, mo_occ=mf.mo_occ, verbose=0)
        lda.grids.level = 0  # the functional's part cancels
        fitted = lda.density_fit(with_df=mf.with_df).Hessian()
        return lda.Hessian(), fitted.set(auxbasis_response=self.auxbasis_response)


def _corrected(whole: Any, exact: Any, fitted: Any) -> Any:
    if whole is None:  # an atom that was not asked for
        return None
    if isinstance(whole, np.ndarray):
        return whole + np.asarray(exact) - np.asarray(fitted)
    return type(whole)(map(_corrected, whole, exact, fitted))
