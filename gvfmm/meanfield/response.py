"""PySCF's response function, which serves TDDFT, `newton()`, stability analysis and Hessians."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from gvfmm.meanfield.choice import choose
from gvfmm.meanfield.mixins import Mixin, is_customised
from gvfmm.meanfield.numint import density_matrix
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.potential import is_ground_state
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.terms import Request, interactions
from gvfmm.terms import Channel, Term
from gvfmm.terms.hubbard import U
from gvfmm.terms.solvent import SOLVENT
from gvfmm.terms.vv10 import VV10

OPTIONS = {"mo_coeff", "mo_occ", "dm0", "hermi", "max_memory", "with_nlc", "grids"}


class Response(Mixin):
    """The part of an attached mean field that answers to trial densities."""

    _planner: Planner

    def gen_response(self, *args: Any, **kwargs: Any) -> Callable[[NDArray], NDArray]:
        """The sum of the terms' responses; for complex densities and the like, PySCF's function."""
        import_module("pyscf.scf._response_functions")  # installs the method
        self._follow_molecule()
        theirs = cache(partial(super().gen_response, *args, **kwargs))
        options = dict(zip(("mo_coeff", "mo_occ"), args, strict=False)) | kwargs
        grids = options.get("grids") or getattr(self, "second_grids", None)
        request = Request(self, choose(self), grids=grids)
        dm = _ground_state(request, options)
        if len(args) > 2 or not (has_our_response(request, options) and is_ground_state(self, dm)):
            return theirs()
        singlet = options.get("singlet")
        channel = Channel(
            hermi=options.get("hermi", 0),
            is_triplet=singlet is not None and not singlet,
            flips_spin=not options.get("with_j", True),
        )
        error = self._planner.tolerance(self.mol)
        terms = responding_terms(request, with_nlc=options.get("with_nlc", True))
        parts = [part for term in terms if (part := term.response(dm, channel, error))]

        def respond(dm1: NDArray) -> NDArray:
            trials = dm1 if isinstance(dm1, np.ndarray) else np.asarray(dm1)
            stack = trials.shape[request.system.spins - 1 : -2]
            if trials.dtype != np.float64 or len(stack) > 1 or trials.shape[-2:] != dm.shape[-2:]:
                return theirs()(dm1)
            total = np.zeros(trials.shape)
            for part in parts if trials.size else ():
                total += part(trials)
            return total

        return respond


def has_our_response(request: Request, options: dict[str, Any]) -> bool:
    """Whether the terms give what PySCF's `gen_response` would, with these options."""
    known = OPTIONS | {"singlet" if request.system.spins == 1 else "with_j"}
    choice = request.choice
    lacks_kernel = choice.is_ours(Part.XC) and not choice.is_ours(Part.RESPONSE)
    is_changed = is_customised(request.mf, "gen_response") or options.keys() - known
    return choice.is_ours(Part.POTENTIAL) and not (lacks_kernel or is_changed)


def responding_terms(request: Request, *, with_nlc: bool) -> list[Term]:
    """As in PySCF, U never responds, and a solvent only if it is in equilibrium."""
    mf, left_out = request.mf, {U}
    if not getattr(vars(mf).get("with_solvent"), "equilibrium_solvation", True):
        left_out.add(SOLVENT)
    if not with_nlc and Part.VV10 in request.choice.reasons:
        lib.logger.warn(mf, "NLC contribution in gen_response is NOT included")
        left_out.add(VV10)
    return [term for term in interactions(request) if term.name not in left_out]


def _ground_state(request: Request, options: dict[str, Any]) -> Any:
    mo_coeff, mo_occ, dm = (options.get(name) for name in ("mo_coeff", "mo_occ", "dm0"))
    if dm is None:
        mo_coeff = request.mf.mo_coeff if mo_coeff is None else mo_coeff
        mo_occ = request.mf.mo_occ if mo_occ is None else mo_occ
    if mo_coeff is not None and mo_occ is not None:
        dm = density_matrix(mo_coeff, mo_occ)
    if request.system.spins == 2 and isinstance(dm, np.ndarray) and dm.ndim == 2:
        return np.array([dm / 2] * 2)
    return dm
