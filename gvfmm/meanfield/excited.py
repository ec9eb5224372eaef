"""TDA and TDDFT by our solver, with PySCF's attributes; or else by PySCF's own solver."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.solvent._attach_solvent import TDSCFWithSolvent

from gvfmm.machine.cores import blas_beside_kernels
from gvfmm.meanfield import selfcheck, terms
from gvfmm.meanfield.choice import FEWEST_FUNCTIONS, Reason, choose, why_not_k_on_a_grid
from gvfmm.meanfield.mixins import Mixin, is_customised, theirs
from gvfmm.meanfield.response import Response, has_our_response, responding_terms
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.solving import MODEL_SHARE, make_model
from gvfmm.methods import Adaptive
from gvfmm.solver import cells
from gvfmm.solver.excitations import Casida, Equations, Paired, TammDancoff
from gvfmm.solver.model import Space
from gvfmm.solver.orbitals import Lowdin
from gvfmm.solver.spectrum import Goals, Spectrum, Unstable
from gvfmm.terms import Coarsening, Term
from gvfmm.terms.hartree import J
from gvfmm.terms.solvent import SOLVENT

MOST_CYCLES = 40  # about five times the usual; then PySCF's solver goes on from our roots
LARGEST_SHARE = 0.1  # of all states; beyond it PySCF's space soon holds every amplitude
TIGHTEST = 1e-11  # `conv_tol`; the products' rounding is near that
VECTORS_PER_STATE = 40  # with their products, counting five more states than are wanted


class ExcitedStates(Mixin):
    """The mixin in front of an object for excited states."""

    __name_mixin__ = "GvFMM"

    def kernel(self, x0: Any = None, nstates: int | None = None) -> Any:
        """The excitation energies and their amplitudes, `e` and `xy`."""
        if nstates is not None:
            self.nstates = nstates
        if not isinstance(self._scf, Response):
            return super().kernel(x0, nstates)
        mf = self._scf
        mf._follow_molecule()
        with mf._planner.within_threads():
            if reason := why_not_our_solver(self, x0):
                lib.logger.info(self, "Excited states from PySCF, for %s", reason)
                return super().kernel(x0, nstates)
            began = lib.logger.process_clock(), lib.logger.perf_counter()
            self.check_sanity()
            self.dump_flags()
            lib.logger.info(self, "Excited states from gvfmm, coarse and fine")
            try:
                with blas_beside_kernels(mf.mol.nao, mf._planner.thread_count()):
                    spectrum = _solve(self, x0)
            except Unstable:
                lib.logger.info(self, "The reference is unstable: PySCF's solver takes over")
                return super().kernel(x0, nstates)
            if not spectrum.is_settled and (self.max_cycle > MOST_CYCLES or not len(spectrum.norms)):
                lib.logger.info(self, "The cycles have stalled: PySCF's solver takes over")
                return super().kernel(x0, nstates)
        _keep(self, spectrum)
        if self.chkfile:
            lib.chkfile.save(self.chkfile, "tddft/e", self.e)
            lib.chkfile.save(self.chkfile, "tddft/xy", self.xy)
        lib.logger.timer(self, "excited states", *began)
        self._finalize()
        return self.e, self.xy


def why_not_our_solver(td: Any, x0: Any) -> Reason:
    """For an object that was made from an attached mean field."""
    mf, form = td._scf, _form(td)
    if not (mf._planner.coarse and mf._planner.quadrature):
        return "coarse=False" if mf._planner.quadrature else "quadrature=False"
    if not isinstance(mf._planner.method, Adaptive):
        return "a J that has no tolerance"
    if mf.mol.nao < FEWEST_FUNCTIONS:
        return "so small a molecule"
    known = {import_module("pyscf.tdscf.rhf").TDBase.gen_response, TDSCFWithSolvent.gen_response}
    hooks = "gen_vind", "gen_response", "get_init_guess", "get_precond"
    if form is None or is_customised(td, *hooks) or theirs(td, "gen_response") - known:
        return "equations or a solver that are not PySCF's usual ones"
    request = terms.Request(mf, choose(mf))
    if not has_our_response(request, {}) or (form is Casida and request.choice.exchange):
        return "a response that is not a sum of our terms"
    if td.frozen is not None or td.wfnsym is not None:
        return "frozen orbitals" if td.wfnsym is None else "wfnsym"
    if not _has_plain_orbitals(mf):
        return "orbitals that are complex, partly filled or filled out of order"
    size = sum(gaps.size for gaps in _orbitals(mf)[1])
    if not (1 <= td.nstates <= LARGEST_SHARE * size and td.max_cycle >= 1):
        return "this number of states or of cycles"
    if not td.conv_tol >= TIGHTEST:
        return "so tight a conv_tol"
    size *= 2 if form is Paired else 1
    if x0 is not None and (mf.mol.symmetry or np.iscomplexobj(x0) or np.shape(x0)[-1:] != (size,)):
        return "this x0"
    needed = cells.bytes_needed(mf.mol) / MODEL_SHARE, 8 * size * VECTORS_PER_STATE * (td.nstates + 5)
    if max(needed) > 1e6 * td.max_memory:
        return "so low a max_memory"
    return None if selfcheck.passes(Part.EXCITED) else "a failed self-check"


def _form(td: Any) -> type[Equations] | None:
    """The equations that PySCF's `kernel` would solve."""
    rhf, uhf, rks, uks = (import_module(f"pyscf.tdscf.{m}") for m in ("rhf", "uhf", "rks", "uks"))
    forms: dict[Any, type[Equations]] = {}
    for hf, ks in ((rhf, rks), (uhf, uks)):
        forms[hf.TDA.kernel, hf.TDA.gen_vind] = TammDancoff
        forms[hf.TDHF.kernel, hf.TDHF.gen_vind] = Paired
        forms[ks.CasidaTDDFT.kernel, ks.CasidaTDDFT.gen_vind] = Casida
    return forms.get((super(ExcitedStates, type(td)).kernel, type(td).gen_vind))


def _by_spin(mf: Any, of_orbitals: Any) -> list[NDArray]:
    return list(of_orbitals) if terms.spins_of(mf) == 2 else [of_orbitals]


def _has_plain_orbitals(mf: Any) -> bool:
    if mf.mo_energy is None or mf.istype("ROHF") or np.iscomplexobj(mf.mo_coeff[0]):
        return False
    is_whole = all(np.isin(n, (0, 2 / terms.spins_of(mf))).all() for n in _by_spin(mf, mf.mo_occ))
    return is_whole and all((gaps > 0).all() for gaps in _orbitals(mf)[1])


def _orbitals(mf: Any) -> tuple[list[Space], list[NDArray]]:
    """Each spin's space, and its gaps (v, o)."""
    spaces, gaps = [], []
    given = (_by_spin(mf, part) for part in (mf.mo_energy, mf.mo_coeff, mf.mo_occ))
    for levels, coefficients, occupations in zip(*given, strict=True):
        filled, orbitals = occupations > 0, np.asarray(coefficients)
        spaces.append(Space(orbitals[:, filled], orbitals[:, ~filled], levels[filled]))
        gaps.append(np.subtract.outer(levels[~filled], levels[filled]))
    return spaces, gaps


def _terms(td: Any, request: terms.Request) -> list[Term]:
    """Out of equilibrium, the object has a solvent of its own, with the optical permittivity."""
    mf = td._scf
    found = responding_terms(request, with_nlc=not td.exclude_nlc)
    if not isinstance(td, TDSCFWithSolvent):
        return found
    if not td.with_solvent.equilibrium_solvation:
        mf = mf.copy().set(with_solvent=td.with_solvent)
    solvent = terms.solvent(terms.Request(mf, choose(mf)))
    assert solvent is not None
    return [*(term for term in found if term.name != SOLVENT), solvent]


def _solve(td: Any, x0: Any) -> Spectrum:
    mf, form = td._scf, _form(td)
    assert form is not None
    choice = choose(mf)
    if choice.exchange and not why_not_k_on_a_grid(mf):
        choice = replace(choice, wants_coarse_k=True)
    request = terms.Request(mf, choice, grids=getattr(mf, "second_grids", None))
    system, overlap = request.system, mf.get_ovlp(mf.mol)
    spaces, gaps = _orbitals(mf)
    is_triplet = system.spins == 1 and td.singlet is not None and not td.singlet
    model = make_model(request, Lowdin(overlap)).at(spaces, is_triplet=is_triplet)
    equations = form(spaces, gaps, model, is_triplet=is_triplet)

    fine = _terms(td, request)
    basis = np.hstack([spaces[0].occupied, spaces[0].empty])
    coarsening = Coarsening(mf.mol, basis, system.threads)
    coarse = [term.coarse(coarsening) or term for term in fine]
    pays = any(rough is not term and term.name != J for rough, term in zip(coarse, fine, strict=True))
    goals = Goals(
        states=td.nstates,
        residual=td.conv_tol,
        least_value=0.0 if form is Paired else td.positive_eig_threshold,
        most_cycles=min(td.max_cycle, MOST_CYCLES),
    )
    spectrum = Spectrum(equations, fine, coarse if pays else [], goals)
    start = None if x0 is None else _from_pyscf(np.atleast_2d(x0), gaps)
    for number, cycle in enumerate(spectrum.run(start), 1):
        line = "TD cycle= %d  products= %d  |r|= %4.3g  (%s)"
        lib.logger.info(td, line, number, cycle.products, cycle.residual, cycle.grade.name.lower())
    return spectrum


def _from_pyscf(vectors: NDArray, gaps: list[NDArray]) -> NDArray:
    """PySCF's blocks are (o, v), and ours (v, o). Y may follow X."""
    places, first = [], 0
    while first < vectors.shape[1]:
        for own in gaps:
            places.append(first + np.arange(own.size).reshape(own.shape[::-1]).T.ravel())
            first += own.size
    return vectors[:, np.concatenate(places)]


def _keep(td: Any, spectrum: Spectrum) -> None:
    equations, (values, vectors) = spectrum.equations, spectrum.roots
    is_low = values <= spectrum.goals.least_value
    if is_low.any():
        message = "As in PySCF, %d roots under positive_eig_threshold are left out"
        lib.logger.warn(td, message, is_low.sum())
    kept = np.flatnonzero(~is_low)[: td.nstates]

    def blocks(amplitudes: NDArray | None) -> Any:
        if amplitudes is None:
            return 0 if len(equations.spaces) == 1 else (0, 0)
        by_spin = [block.T.copy() for block in equations.model.split(amplitudes)]
        return by_spin[0] * np.sqrt(0.5) if len(by_spin) == 1 else tuple(by_spin)

    td.converged = spectrum.norms[kept] < td.conv_tol
    td.e = values[kept] ** (1 / equations.power)
    td.xy = [tuple(map(blocks, equations.amplitudes(values[k], vectors[k]))) for k in kept]
