"""`get_jk` and `get_veff` with our J, and with the K that PySCF would have used.

That is from its exact integrals, stored or direct, or from those of `density_fit()`. The K of
`sgx_fit()` is ours, and so is a coarse operator's.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.scf import ghf

from gvfmm.coulomb import Coulomb
from gvfmm.exchange import Operator
from gvfmm.inputs import molecule_key
from gvfmm.meanfield import active_space, selfcheck, stored
from gvfmm.meanfield.mixins import Mixin, is_pyscf_s, versions
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.seminumerical import (
    Iterates,
    OnGrid,
    operator_in_sum,
    prepare,
    why_k_is_left_to_pyscf,
)
from gvfmm.meanfield.updates import Iterate, next_iterate, next_rough_iterate
from gvfmm.methods import Adaptive


@dataclass
class History:
    """What one potential hands to the next, as a tag on the array."""

    key: Any  # the molecule and the method that it holds for
    coulomb: Iterate | None = None
    # For each (omega, hermi), a density and its exchange matrix.
    exchange: dict[tuple[float | None, int], tuple[NDArray, NDArray]] = field(default_factory=dict)
    on_grid: Iterates = field(default_factory=dict)


class TwoElectron(Mixin):
    """The part of an attached mean field that builds J and K."""

    _planner: Planner
    _history: History | None = None  # this and the next are set only while get_veff runs
    _dm_last: Any = None
    # Set only by the coarse–fine scheme: the overlap's least eigenvalue while J may be rough, and
    # what PySCF has built for the present density, which both operators share.
    _rough_j: float | None = None
    _shared_jk: dict[Any, Any] | None = None
    _coarse_k: OnGrid | None = None  # set by that scheme too, if K has a coarse form
    _responding = False  # set while PySCF's response function runs
    _nsteps_direct, _grids_reset = 0, False  # `sgx_fit()` reads these, but only a run sets them

    @property
    def coulomb(self) -> Coulomb:
        """The `Coulomb` object for the present molecule, with the `stats` of the last build."""
        return self._planner(self.mol)

    @property
    def _eri(self) -> NDArray | None:
        """With `mol.incore_anyway`, correlated methods count on the SCF having stored these."""
        missing = vars(self).get("_eri") is None
        if missing and self.mol.incore_anyway and self.mol.nbas and not self._fitting():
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
            hermi = 0 if isinstance(self, ghf.GHF) and not self._fitting() else 1
        if with_k and self._coarse_k is not None and not (omega and with_j):
            vj = self._coulomb_matrix(mol, dm, hermi) if with_j else None
            return vj, self._k_on_grid(self._coarse_k, mol, dm, hermi, omega)
        stored_j = not omega and self._stores_j(with_k)
        if stored_j or (omega and with_j) or self._why_not_our_j(mol):
            asked = hermi, with_j, with_k, omega
            return self._once(dm, asked, lambda: self._pyscf_jk(mol, dm, *asked))
        vj = self._coulomb_matrix(mol, dm, hermi) if with_j else None
        if not with_k:
            return vj, None
        asked = hermi, False, True, omega
        return vj, self._once(dm, asked, lambda: (None, self._exchange(mol, dm, hermi, omega)))[1]

    def get_veff(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        dm_last: Any = None,
        vhf_last: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> NDArray:
        """PySCF's potential. J and K are each updated in their own way from `vhf_last`'s."""
        self._follow_molecule()
        return self._potential(mol, dm, dm_last, vhf_last, *args, **kwargs)

    def _potential(
        self, mol: gto.Mole | None, dm: Any, dm_last: Any, vhf_last: Any, *args: Any, **kwargs: Any
    ) -> NDArray:
        """Unlike `get_veff`, this can be clocked without turning the coarse cycles off."""
        history = History((molecule_key(self.mol if mol is None else mol), self._planner.method))
        last = getattr(vhf_last, "gvfmm_history", None)
        if last is not None and last.key == history.key:
            history = replace(last, exchange=dict(last.exchange), on_grid=dict(last.on_grid))
        with lib.temporary_env(self, _history=history, _dm_last=dm_last):
            veff = super().get_veff(mol, dm, None, None, *args, **kwargs)
        return lib.tag_array(veff, gvfmm_history=history)

    @contextmanager
    def with_full_dm(self, dm: Any, dm_last: Any) -> Iterator[bool]:
        """Here `sgx_fit` decides, from the last density, to refine its grid or start K afresh."""
        dm_last = self._dm_last if dm_last is None else dm_last
        with super().with_full_dm(dm, dm_last) as afresh:
            if afresh and self._history is not None:
                self._history.exchange.clear()
            yield afresh

    def _fitting(self) -> str | None:
        """The name of the function that put its approximation behind us, if one is in use."""
        if vars(self).get("with_df"):
            if self.istype("_SGXHF"):
                return "sgx_fit"
            if self.istype("_DFHF"):
                return "density_fit"
        return None

    def _fits_exchange(self) -> bool:
        return self._fitting() is not None and not vars(self).get("only_dfj")

    def _users_integrals(self) -> str | None:
        """The attribute whose integrals J must come from, since they may be a model's."""
        if fitting := self._fitting():
            given = self.with_df._cderi is not None and self.with_df.auxmol is None
            return "mf.with_df._cderi" if given and fitting == "density_fit" else None
        eri = self._eri
        return None if eri is None or stored.is_the_molecule_s(eri) else "mf._eri"

    def _stores_j(self, with_k: bool) -> bool:
        """Whether PySCF has stored its integrals, or will for K. J then comes almost free."""
        if self._fitting() or not isinstance(self._planner.method, Adaptive):
            return False
        return self._eri is not None or (with_k and self._is_mem_enough())

    def _once(self, dm: Any, asked: Any, build: Callable[[], Any]) -> tuple[Any, Any]:
        """J and K from `build`, unless the other operator has just built them."""
        if self._shared_jk is None:
            return build()
        if asked not in self._shared_jk or not np.array_equal(self._shared_jk[asked][0], dm):
            self._shared_jk[asked] = np.array(dm), build()
        vj, vk = (None if v is None else v.copy() for v in self._shared_jk[asked][1])
        return vj, vk

    def _why_not_our_j(self, mol: gto.Mole | None = None) -> str | None:
        if (self.mol if mol is None else mol).omega:
            return "mol.omega is set"
        if attribute := self._users_integrals():
            return f"{attribute} is yours"
        if self._fitting() == "density_fit" and active_space.is_calling():
            return "an active-space method fits all its integrals"
        return None if selfcheck.passes(Part.J) else "ours failed the self-check"

    def _coulomb_matrix(self, mol: gto.Mole, dm: Any, hermi: int) -> NDArray:
        if not isinstance(self, ghf.GHF):
            return self._spatial_coulomb_matrix(mol, dm, hermi)
        dm, n = np.asarray(dm), mol.nao
        if dm.shape[-2:] != (2 * n, 2 * n):
            raise ValueError(f"a generalised density must be {2 * n} × {2 * n}, not {dm.shape}")
        block = self._spatial_coulomb_matrix(mol, dm[..., :n, :n] + dm[..., n:, n:], hermi)
        vj = np.zeros(dm.shape, block.dtype)
        vj[..., :n, :n] = vj[..., n:, n:] = block
        return vj

    def _spatial_coulomb_matrix(self, mol: gto.Mole, dm: Any, hermi: int) -> NDArray:
        coulomb, history, n = self._planner(mol), self._history, mol.nao
        with lib.temporary_env(mol, max_memory=self.max_memory):  # where the engine reads it
            has_spins = self.istype("UHF") or self.istype("ROHF")
            if self._responding and has_spins and self._is_called_by_pyscf():
                return np.array([coulomb.get_j(dm[0] + dm[1]) / 2] * 2)
            ground_state = hermi == 1 and getattr(dm, "shape", None) in ((n, n), (2, n, n))
            if history is None or not ground_state or not isinstance(coulomb.method, Adaptive):
                return coulomb.get_j(dm)
            spins = np.asarray(dm.real, np.float64).reshape(-1, n, n)
            total, last, tol = spins.sum(axis=0), history.coulomb, coulomb.method.tol
            build = partial(_scaled_j, coulomb, tol)
            if self._rough_j is None:
                history.coulomb = next_iterate(build, self._planner.tolerance(mol), total, last)
            else:
                history.coulomb = next_rough_iterate(build, tol, total, last, self._rough_j)
            vj = history.coulomb.consistent_j()
            if len(spins) == 2:
                polarised = 0 if self._is_called_by_pyscf() else coulomb.get_j(spins[0] - spins[1])
                vj = np.array([vj + polarised, vj - polarised]) / 2
        return vj.astype(np.result_type(dm.dtype, vj.dtype), copy=False)

    def _is_called_by_pyscf(self) -> bool:
        """PySCF needs only the sum of the spins' J, or of the ranges' K. A user may need each."""
        getters = {"get_jk", "get_j", "get_k"}
        between = set().union(*(versions(type(self), name) for name in {"get_veff", *getters}))
        between -= {TwoElectron.get_veff, TwoElectron.get_jk}
        return all(map(is_pyscf_s, between)) and not vars(self).keys() & getters

    def _exchange(self, mol: gto.Mole, dm: Any, hermi: int, omega: float | None) -> NDArray:
        if self._fitting() == "sgx_fit" and np.isrealobj(dm) and not why_k_is_left_to_pyscf(self):

            def ours(*_: Any) -> tuple[None, NDArray]:
                on_grid = OnGrid.of(self._planner, self.with_df)
                return None, self._k_on_grid(on_grid, mol, dm, hermi, omega)

            self.with_df.get_jk = ours
            try:  # through PySCF, which may first refine its grid
                return super().get_jk(mol, dm, hermi, False, True, omega)[1]
            finally:
                del self.with_df.get_jk
        direct = self.direct_scf and (omega or self._eri is None)
        if self._history is None or not direct:
            return self._pyscf_jk(mol, dm, hermi, False, True, omega)[1]
        whole = np.array(dm)
        dm_last, vk_last = self._history.exchange.get((omega, hermi), (None, None))
        if dm_last is not None and dm_last.shape == whole.shape:
            vk = vk_last + self._pyscf_jk(mol, whole - dm_last, hermi, False, True, omega)[1]
        else:
            vk = self._pyscf_jk(mol, dm, hermi, False, True, omega)[1]
        self._history.exchange[omega, hermi] = whole, vk
        return vk.copy()  # callers scale it in place

    def _k_on_grid(
        self, on_grid: OnGrid, mol: gto.Mole, dm: Any, hermi: int, omega: float | None
    ) -> NDArray:
        history = self._history
        in_sum = (history is not None or self._responding) and self._is_called_by_pyscf()
        operator, fraction = operator_in_sum(self, omega) if in_sum else (Operator.of(omega), 1.0)
        if operator is None:
            return np.zeros(np.shape(dm))
        iterates = None if history is None else history.on_grid
        return on_grid.matrix(mol, dm, hermi, operator, fraction, iterates, self._rough_j)

    def _pyscf_jk(
        self, mol: gto.Mole, dm: Any, hermi: int, with_j: bool, with_k: bool, omega: float | None
    ) -> tuple[Any, Any]:
        """`dm` keeps its tags: fitted K is several times faster with the orbitals."""
        had_integrals = self._eri is not None
        if self._fitting() == "sgx_fit":
            prepare(self.with_df)
        # Without its screening object, PySCF's direct code fails if asked for one matrix alone.
        both = not (self.direct_scf or self._fits_exchange() or (had_integrals and not omega))
        vj, vk = super().get_jk(mol, dm, hermi, with_j or both, with_k or both, omega)
        if not had_integrals and self._eri is not None and not mol.omega:
            stored.remember(self._eri)
        return vj if with_j else None, vk if with_k else None


def _scaled_j(coulomb: Coulomb, tol: float, dm: NDArray, error: float) -> NDArray:
    """J is linear in the density and `tol` is absolute, so scaling changes it to `error`."""
    vj = coulomb.get_j(tol / error * dm)
    return np.divide(vj, tol / error, out=vj)
