"""The terms of an attached mean field, as `choose` has decided them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

from pyscf.dft import rkspu

from gvfmm.machine.arrays import Floats
from gvfmm.machine.cores import blas_beside_kernels
from gvfmm.meanfield import borrowed, fits
from gvfmm.meanfield.choice import Choice, mm_charges, wraps_quadrature
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.seminumerical import fit_of, grid_of
from gvfmm.methods import Adaptive
from gvfmm.terms import System, Term
from gvfmm.terms.charges import Charges
from gvfmm.terms.core import CORE, Core
from gvfmm.terms.exchange import Seminumerical
from gvfmm.terms.functional import Functional
from gvfmm.terms.hartree import Hartree
from gvfmm.terms.hubbard import Hubbard, Site
from gvfmm.terms.solvent import SOLVENT
from gvfmm.terms.updates import Never, Updates
from gvfmm.terms.vv10 import VV10, Nonlocal


@dataclass(frozen=True)
class Request:
    """All that the terms are made from. Other grids than the mean field's own may be given."""

    mf: Any
    choice: Choice
    grids: Any = None
    nlcgrids: Any = None
    gradients: Any = None  # the object whose settings PySCF's derivatives follow

    @cached_property
    def system(self) -> System:
        mf = self.mf
        return mf._planner.system(mf.mol, spins_of(mf), mf.max_memory)

    @cached_property
    def pyscf(self) -> borrowed.PySCF:
        return borrowed.PySCF(self.mf, self.system, self.choice, self.gradients)

    def suited_blas(self) -> AbstractContextManager[None]:
        """For work with these terms. A fitted K is all large products, which want every thread."""
        if self.choice.exchange is fits.ExchangeKind.FITTED:
            return nullcontext()
        return blas_beside_kernels(self.mf.mol.nao, self.system.threads)

    def grids_named(self, name: str) -> Any:
        return getattr(self, name) or getattr(self.mf, name)

    def if_moving(self, grids: Any) -> Any:
        """These grids if the forces are to follow their motion, and otherwise None."""
        return grids if getattr(self.gradients, "grid_response", False) else None


def spins_of(mf: Any) -> int:
    """1 if its density is a total one."""
    return 1 if mf.istype("RHF") and not mf.istype("ROHF") else 2


def core(request: Request, hcore: Floats | None = None) -> Term:
    """Its matrix is always that of `get_hcore`, which the user may have changed."""
    mf = request.mf
    if not request.choice.is_ours(Part.HCORE) and request.gradients is not None:
        return request.pyscf.core()
    charges = Charges.of(mf.mol, mm_charges(mf))
    matrix = partial(mf.get_hcore, mf.mol) if hcore is None else lambda: hcore
    return Core(system=request.system, hcore=matrix, charges=charges)


def hartree(request: Request) -> Term:
    def ours() -> Hartree:
        coulomb = request.mf.coulomb
        updates = Updates() if isinstance(coulomb.method, Adaptive) else Never()
        return Hartree(system=request.system, coulomb=coulomb, updates=updates)

    return request.pyscf.stored_j(ours) if request.choice.is_stored else ours()


def exchange(request: Request) -> Term | None:
    mf = request.mf
    if request.choice.exchange is None:
        return None
    if not request.choice.is_ours(Part.EXCHANGE):
        return request.pyscf.exchange()
    grids = grid_of(mf.with_df, mf._planner.threads)
    return Seminumerical(
        system=request.system,
        exchange=mf._planner.exchange(mf.mol, grids),
        operator=fits.exchange_operator(mf),
        fit=fit_of(mf.with_df),
        grids=grids,
    )


def functional(request: Request) -> Term | None:
    mf = request.mf
    if Part.XC not in request.choice.reasons:
        return None
    grids = request.grids_named("grids")
    if not _integrates(request, Part.XC):
        return request.pyscf.functional(grids)
    grid = mf._planner.grid(mf.mol, grids)
    return Functional(
        system=request.system, grid=grid, ni=mf._numint, xc=mf.xc, grids=request.if_moving(grids)
    )


def nonlocal_correlation(request: Request) -> Term | None:
    mf = request.mf
    if Part.VV10 not in request.choice.reasons:
        return None
    grids = request.grids_named("nlcgrids")
    xc = mf.xc if mf._numint.is_nlc(mf.xc) else mf.nlc
    if not _integrates(request, Part.VV10):
        return request.pyscf.nonlocal_correlation(grids, xc)
    return Nonlocal(
        system=request.system,
        grid=mf._planner.grid(mf.mol, grids),
        ni=mf._numint,
        xc=xc,
        beside=mf.xc,
        kernel=request.pyscf.nonlocal_kernel,
        grids=request.if_moving(grids),
    )


def hubbard(request: Request) -> Term | None:
    mf, mol = request.mf, request.mf.mol
    if not (mf.istype("RKSpU") or mf.istype("UKSpU")):
        return None
    minimal = rkspu.reference_mol(mol, mf.minao_ref)
    indices, values, _ = rkspu._set_U(mol, minimal, mf.U_idx, mf.U_val)
    local = rkspu._make_minao_lo(mol, minimal) if mf.C_ao_lo is None else mf.C_ao_lo
    dual = mol.intor_symmetric("int1e_ovlp") @ local
    alphas = mf.alpha if hasattr(mf.alpha, "__len__") else [mf.alpha] * len(indices)
    settings = zip(indices, values, alphas, strict=False)
    sites = [Site(dual[:, some], u, alpha or 0.0) for some, u, alpha in settings]

    def gradient_of(dm: Floats) -> Floats:
        kind = "ukspu" if request.system.spins == 2 else "rkspu"
        return import_module(f"pyscf.grad.{kind}")._hubbard_U_deriv1(mf, dm)

    return Hubbard(system=request.system, sites=sites, gradient_of=gradient_of)


def solvent(request: Request) -> Term | None:
    if Part.SOLVENT not in request.choice.reasons:
        return None
    model = request.mf.with_solvent
    is_changed = vars(model).keys() & {"kernel", "grad", "_get_vind", "_B_dot_x"}
    if model.frozen or is_changed or not request.choice.is_ours(Part.SOLVENT):
        return request.pyscf.solvent()
    return model.term(request.system)


def _integrates(request: Request, part: Part) -> bool:
    """A wrapped sum of `_numint` decides for itself whether to call ours. It has no forces."""
    is_wrapped = request.gradients is None and wraps_quadrature(request.mf)
    return request.choice.is_ours(part) and not is_wrapped


# Each gives its term, or None if the mean field lacks it. A stored J must come before its K.
INTERACTIONS: list[Callable[[Request], Term | None]] = [
    hartree,
    exchange,
    functional,
    nonlocal_correlation,
    hubbard,
    solvent,
]


def named(request: Request, name: str) -> Term:
    """One of its terms. A small one is made without the others."""
    small = {CORE: core, VV10: nonlocal_correlation, SOLVENT: solvent}
    found = [small[name](request)] if name in small else interactions(request)
    return next(term for term in found if term and term.name == name)


def interactions(request: Request) -> list[Term]:
    """All terms but the core."""
    return [term for make in INTERACTIONS if (term := make(request)) is not None]
