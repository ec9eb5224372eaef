"""`get_jk`: true matrices, with our J and with the K that PySCF would have used.

That K is from its exact integrals, stored or direct, or from those of `density_fit()`. The K of
`sgx_fit()` is ours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.scf import ghf

from gvfmm.coulomb import Coulomb
from gvfmm.exchange import Operator
from gvfmm.meanfield import active_space, fits, seminumerical, stored
from gvfmm.meanfield.choice import choose, why_not_j, why_not_k_on_a_grid
from gvfmm.meanfield.fits import ExchangeKind
from gvfmm.meanfield.mixins import Mixin
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.terms import Tolerance
from gvfmm.terms.exchange import K, exchange_matrices
from gvfmm.terms.hartree import J, j_within
from gvfmm.terms.updates import ALWAYS_ENOUGH, PORTION_OF_A_STEP

# Where PySCF adds up the changes in J, each one's error meets the whole density. In hartree, for a
# change of norm 1:
ERROR_PER_CHANGE = 1e-6


class TwoElectron(Mixin):
    """The part of an attached mean field that builds J and K."""

    _planner: Planner
    _nsteps_direct, _grids_reset = 0, False  # `sgx_fit()` reads these, but only a run sets them

    @property
    def coulomb(self) -> Coulomb:
        """The `Coulomb` object for the present molecule, with the `stats` of the last build."""
        return self._planner.coulomb(self.mol, self.max_memory)

    @property
    def _eri(self) -> NDArray | None:
        """With `mol.incore_anyway`, correlated methods count on the SCF having stored these."""
        missing = vars(self).get("_eri") is None
        if missing and self.mol.incore_anyway and self.mol.nbas and not fits.fitting(self):
            self._eri = eri = self.mol.intor("int2e", aosym="s8")
            stored.remember(eri)
        return vars(self).get("_eri")

    @_eri.setter
    def _eri(self, eri: NDArray | None) -> None:
        self.__dict__["_eri"] = eri

    def get_jk(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        hermi: int | None = None,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
    ) -> tuple[NDArray | None, NDArray | None]:
        """J and K as PySCF defines them; None for one that is not wanted."""
        mol = self.mol if mol is None else mol
        dm = self.make_rdm1() if dm is None else dm
        if hermi is None:  # PySCF's default depends on the class
            hermi = 0 if isinstance(self, ghf.GHF) and not fits.fitting(self) else 1
        step = self._planner.clock.step
        is_stored = not omega and fits.stores_integrals(self, with_k)
        if is_stored or (omega and with_j) or not has_our_j(self, mol):
            with step(K if with_k else J):
                return self.pyscf_jk(mol, dm, hermi, with_j=with_j, with_k=with_k, omega=omega)
        vj = step(J)(self._our_j)(mol, dm) if with_j else None
        vk = step(K)(self._k)(mol, dm, hermi, omega) if with_k else None
        return vj, vk

    def pyscf_jk(
        self,
        mol: gto.Mole,
        dm: Any,
        hermi: int,
        *,
        with_j: bool,
        with_k: bool,
        omega: float | None = None,
    ) -> tuple[Any, Any]:
        """Those that the mean field would give without `attach`."""
        had_integrals = self._eri is not None
        if fits.fitting(self) == fits.SGX_FIT:
            seminumerical.prepare(self.with_df)
        # Without its screening object, PySCF's direct code fails if asked for one matrix alone.
        is_direct = fits.exchange_kind(self) is ExchangeKind.EXACT and (omega or not had_integrals)
        both = bool(is_direct and not self.direct_scf)
        vj, vk = super().get_jk(mol, dm, hermi, with_j or both, with_k or both, omega)
        if not had_integrals and self._eri is not None and not mol.omega:
            stored.remember(self._eri)
        return vj if with_j else None, vk if with_k else None

    def _our_j(self, mol: gto.Mole, dm: Any) -> NDArray:
        coulomb = self._planner.coulomb(mol, self.max_memory)
        if not isinstance(self, ghf.GHF):
            return j_within(coulomb, dm, self._error_of(mol, dm))
        dm, n = np.asarray(dm), mol.nao
        if dm.shape[-2:] != (2 * n, 2 * n):
            raise ValueError(f"a generalised density must be {2 * n} × {2 * n}, not {dm.shape}")
        total = dm[..., :n, :n] + dm[..., n:, n:]
        block = j_within(coulomb, total, self._error_of(mol, total))
        vj = np.zeros(dm.shape, block.dtype)
        vj[..., :n, :n] = vj[..., n:, n:] = block
        return vj

    def _k(self, mol: gto.Mole, dm: Any, hermi: int, omega: float | None) -> NDArray:
        is_sgx = fits.fitting(self) == fits.SGX_FIT
        if not (is_sgx and np.isrealobj(dm)) or why_not_k_on_a_grid(self):
            return self.pyscf_jk(mol, dm, hermi, with_j=False, with_k=True, omega=omega)[1]
        if self._grids_reset:
            seminumerical.refine(self)
        exchange = self._planner.exchange(mol, seminumerical.grid_of(self.with_df))
        fit, error = seminumerical.fit_of(self.with_df), self._error_of(mol, dm)
        return exchange_matrices(
            exchange, dm, Operator.of(omega), fit, Tolerance(error, error), hermi
        )

    def _error_of(self, mol: gto.Mole, dm: Any) -> float:
        """Less than `tol` where PySCF's own `get_veff` may be adding up changes."""
        tol = self._planner.tolerance(mol)
        if choose(self).is_ours(Part.POTENTIAL):
            return tol
        size = float(np.clip(np.linalg.norm(np.ravel(dm)), 1e-10, None))
        return min(PORTION_OF_A_STEP * min(tol, ALWAYS_ENOUGH), ERROR_PER_CHANGE * size)


def has_our_j(mf: Any, mol: gto.Mole) -> bool:
    """For the caller of a `get_j`: an active-space method fits all of its integrals."""
    is_fitted = fits.fitting(mf) == fits.DENSITY_FIT
    return not why_not_j(mf, mol) and not (is_fitted and active_space.is_calling())
