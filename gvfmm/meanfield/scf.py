"""`attach`: a PySCF mean field whose J is ours and whose K is PySCF's.

PySCF's direct SCF updates both matrices from the change in the density. The errors of such updates
of J would add up, and each would meet the whole density in the energy, so we build J from the
whole density every time. K, the expensive one, is still updated from the change.
"""

import weakref
from importlib import import_module
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.scf import ghf, hf, uhf

from gvfmm.coulomb import Coulomb
from gvfmm.meanfield.gradients import with_our_coulomb_gradient
from gvfmm.meanfield.mixins import Mixin
from gvfmm.methods import Adaptive, Method

DEFAULT_TOL = 1e-8
EXACT_BUILDERS = (hf.RHF.get_jk, uhf.UHF.get_jk, ghf.GHF.get_jk)
NO_FITTING = (
    "gvfmm and density fitting are two ways to build the same J: use either gvfmm.attach(mf) or "
    "mf.density_fit(), not both"
)

# For each (omega, hermi), a density and its exchange matrix.
Exchange = dict[tuple[float | None, int], tuple[NDArray, NDArray]]

# The `_eri` arrays that PySCF made when we asked it for K. Any other may be a model Hamiltonian.
_stored_for_exchange: weakref.WeakValueDictionary[int, NDArray] = weakref.WeakValueDictionary()


def attach(
    mf: hf.SCF,
    tol: float = DEFAULT_TOL,
    *,
    method: Method | None = None,
    threads: int | None = None,
) -> Any:
    """A copy of the mean field `mf` that takes J, and the gradient of E_J, from gvfmm.

    `tol` is that of `Adaptive`; give `method` instead to use another. The copy's `coulomb`
    attribute is the `Coulomb` object in use.
    """
    if method is not None and tol != DEFAULT_TOL:
        raise ValueError("give either tol or method, not both")
    return _attach(mf, Planner(Adaptive(tol) if method is None else method, threads))


def _attach(mf: Any, planner: "Planner") -> Any:
    _check_supported(mf)
    cls = type(mf) if isinstance(mf, CoulombSCF) else lib.make_class((CoulombSCF, type(mf)))
    attached = mf.view(cls)
    attached._planner = planner
    attached._opt, attached.scf_summary = {None: None}, dict(mf.scf_summary)
    if "_scf" in vars(mf):  # newton() builds its Fock matrices with the mean field it wraps
        attached._scf = _attach(mf._scf, planner)
    return attached


def _check_supported(mf: Any) -> None:
    if not isinstance(mf, hf.SCF):
        raise TypeError(f"attach needs a PySCF mean field such as dft.RKS(mol), not {mf!r}")
    name = type(mf).__name__
    if hasattr(type(mf.mol), "lattice_vectors"):
        raise NotImplementedError("periodic cells are not supported: gvfmm treats finite molecules")
    if not isinstance(mf, hf.RHF | uhf.UHF | ghf.GHF):
        raise TypeError(f"{name} is not a restricted, unrestricted or generalised mean field")
    if mf.istype("_DFHF"):
        raise ValueError(NO_FITTING)
    if "get_jk" in vars(mf) or type(mf).get_jk not in (*EXACT_BUILDERS, CoulombSCF.get_jk):
        raise ValueError(f"this {name} has its own get_jk, which gvfmm would silently replace")


class Planner:
    """Keeps a `Coulomb` for the latest molecule. Copies of a mean field share one planner."""

    def __init__(self, method: Method, threads: int | None) -> None:
        self.method, self.threads = method, threads
        self.latest: Coulomb | None = None

    def __call__(self, mol: gto.Mole) -> Coulomb:
        if self.latest is None or self.latest.mol is not mol:
            self.latest = None  # free the old plan first
            self.latest = Coulomb(mol, self.method, threads=self.threads)
        return self.latest

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.method, self.threads)


class CoulombSCF(Mixin):
    """The mixin that `attach` puts in front of a mean field's class."""

    __name_mixin__ = "GvFMM"

    _planner: Planner
    _exchange: Exchange | None = None  # set only while get_veff runs

    @property
    def coulomb(self) -> Coulomb:
        """The `Coulomb` object for the present molecule, with the `stats` of the last build."""
        return self._planner(self.mol)

    def get_jk(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
    ) -> tuple[NDArray | None, NDArray | None]:
        """J and K as PySCF defines them; None for one that is not wanted."""
        mol = self.mol if mol is None else mol
        dm = self.make_rdm1() if dm is None else dm
        if self._has_foreign_integrals() or mol.omega or (omega and with_j):
            return super().get_jk(mol, dm, hermi, with_j, with_k, omega)
        vj = self._coulomb_matrix(mol, dm) if with_j else None
        vk = self._exchange_matrix(mol, dm, hermi, omega) if with_k else None
        return vj, vk

    def get_veff(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        dm_last: Any = None,
        vhf_last: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> NDArray:
        """PySCF's potential, with J from the whole density and K updated from `vhf_last`'s."""
        exchange = dict(getattr(vhf_last, "gvfmm_exchange", {}))
        with lib.temporary_env(self, _exchange=exchange):
            veff = super().get_veff(mol, dm, None, None, *args, **kwargs)
        return lib.tag_array(veff, gvfmm_exchange=exchange) if exchange else veff

    def _has_foreign_integrals(self) -> bool:
        return self._eri is not None and id(self._eri) not in _stored_for_exchange

    def _coulomb_matrix(self, mol: gto.Mole, dm: Any) -> NDArray:
        coulomb = self._planner(mol)
        if not isinstance(self, ghf.GHF):
            return coulomb.get_j(dm)
        dm, n = np.asarray(dm), mol.nao
        if dm.shape[-2:] != (2 * n, 2 * n):
            raise ValueError(f"a generalised density must be {2 * n} × {2 * n}, not {dm.shape}")
        block = coulomb.get_j(dm[..., :n, :n] + dm[..., n:, n:])
        vj = np.zeros(dm.shape, block.dtype)
        vj[..., :n, :n] = vj[..., n:, n:] = block
        return vj

    def _exchange_matrix(self, mol: gto.Mole, dm: Any, hermi: int, omega: float | None) -> NDArray:
        direct = self.direct_scf and (omega or self._eri is None)
        known = self._exchange if direct and self._exchange is not None else {}
        dm = np.array(dm)
        dm_last, vk_last = known.get((omega, hermi), (None, None))
        if dm_last is not None and dm_last.shape == dm.shape:
            vk = vk_last + super().get_jk(mol, dm - dm_last, hermi, False, True, omega)[1]
        else:
            vk = super().get_jk(mol, dm, hermi, False, True, omega)[1]
        known[omega, hermi] = dm, vk
        if self._eri is not None:
            _stored_for_exchange[id(self._eri)] = self._eri
        return vk.copy()  # callers scale it in place

    def Gradients(self) -> Any:
        """PySCF's nuclear gradients, with the Coulomb part from gvfmm."""
        for kind in ("rhf", "rohf", "uhf", "ghf", "rks", "roks", "uks", "gks"):
            import_module(f"pyscf.grad.{kind}")  # each installs its class's Gradients method
        return with_our_coulomb_gradient(super().Gradients())

    def nuc_grad_method(self) -> Any:
        """The older name of `Gradients`."""
        return with_our_coulomb_gradient(super().nuc_grad_method())

    def density_fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refused: the fitted J would take the place of ours."""
        raise ValueError(NO_FITTING)

    def to_gpu(self) -> NoReturn:
        """Refused: gvfmm runs on CPUs."""
        raise NotImplementedError("gvfmm runs on CPUs: call to_gpu() on the plain mean field")

    def dump_flags(self, verbose: Any = None) -> Any:
        """PySCF's log of the settings, and where J comes from."""
        super().dump_flags(verbose)
        source = "mf._eri" if self._has_foreign_integrals() else f"gvfmm, {self._planner.method}"
        lib.logger.new_logger(self, verbose).info("J from %s", source)
        return self

    def _transfer_attrs_(self, dst: hf.SCF) -> Any:
        """Keep our J through to_hf() and to_ks(), which start from a plain object."""
        return _attach(super()._transfer_attrs_(dst), self._planner)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._opt = {None: None}  # PySCF restores it as None, on which its direct K fails
