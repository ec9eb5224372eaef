"""The gradient of the ground state's energy, as a sum over its terms.

    dE/dR = Σ_terms ∂E_t/∂R − tr W ∂S/∂R

W is the energy-weighted density, and its part keeps the orbitals orthonormal.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf.grad import ghf, rhf, uhf
from pyscf.qmmm.itrf import QMMMGrad

from gvfmm.meanfield import selfcheck, seminumerical, terms
from gvfmm.meanfield.choice import Choice, Reason, choose, has_point_nuclei
from gvfmm.meanfield.grids import can_move
from gvfmm.meanfield.mixins import is_customised, theirs
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.solving import gradient_limit
from gvfmm.solver import accuracy
from gvfmm.terms.exchange import K

SUMS = {rhf.GradientsBase.grad_elec, rhf.grad_elec, uhf.grad_elec, ghf.grad_elec}
# The modules whose `get_veff` and `extra_force` have only terms that we know
KINDS = "rhf", "uhf", "rohf", "ghf", "rks", "uks", "roks", "gks", "rkspu", "ukspu"
MODULES = {f"pyscf.{package}grad.{kind}" for package in ("", "df.", "sgx.") for kind in KINDS}
GRIDS = {Part.XC: "grids", Part.VV10: "nlcgrids"}


def choose_for_forces(gradients: Any) -> Choice:
    """That of the mean field, with what the settings of its `gradients` object change."""
    mf = gradients.base
    choice = choose(mf)
    reasons = choice.reasons | {Part.HCORE: _why_not_core(gradients)}
    for part in reasons.keys() & {Part.XC, Part.VV10}:
        grids = getattr(gradients, GRIDS[part], None) or getattr(mf, GRIDS[part])
        if not reasons[part] and gradients.grid_response and not can_move(grids, mf.mol):
            reasons[part] = "grid_response on these grids"
    if choice.is_ours(Part.EXCHANGE):
        is_plain = getattr(gradients, "sgx_grid_response", True)
        grids = seminumerical.grid_of(mf.with_df, mf._planner.threads)
        if not (is_plain and can_move(grids, mf.mol)):
            reasons[Part.EXCHANGE] = "a grid that does not move"
        elif is_customised(gradients, "get_k"):
            reasons[Part.EXCHANGE] = "your get_k"
    reasons[Part.GRADIENT] = reasons[Part.J] or _why_no_sum(gradients)
    return replace(choice, reasons=reasons, is_stored=False)


def request_for(gradients: Any, choice: Choice) -> terms.Request:
    """A gradients object may have grids of its own."""
    grids, nlcgrids = (getattr(gradients, name, None) for name in ("grids", "nlcgrids"))
    return terms.Request(gradients.base, choice, grids, nlcgrids, gradients)


def forces_by_term(
    request: terms.Request, mo_energy: Any, mo_coeff: Any, mo_occ: Any
) -> dict[str, NDArray]:
    """Each term's part of the gradient, (atoms, 3), and that of the overlap."""
    mf, gradients, n = request.mf, request.gradients, request.mf.mol.nao
    dm = gradients._tag_rdm1(mf.make_rdm1(mo_coeff, mo_occ), mo_coeff, mo_occ)
    weighted = gradients.make_rdm1e(mo_energy, mo_coeff, mo_occ)
    for_exchange = dm
    if mf.istype("GHF"):  # only K sees the blocks between the spins
        ghf._check_spin_free_hcore(mf)
        for_exchange = ghf._spin_block_dms(dm)[1]
        dm, weighted = (np.array([m[:n, :n].real, m[n:, n:].real]) for m in (dm, weighted))
    error = accuracy.for_forces(mf._planner.tolerance(mf.mol), gradient_limit(mf))
    parts = {
        term.name: term.gradient(for_exchange if term.name == K else dm, error)
        for term in [terms.core(request), *terms.interactions(request)]
    }
    weighted = np.reshape(weighted, (-1, n, n)).sum(axis=0)
    by_function = np.einsum("xij,ij->ix", gradients.get_ovlp(mf.mol), weighted)
    return parts | {"overlap": -2 * request.system.by_atom(by_function)}


def _why_no_sum(gradients: Any) -> Reason:
    """Without one, PySCF contracts its own derivative matrices."""
    mf = gradients.base
    versions = theirs(gradients, "get_veff") | theirs(gradients, "extra_force")
    is_known = theirs(gradients, "grad_elec") <= SUMS and all(
        version.__module__ in MODULES for version in versions
    )
    if not is_known or is_customised(gradients, "get_j", "get_jk", "get_veff", "extra_force"):
        return "derivatives that you have changed"
    if gradients.mol is not mf.mol:
        return "another molecule than the mean field's"
    if mf.istype("GHF") and mf.istype("KohnShamDFT"):
        if mf._numint.collinear[0] != "c" or mf.do_nlc():
            return "this functional of generalised spin"
    elif not mf.istype("GHF") and np.iscomplexobj(mf.mo_coeff):
        return "complex orbitals"
    return None if selfcheck.passes(Part.GRADIENT) else "a failed self-check"


def _why_not_core(gradients: Any) -> Reason:
    mf = gradients.base
    if not mf._planner.quadrature:
        return "quadrature=False"
    if (
        theirs(gradients, "hcore_generator") != {rhf.hcore_generator}
        or theirs(gradients, "get_hcore") - {rhf.GradientsBase.get_hcore, QMMMGrad.get_hcore}
        or vars(gradients).keys() & {"get_hcore", "hcore_generator"}
        or vars(mf).get("with_x2c")
    ):
        return "this core Hamiltonian"
    return None if has_point_nuclei(mf.mol) else "nuclei that are not points"
