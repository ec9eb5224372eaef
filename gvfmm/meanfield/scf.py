"""`attach`, and the life of the mean field it returns: conversions, log, pickles."""

from typing import Any, NoReturn

import numpy as np
from pyscf import lib
from pyscf.scf import ghf, hf, uhf

from gvfmm.coulomb import MAX_THREADS
from gvfmm.meanfield import fits
from gvfmm.meanfield.checkpoints import Checkpoints
from gvfmm.meanfield.choice import has_own_get_jk, sources
from gvfmm.meanfield.copies import Copier
from gvfmm.meanfield.derivatives import Derivatives
from gvfmm.meanfield.diis import choose_diis
from gvfmm.meanfield.geometry import Geometry
from gvfmm.meanfield.grids import choose_partition
from gvfmm.meanfield.iterations import Iterations
from gvfmm.meanfield.kohn_sham import KohnSham
from gvfmm.meanfield.mixins import with_mixin
from gvfmm.meanfield.newton import Newton, with_terms_of
from gvfmm.meanfield.numint import choose_quadrature
from gvfmm.meanfield.planner import Planner  # stored pickles look for it here
from gvfmm.meanfield.potential import EffectivePotential
from gvfmm.meanfield.refusals import Refusals
from gvfmm.meanfield.response import Response
from gvfmm.meanfield.seminumerical import forget_screening
from gvfmm.meanfield.solvation import Solvation
from gvfmm.meanfield.steps import Steps
from gvfmm.meanfield.two_electron import TwoElectron
from gvfmm.methods import Adaptive, Method, check_number

DEFAULT_TOL = 1e-8


def attach(
    mf: hf.SCF,
    tol: float = DEFAULT_TOL,
    *,
    exchange: str | None = None,
    method: Method | None = None,
    threads: int | None = None,
    quadrature: bool = True,
    coarse: bool = True,
) -> Any:
    """A copy of the mean field `mf` whose energy and forces are computed with gvfmm.

    Args:
        mf: a PySCF mean field of a molecule. It is left as it is; only a `chkfile` that you named
            is written by both. If it has `density_fit()` or `sgx_fit()`, now or later, those give
            K alone.
        tol: the error allowed in the Coulomb energy, in hartree, and again in each other sum
            that is ours: the quadrature, VV10, a solvent and the K of `sgx_fit()`.
        exchange: how to get K: "seminumerical", "fitted" or "exact". They stand for
            `sgx_fit(mf, pjs=True)`, `mf.density_fit()` and neither. By default `mf` keeps its own,
            as it does, with its settings, if that is already of this kind.
        method: another way to build J, in place of `Adaptive(tol)`.
        threads: by default as many as PySCF uses. A number also limits PySCF and NumPy's BLAS
            while the SCF or its gradient runs.
        quadrature: if false, only J and its gradient are ours, and PySCF does all the rest.
        coarse: where it pays, let coarse grids and a loose J carry most cycles, and a model of
            the response choose the steps. The result is still that of your grid, K and `tol`. If
            false, PySCF iterates.

    Returns:
        The copy. Its `coulomb` attribute is the `Coulomb` object in use, and `seconds` has the
        wall time of each step so far.

    Example:
        >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
        >>> mf = gvfmm.attach(dft.RKS(mol, xc="pbe")).run()
        >>> print(abs(mf.e_tot - dft.RKS(mol, xc="pbe").kernel()) < 1e-7)
        True
        >>> mf.Gradients().kernel().shape  # (atoms, 3), in hartree per bohr
        (3, 3)
    """
    if method is not None and tol != DEFAULT_TOL:
        raise ValueError("give either tol or method, not both")
    for name, value in {"quadrature": quadrature, "coarse": coarse}.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}")
    if threads is not None:
        check_number("threads", threads, 1, MAX_THREADS, whole=True)
    method = Adaptive(tol) if method is None else method
    planner = Planner(method, threads, bool(quadrature), bool(coarse))
    if exchange is None:
        return _attach(mf, planner)
    if exchange not in list(fits.ExchangeKind):
        raise ValueError(
            f"exchange must be one of {', '.join(fits.ExchangeKind)}, not {exchange!r}"
        )
    planner.may_advise = False
    return fits.with_exchange(_attach(mf, planner), exchange)


def _attach(mf: Any, planner: Planner) -> Any:
    def shallow(original: Any) -> Any:
        _check_supported(original)
        return with_mixin(CoulombSCF, original).set(_planner=planner)

    _check_supported(mf)
    attached = Copier(mf, shallow).mean_field(mf)
    for twin in (attached, vars(attached).get("_scf", attached)):
        for grids in ("grids", "nlcgrids"):
            choose_partition(vars(twin).get(grids), planner.quadrature, planner.threads)
        choose_quadrature(vars(twin).get("_numint"), planner)
        choose_diis(twin, planner.quadrature)
    if attached.mo_coeff is not None:  # it has run, so its parts are built
        attached._follow_molecule()
    return attached


def _check_supported(mf: Any) -> None:
    if not isinstance(mf, hf.SCF):
        raise TypeError(f"attach needs a PySCF mean field such as dft.RKS(mol), not {mf!r}")
    name = type(mf).__name__
    if hasattr(type(mf.mol), "lattice_vectors"):
        raise NotImplementedError("periodic cells are not supported: gvfmm treats finite molecules")
    if not isinstance(mf, hf.RHF | uhf.UHF | ghf.GHF):
        raise TypeError(f"{name} is not a restricted, unrestricted or generalised mean field")
    if has_own_get_jk(mf):
        raise ValueError(f"this {name} has its own get_jk, which gvfmm would silently replace")


class CoulombSCF(
    Checkpoints,
    Derivatives,
    EffectivePotential,
    Iterations,
    KohnSham,
    Newton,
    Refusals,
    Geometry,
    Response,
    Solvation,
    Steps,
    TwoElectron,
):
    """The mixin that `attach` puts in front of a mean field's class."""

    __name_mixin__ = "GvFMM"

    @property
    def seconds(self) -> dict[str, float]:
        """The wall time of each step since `attach`, in this mean field and those made from it."""
        return self._planner.clock.seconds

    def to_gpu(self) -> NoReturn:
        """Refused: gvfmm runs on CPUs."""
        raise NotImplementedError("gvfmm runs on CPUs: call to_gpu() on the plain mean field")

    def dump_flags(self, verbose: Any = None) -> Any:
        """PySCF's log of the settings, and who computes what."""
        super().dump_flags(verbose)
        log = lib.logger.new_logger(self, verbose)
        if log.verbose >= lib.logger.INFO:
            for part, source in sources(vars(self).get("_scf", self)).items():
                log.info("%s from %s", part, source)
        return self

    def _transfer_attrs_(self, dst: hf.SCF) -> Any:
        """to_hf() and to_ks() start from a plain object, which has no solvent or charges."""
        return _attach(with_terms_of(self, super()._transfer_attrs_(dst)), self._planner)

    def __getstate__(self) -> dict[str, Any]:
        if fits.fitting(self) == fits.SGX_FIT:
            forget_screening(self.with_df)
        return super().__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._opt = {None: None}  # PySCF restores it as None, on which its direct K fails
