"""TDA and TDDFT by our solver, with PySCF's attributes; or else by PySCF's own solver."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.solvent._attach_solvent import TDSCFWithSolvent

from gvfmm.machine.cores import blas_beside_kernels
from gvfmm.meanfield import fits, selfcheck, terms
from gvfmm.meanfield.amplitudes import has_plain_orbitals, keep_roots, read_orbitals, transposed
from gvfmm.meanfield.choice import FEWEST_FUNCTIONS, Reason, choose, why_not_k_on_a_grid
from gvfmm.meanfield.mixins import Mixin, is_customised, theirs
from gvfmm.meanfield.response import Response, has_our_response, responding_terms
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.solving import MODEL_SHARE, make_model
from gvfmm.methods import Adaptive
from gvfmm.solver import cells
from gvfmm.solver.excitations import Casida, Equations, Paired, TammDancoff
from gvfmm.solver.orbitals import Lowdin
from gvfmm.solver.spectrum import Goals, Spectrum, Unstable
from gvfmm.terms import Coarsening, Term
from gvfmm.terms.hartree import J
from gvfmm.terms.solvent import SOLVENT

MOST_CYCLES = 40  # about five times the usual; then PySCF's solver goes on from our roots
LARGEST_SHARE = 0.1  # of all states; beyond it PySCF's space soon holds every amplitude
MOST_SKIPPED = 20  # roots under `positive_eig_threshold`, which we find and then leave out
TIGHTEST = 1e-11  # `conv_tol`; the products' rounding is near that
VECTORS_PER_STATE = 40  # with their products, counting five more states than are wanted


class ExcitedStates(Mixin):
    """The mixin in front of an object for excited states."""

    __name_mixin__ = "GvFMM"

    def kernel(self, x0: Any = None, nstates: int | None = None) -> Any:
        """The excitation energies and their amplitudes, `e` and `xy`."""
        if nstates is not None:
            self.nstates = nstates
        mf = self._scf
        if not isinstance(mf, Response):  # the user has put a plain mean field in its place
            return super().kernel(x0, nstates)
        mf._follow_molecule()
        with mf._planner.within_threads():
            if reason := why_not_our_solver(self, x0):
                lib.logger.info(self, "Excited states from PySCF, for %s", reason)
                return super().kernel(x0, nstates)
            return self._our_kernel(x0)

    def _our_kernel(self, x0: Any) -> Any:
        began = lib.logger.process_clock(), lib.logger.perf_counter()
        self.check_sanity()
        self.dump_flags()
        lib.logger.info(self, "Excited states from gvfmm, coarse and fine")
        try:
            with blas_beside_kernels(self.mol.nao, self._scf._planner.thread_count()):
                spectrum = _solve(self, x0)
        except Unstable:
            lib.logger.info(self, "The reference is unstable: PySCF's solver takes over")
            return super().kernel(x0)
        is_cut_short = self.max_cycle <= MOST_CYCLES and not spectrum.has_stalled
        if not len(spectrum.norms) or not (spectrum.is_settled or is_cut_short):
            lib.logger.info(self, "The cycles have stalled: PySCF's solver takes over")
            if len(spectrum.norms):
                x0 = transposed(spectrum.vectors, spectrum.equations.model.shapes)
            return super().kernel(x0)
        keep_roots(self, spectrum)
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
        return request.choice.reasons[Part.POTENTIAL] or "a response whose terms we do not know"
    if td.frozen is not None or td.wfnsym is not None:
        return "frozen orbitals" if td.wfnsym is None else "wfnsym"
    if not has_plain_orbitals(mf):
        return "orbitals that are complex, partly filled or filled out of order"
    return _why_not_these_settings(td, form, x0) or (
        None if selfcheck.passes(Part.EXCITED) else "a failed self-check"
    )


def _why_not_these_settings(td: Any, form: type[Equations], x0: Any) -> Reason:
    mf = td._scf
    gaps = np.concatenate([own.ravel() for own in read_orbitals(mf)[1]])
    if not (1 <= td.nstates <= LARGEST_SHARE * len(gaps) and td.max_cycle >= 1):
        return "this number of states or of cycles"
    if np.count_nonzero(gaps**form.power < td.positive_eig_threshold) > MOST_SKIPPED:
        return "so many gaps under positive_eig_threshold"
    if not td.conv_tol >= TIGHTEST:
        return "so tight a conv_tol"
    size = len(gaps) * (2 if form is Paired else 1)
    if x0 is not None and (mf.mol.symmetry or np.iscomplexobj(x0) or np.shape(x0)[-1:] != (size,)):
        return "this x0"
    needed = (
        cells.bytes_needed(mf.mol) / MODEL_SHARE,
        8 * size * VECTORS_PER_STATE * (td.nstates + 5),
    )
    if max(needed) > 1e6 * td.max_memory:
        return "so low a max_memory"
    return None


def _form(td: Any) -> type[Equations] | None:
    """The equations that PySCF's `kernel` would solve."""
    rhf, uhf, rks, uks = (import_module(f"pyscf.tdscf.{m}") for m in ("rhf", "uhf", "rks", "uks"))
    forms: dict[Any, type[Equations]] = {}
    for hf, ks in ((rhf, rks), (uhf, uks)):
        forms[hf.TDA.kernel, hf.TDA.gen_vind] = TammDancoff
        forms[hf.TDHF.kernel, hf.TDHF.gen_vind] = Paired
        forms[ks.CasidaTDDFT.kernel, ks.CasidaTDDFT.gen_vind] = Casida
    return forms.get((super(ExcitedStates, type(td)).kernel, type(td).gen_vind))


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
    spaces, gaps = read_orbitals(mf)
    is_triplet = system.spins == 1 and td.singlet is not None and not td.singlet
    basis = np.hstack([spaces[0].occupied, spaces[0].empty])
    model = make_model(request, Lowdin(overlap))
    if choice.exchange:
        model.measure_functions(mf.mol, basis, fits.exchange_operator(mf))
    equations = form(spaces, gaps, model.at(spaces, is_triplet=is_triplet), is_triplet=is_triplet)

    fine = _terms(td, request)
    coarsening = Coarsening(mf.mol, basis, system.threads)
    coarse = [term.coarse(coarsening) or term for term in fine]
    pays = any(
        rough is not term and term.name != J for rough, term in zip(coarse, fine, strict=True)
    )
    goals = Goals(
        states=td.nstates,
        residual=td.conv_tol,
        least_value=0.0 if form is Paired else td.positive_eig_threshold,
        most_cycles=min(td.max_cycle, MOST_CYCLES),
    )
    spectrum = Spectrum(equations, fine, coarse if pays else [], goals)
    start = None if x0 is None else transposed(np.atleast_2d(x0), [g.T.shape for g in gaps])
    for number, cycle in enumerate(spectrum.run(start), 1):
        line = "TD cycle= %d  products= %d  |r|= %4.3g  (%s)"
        lib.logger.info(td, line, number, cycle.products, cycle.residual, cycle.grade.name.lower())
    return spectrum
