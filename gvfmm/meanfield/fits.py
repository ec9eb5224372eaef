"""Where a mean field's two-electron integrals come from: exact, a fit, stored, or the user."""

from enum import StrEnum
from typing import Any

from pyscf import lib
from pyscf.sgx import sgx_fit

from gvfmm.exchange import Operator
from gvfmm.meanfield import stored
from gvfmm.meanfield.mixins import FITS
from gvfmm.methods import Adaptive

DENSITY_FIT, SGX_FIT = "density_fit", "sgx_fit"

Ranges = list[tuple[float | None, float]]  # each ω as `get_k` takes it, and its fraction


class ExchangeKind(StrEnum):
    """The three ways to get K."""

    EXACT = "exact"
    FITTED = "fitted"
    SEMINUMERICAL = "seminumerical"


def fitting(mf: Any) -> str | None:
    """The name of the function that put its approximation into `mf`, if one is in use."""
    if vars(mf).get("with_df"):
        if mf.istype("_SGXHF"):
            return SGX_FIT
        if mf.istype("_DFHF"):
            return DENSITY_FIT
    return None


def exchange_kind(mf: Any) -> ExchangeKind:
    """That of any K which `mf` is asked for."""
    if fitting(mf) == SGX_FIT:
        return ExchangeKind.SEMINUMERICAL
    is_fitted = fitting(mf) and not vars(mf).get("only_dfj")
    return ExchangeKind.FITTED if is_fitted else ExchangeKind.EXACT


def with_exchange(mf: Any, kind: str) -> Any:
    """`mf` itself if its K is of this kind, with its settings. Else a copy with such a K."""
    if mf.istype("_CIAH_SOSCF"):  # a fit applied after `newton()` would serve only its steps
        inner = with_exchange(mf._scf, kind)
        if inner is mf._scf:
            return mf
        return _fitted(without_fit(mf), kind, vars(inner).get("with_df")).set(_scf=inner)
    return mf if exchange_kind(mf) == kind else _fitted(without_fit(mf), kind, with_df=None)


def _fitted(mf: Any, kind: str, with_df: Any) -> Any:
    if kind == ExchangeKind.SEMINUMERICAL:
        # With `pjs`, PySCF screens by the density, and its K is the derivative of the energy.
        return sgx_fit(mf, with_df=with_df, pjs=True)
    return mf.density_fit(with_df=with_df) if kind == ExchangeKind.FITTED else mf


def without_fit(mf: Any) -> Any:
    """A shallow copy with exact integrals."""
    twin = mf.copy()
    for fit in (kind for kind in type(mf).__mro__ if kind.__name__ in FITS):
        twin.__class__ = lib.drop_class(type(twin), fit)
        twin.direct_scf = True
    for name in ("with_df", "only_dfj", "auxbasis", "rebuild_nsteps"):
        vars(twin).pop(name, None)
    return twin


def users_integrals(mf: Any) -> str | None:
    """The attribute whose integrals J must come from, since they may be a model's."""
    if fit := fitting(mf):
        given = fit == DENSITY_FIT and mf.with_df._cderi is not None and mf.with_df.auxmol is None
        return "mf.with_df._cderi" if given else None
    eri = mf._eri
    return None if eri is None or stored.is_the_molecule_s(eri) else "mf._eri"


def stores_integrals(mf: Any, with_k: bool) -> bool:
    """Whether PySCF has stored its integrals, or will for K. J then comes almost free."""
    if fitting(mf) or not isinstance(mf._planner.method, Adaptive):
        return False
    return mf._eri is not None or (with_k and mf._is_mem_enough())


def has_exchange(mf: Any) -> bool:
    """Whether the energy has a K."""
    return not mf.istype("KohnShamDFT") or bool(mf._numint.is_hybrid_xc(mf.xc))


def exchange_ranges(mf: Any, *, with_short_range: bool = True) -> Ranges:
    """The K that PySCF adds up. Its exact forces take a short range as the full less the long."""
    if not mf.istype("KohnShamDFT"):
        return [(None, 1.0)]
    omega, long, short = mf._numint.rsh_and_hybrid_coeff(mf.xc, spin=mf.mol.spin)
    if not omega:
        return [(None, short)]
    if not long and with_short_range:
        return [(-omega, short)]
    return [(None, short), (omega, long - short)] if short else [(omega, long)]


def exchange_operator(mf: Any) -> Operator:
    """All of those ranges in one."""
    full = attenuated = 0.0
    omega = Operator().omega
    for own, fraction in exchange_ranges(mf):
        part = Operator.of(own)
        full += float(fraction) * part.full
        attenuated += float(fraction) * part.attenuated
        omega = part.omega if own else omega
    return Operator(full, attenuated, omega)
