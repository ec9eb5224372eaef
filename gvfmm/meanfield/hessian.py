"""PySCF's Hessian object, with the second derivatives of our terms."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from gvfmm.exchange import Fit
from gvfmm.gaussians.moving import Occupied
from gvfmm.inputs import molecule_key
from gvfmm.machine.arrays import Floats
from gvfmm.machine.scratch import Shelf
from gvfmm.meanfield import fits, selfcheck, seminumerical, terms
from gvfmm.meanfield.choice import Reason, choose, why_not_k_on_a_grid
from gvfmm.meanfield.differences import by_differences
from gvfmm.meanfield.fits import ExchangeKind
from gvfmm.meanfield.forces import GRIDS, choose_for_forces
from gvfmm.meanfield.grids import can_move
from gvfmm.meanfield.mixins import Mixin, is_customised
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.solving import MODEL_SHARE, make_model
from gvfmm.solver import cells
from gvfmm.solver.hessian import Operators, SecondDerivatives, second_derivatives
from gvfmm.solver.model import Space
from gvfmm.solver.orbitals import Lowdin
from gvfmm.solver.perturbations import Perturbed
from gvfmm.terms import Coarsening, Term
from gvfmm.terms.vv10 import VV10, Nonlocal

LONG_RUN = 30.0  # seconds, after which the steps are logged at PySCF's usual verbosity
SAME_STATE = 1e-8, 1e-4  # of the energy and the density, for a run to go on from another


class CoulombHessian(Mixin):
    """The mixin in front of a Hessian class.

    Attributes:
        checkpoint: a folder in which each finished step is kept, so that a run that was cut short
            goes on from there. The steps of any other calculation in it are replaced.
        progress: a function that is told of each step. A long run logs them in any case.
        dipole_derivatives: after a run, (atoms, 3, 3) in atomic units, with the dipole's axis last.
        polarizability: after a run, (3, 3) in bohr³.
    """

    __name_mixin__ = "GvFMM"
    _keys = {"checkpoint", "progress", "dipole_derivatives", "polarizability"}

    checkpoint: str | Path | None = None
    progress: Callable[[str], None] | None = None
    dipole_derivatives: NDArray | None = None
    polarizability: NDArray | None = None

    def hess_elec(
        self, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, atmlst: Any = None
    ) -> NDArray:
        """The electrons' part, with a solvent's; (atoms, atoms, 3, 3) in hartree per bohr²."""
        mf = self.base
        mf._follow_molecule()
        if reason := why_not_our_hessian(mf):
            raise NotImplementedError(f"the mean field now has {reason}: call Hessian() again")
        orbitals = (
            mf.mo_energy if mo_energy is None else mo_energy,
            mf.mo_coeff if mo_coeff is None else mo_coeff,
            mf.mo_occ if mo_occ is None else mo_occ,
        )
        with mf._planner.within_threads():
            found = _second_derivatives(self, orbitals)
        self.dipole_derivatives = found.dipole + mf.mol.atom_charges()[:, None, None] * np.eye(3)
        self.polarizability = found.polarizability
        atoms = list(range(mf.mol.natm) if atmlst is None else atmlst)
        return found.hessian.swapaxes(1, 2)[np.ix_(atoms, atoms)]


def why_not_our_hessian(mf: Any) -> Reason:
    """For an attached mean field."""
    if is_customised(mf, "Hessian", "gen_response"):
        return "a Hessian or a response of your own"
    choice = choose(_with_own_integrals(mf))
    if reason := choice.reasons[Part.POTENTIAL]:
        return reason
    if "with_solvent" in vars(mf) and mf.with_solvent.frozen:
        return "a frozen solvent"
    grids = [getattr(mf, name) for part, name in GRIDS.items() if part in choice.reasons]
    if choice.exchange is ExchangeKind.SEMINUMERICAL:
        grids.append(seminumerical.grid_of(mf.with_df, mf._planner.threads))
    if mf._planner.quadrature and not all(can_move(one, mf.mol) for one in grids):
        return "points that do not follow the atoms"
    return None if selfcheck.passes(Part.HESSIAN) else "a failed self-check"


def _with_own_integrals(mf: Any) -> Any:
    """A copy without the `_eri` of a run before `attach`. No others have derivatives."""
    return mf.copy().set(_eri=None) if fits.users_integrals(mf) == "mf._eri" else mf.copy()


def _second_derivatives(hessian: Any, orbitals: tuple[Any, Any, Any]) -> SecondDerivatives:
    mf, began = hessian.base, lib.logger.perf_counter()
    log = lib.logger.new_logger(hessian)

    def report(step: str) -> None:
        seconds = lib.logger.perf_counter() - began
        (log.note if seconds > LONG_RUN else log.info)("Hessian, %.0f s: %s", seconds, step)
        if hessian.progress:
            hessian.progress(step)

    mf = _with_own_integrals(mf).set(max_memory=hessian.max_memory)
    is_sgx = choose(mf).exchange is ExchangeKind.SEMINUMERICAL
    if is_sgx and seminumerical.fit_of(mf.with_df) is Fit.ONE_SIDED:  # see `at_its_minimum`
        mf = seminumerical.with_symmetric_fit(mf)
        mf.kernel(dm0=mf.make_rdm1(*orbitals[1:]))
        orbitals = mf.mo_energy, mf.mo_coeff, mf.mo_occ
    shelf = Shelf(None if hessian.checkpoint is None else Path(hessian.checkpoint))
    mf.mo_energy, mf.mo_coeff, mf.mo_occ = _first_orbitals(mf, orbitals, shelf)
    request = _request(mf)
    with request.suited_blas():
        equations = _equations(request)
        operators = _operators(request, equations, shelf, report)
        tol = mf._planner.tolerance(mf.mol)
        return second_derivatives(equations, operators, tol, shelf, report)


def _first_orbitals(mf: Any, orbitals: tuple[Any, Any, Any], shelf: Shelf) -> Iterable[NDArray]:
    """Those of the run that this one goes on from: the same state has other signs each time."""
    settings = molecule_key(mf.mol), getattr(mf, "xc", None), mf._planner.tolerance(mf.mol)
    digest = np.frombuffer(hashlib.sha256(repr(settings).encode()).digest(), np.uint8)
    own = [digest, np.array([mf.e_tot]), *map(np.asarray, orbitals)]
    stored = shelf.get("orbitals", lambda: own)
    if (
        np.array_equal(stored[0], digest)
        and abs(stored[1][0] - mf.e_tot) < SAME_STATE[0]
        and np.shape(stored[3]) == np.shape(own[3])
        and np.abs(mf.make_rdm1(*stored[3:]) - mf.make_rdm1(*own[3:])).max() < SAME_STATE[1]
    ):
        return map(np.array, stored[2:])
    shelf.clear()
    return shelf.get("orbitals", lambda: own)[2:]


def _request(mf: Any) -> terms.Request:
    """For terms whose grids move, and whose K has a coarse form if it can."""
    gradients = mf.Gradients().set(grid_response=True)
    choice = choose_for_forces(gradients)
    choice = replace(choice, wants_coarse_k=bool(choice.exchange and not why_not_k_on_a_grid(mf)))
    return terms.Request(mf, choice, gradients=gradients)


def _term_of(name: str, mf: Any) -> Term:
    return terms.named(_request(mf), name)


def _equations(request: terms.Request) -> Perturbed:
    mf, spins = request.mf, request.system.spins
    given = (own if spins == 2 else [own] for own in (mf.mo_energy, mf.mo_coeff, mf.mo_occ))
    spaces, levels = [], []
    for energies, coefficients, occupations in zip(*given, strict=True):
        if np.iscomplexobj(coefficients) or not np.isin(occupations, (0, 2 / spins)).all():
            raise NotImplementedError(
                "there is no analytic Hessian with complex or partly filled orbitals: take "
                "differences of the forces, with pyscf.tools.finite_diff.kernel(mf.Gradients())"
            )
        filled = occupations > 0
        spaces.append(Space(coefficients[:, filled], coefficients[:, ~filled], energies[filled]))
        levels.append(np.r_[energies[filled], energies[~filled]])
    has_room = cells.bytes_needed(mf.mol) < MODEL_SHARE * request.system.memory
    model = make_model(request, Lowdin(mf.get_ovlp(mf.mol)), threads=1) if has_room else None
    return Perturbed(spaces, levels, model.at(spaces) if model else None, request.system.threads)


def _operators(
    request: terms.Request, equations: Perturbed, shelf: Shelf, report: Callable[[str], None]
) -> Operators:
    mf, interactions = request.mf, terms.interactions(request)
    fine = [replace(t, kernel=None) if isinstance(t, Nonlocal) else t for t in interactions]
    coarsening = Coarsening(mf.mol, equations.orbitals[0], request.system.threads)
    coarse = [
        (term.coarse(coarsening) if mf._planner.coarse else None) or term
        for term in fine
        if term.name != VV10  # which is dear, and so small that the fine residual mends its lack
    ]

    def differentiate(term: Term, occupied: Occupied, error: float, slopes: Floats) -> Floats:
        if (hessian := term.derivatives(occupied, error, slopes)) is not None:
            return hessian
        make_term = partial(_term_of, term.name)
        return by_differences(mf, term.name, make_term, occupied, slopes, shelf, report)

    return Operators([terms.core(request), *interactions], fine, coarse, differentiate)
