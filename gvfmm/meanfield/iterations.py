"""An SCF by our solver, with PySCF's log, checkpoint and hooks; or else by PySCF's own loop."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.scf import chkfile, hf

from gvfmm.meanfield import terms
from gvfmm.meanfield.advice import advising
from gvfmm.meanfield.choice import Choice, choose
from gvfmm.meanfield.diis import make_diis
from gvfmm.meanfield.filling import MeanFieldFilling, make_rotations
from gvfmm.meanfield.mixins import Mixin
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.potential import as_veff, is_ground_state
from gvfmm.meanfield.selfcheck import Part
from gvfmm.solver.cycles import Cycles, Goals, Stage
from gvfmm.solver.operator import CorrectedOperator
from gvfmm.terms import Coarsening
from gvfmm.terms.exchange import K
from gvfmm.terms.functional import XC


class Iterations(Mixin):
    """The part of an attached mean field that runs the SCF."""

    _planner: Planner
    mo_coeff: Any
    mo_occ: Any

    def kernel(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's, on no more threads than were asked for. But for `newton()`, it calls `scf`."""
        with self._planner.within_threads():
            return super().kernel(*args, **kwargs)

    def scf(self, *args: Any, **kwargs: Any) -> Any:
        """Converge the orbitals from the density `dm0`, or a guess, and return the energy."""
        if kwargs.get("dump_chk", True):
            self._require_room(self.chkfile)
        with self._planner.within_threads(), advising(self):
            self._follow_molecule()
            choice = choose(self)
            if choice.is_ours(Part.ITERATIONS):
                return self._our_scf(choice, *args, **kwargs)
            return super().scf(*args, **kwargs)

    def _our_scf(self, choice: Choice, dm0: Any = None, dump_chk: bool = True, **kw: Any) -> float:
        start = lib.logger.process_clock(), lib.logger.perf_counter()
        self.dump_flags()
        self.build(self.mol)
        if dm0 is None and self.mo_coeff is not None and self.mo_occ is not None:
            dm0 = self.make_rdm1()
        overlap = self.get_ovlp(self.mol)
        dm = dm0
        if dm is None:
            dm = self.get_init_guess(self.mol, self.init_guess, s1e=overlap, **kw)
        if cycles := make_cycles(terms.Request(self, choice), dm, overlap):
            for stage in cycles.run(dm, is_near=dm0 is not None):
                self._report(cycles, stage, dump_chk)
        if cycles and cycles.converged:
            self.cycles = cycles.count
            self.post_kernel(names := _names(self, cycles))
            self.converged, self.e_tot = True, names["e_tot"]
            assert cycles.now.orbitals is not None
            self.mo_energy, self.mo_coeff, self.mo_occ = cycles.now.orbitals
        else:
            if cycles:
                lib.logger.info(
                    self, "The coarse operator has stalled: PySCF's iterations take over"
                )
                dm = dm if cycles.settled is None else cycles.settled
            self.converged, self.e_tot, self.mo_energy, self.mo_coeff, self.mo_occ = hf.kernel(
                self,
                self.conv_tol,
                self.conv_tol_grad,
                dump_chk,
                dm,
                self.callback,
                self.conv_check,
            )
        lib.logger.timer(self, "SCF", *start)
        self._finalize()
        return self.e_tot

    def _report(self, cycles: Cycles, stage: Stage, dump_chk: bool) -> None:
        """What PySCF's loop does at each stage, besides the step itself."""
        names, operator = _names(self, cycles), "fine" if cycles.now.is_fine else "coarse"
        if stage is Stage.START:
            lib.logger.info(self, "init E= %.15g  (%s)", names["e_tot"], operator)
            if dump_chk and self.chkfile:
                chkfile.save_mol(self.mol, self.chkfile)
            self.pre_kernel(names)
            return
        title = f"cycle= {cycles.count}" if stage is Stage.CYCLE else "Extra cycle"
        figures = names["e_tot"], names["e_tot"] - names["last_hf_e"], names["norm_gorb"]
        line = "%s E= %.15g  delta_E= %4.3g  |g|= %4.3g  (%s)"
        lib.logger.info(self, line, title, *figures, operator)
        if dump_chk and self.chkfile:
            self.dump_chk(names)
        if stage is Stage.CYCLE and callable(self.callback):
            self.callback(names)


def make_cycles(request: terms.Request, dm: Any, overlap: NDArray) -> Cycles | None:
    """None if the matrices are complex, or no costly term has a coarse form."""
    mf, system = request.mf, request.system
    if not is_ground_state(mf, dm):
        return None
    if mf.istype("KohnShamDFT"):
        mf.initialize_grids(mf.mol, dm)
    x = mf.check_linear_dependency(overlap)
    coarsening = Coarsening(mf.mol, x, system.threads)
    interactions = terms.interactions(request)
    coarse = {term.name: form for term in interactions if (form := term.coarse(coarsening))}
    if (K if request.choice.wants_coarse_k else XC) not in coarse:
        lib.logger.info(mf, "The grid is coarse already: the iterations are PySCF's")
        return None
    hcore = mf.get_hcore(mf.mol)
    if np.iscomplexobj(hcore):
        return None
    goals = Goals(
        energy=mf.conv_tol,
        gradient=math.sqrt(mf.conv_tol) if mf.conv_tol_grad is None else mf.conv_tol_grad,
        most_cycles=mf.max_cycle,
        is_checked=mf.conv_check,
    )
    return Cycles(
        terms.core(request, hcore),
        CorrectedOperator(interactions, coarse, mf._planner.tolerance(mf.mol)),
        MeanFieldFilling(mf, overlap, x),
        overlap,
        goals,
        diis=make_diis(mf, x),
        rotations=make_rotations(mf, coarsening),
    )


def _names(mf: Any, cycles: Cycles) -> dict[str, Any]:
    """The local variables of PySCF's `kernel`, which is what its hooks are given."""
    now, last, hcore = cycles.now, cycles.last, cycles.now.core.matrix
    veff = as_veff(mf, now.dm, now.potentials)
    levels, coefficients, occupations = now.orbitals or (None, None, None)
    names = {
        "mf": mf,
        "mol": mf.mol,
        "log": lib.logger.new_logger(mf),
        "mf_diis": cycles.diis,
        "conv_tol": cycles.goals.energy,
        "conv_tol_grad": cycles.goals.gradient,
        "s1e": cycles.overlap,
        "x_orth": cycles.filling.x,
        "h1e": hcore,
        "scf_conv": cycles.converged,
        "dm": now.dm,
        "vhf": veff,
        "e_tot": mf.energy_tot(now.dm, hcore, veff),
        "mo_energy": levels,
        "mo_coeff": coefficients,
        "mo_occ": occupations,
    }
    if not cycles.count:
        return names
    return names | {
        "cycle": cycles.count - 1,
        "fock": now.fock,
        "fock_last": cycles.mixed_fock,
        "dm_last": last.dm,
        "last_hf_e": names["e_tot"] - (now.energy - last.energy),
        "norm_gorb": now.norm,
        "norm_ddm": np.linalg.norm(now.dm - last.dm),
    }
