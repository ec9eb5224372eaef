"""An SCF by our solver, with PySCF's log, checkpoint and hooks; or else by PySCF's own loop."""

from typing import Any

import numpy as np
from pyscf import lib
from pyscf.scf import chkfile, hf

from gvfmm.meanfield.advice import advising
from gvfmm.meanfield.choice import Choice, choose
from gvfmm.meanfield.filling import fills_lowest
from gvfmm.meanfield.mixins import Mixin
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.potential import as_veff
from gvfmm.meanfield.scanner import Scanner, settings_of
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.solving import make_cycles
from gvfmm.meanfield.terms import Request
from gvfmm.solver.cycles import Cycles, Stage, Start
from gvfmm.solver.orbitals import Lowdin
from gvfmm.solver.path import Path


class Iterations(Mixin):
    """The part of an attached mean field that runs the SCF."""

    _planner: Planner
    mo_coeff: Any
    mo_occ: Any
    _path: Path | None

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
        began = lib.logger.process_clock(), lib.logger.perf_counter()
        self.dump_flags()
        self.build(self.mol)
        if dm0 is None and self.mo_coeff is not None and self.mo_occ is not None:
            dm0 = self.make_rdm1()
        lowdin = Lowdin(self.get_ovlp(self.mol))
        dm = dm0
        if dm is None:
            dm = self.get_init_guess(self.mol, self.init_guess, s1e=lowdin.overlap, **kw)
        path = self._path if isinstance(self, Scanner) else None
        request = Request(self, choice)
        cycles = make_cycles(request, dm, lowdin)
        if cycles:
            start = _along(self, path, dm0, cycles, lowdin) or Start(dm, is_near=dm0 is not None)
            with request.suited_blas():
                for stage in cycles.run(start):
                    self._report(cycles, stage, dump_chk)
        if cycles and cycles.converged:
            self._keep(cycles)
            if isinstance(self, Scanner):
                self._path = _extended(self, path if start.orbitals else None, cycles, lowdin)
        else:
            if cycles:
                message = "The coarse operator has stalled: PySCF's iterations take over"
                lib.logger.info(self, message)
                dm = dm if cycles.settled is None else cycles.settled
            limits = self.conv_tol, self.conv_tol_grad
            outcome = hf.kernel(self, *limits, dump_chk, dm, self.callback, self.conv_check)
            self.converged, self.e_tot, self.mo_energy, self.mo_coeff, self.mo_occ = outcome
        lib.logger.timer(self, "SCF", *began)
        self._finalize()
        return self.e_tot

    def _keep(self, cycles: Cycles) -> None:
        self.cycles = cycles.count
        self.post_kernel(names := _names(self, cycles))
        self.converged, self.e_tot = True, names["e_tot"]
        assert cycles.now.orbitals is not None
        self.mo_energy, self.mo_coeff, self.mo_occ = cycles.now.orbitals

    def _report(self, cycles: Cycles, stage: Stage, dump_chk: bool) -> None:
        """What PySCF's loop does at each stage, besides the step itself."""
        names = _names(self, cycles)
        operator = "fine" if cycles.now.is_fine else "partly fine" if cycles.renewed else "coarse"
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


def _along(mf: Any, path: Path | None, dm0: Any, cycles: Cycles, lowdin: Lowdin) -> Start | None:
    """The start that a scanner's `path` gives, if `dm0` is the density at its end."""
    x = cycles.filling.x
    if path is None or x.shape[0] != x.shape[1] or not (fills_lowest(mf, x) and path.ends_in(dm0)):
        return None
    orbitals = path.orbitals_at(cycles.core.system.mol.atom_coords(), lowdin)
    dm = cycles.filling.density(orbitals)
    handed_on = path.handed_on if path.settings == settings_of(mf) else None
    return Start(dm, orbitals=orbitals, handed_on=handed_on)


def _extended(mf: Any, path: Path | None, cycles: Cycles, lowdin: Lowdin) -> Path | None:
    x, state = cycles.filling.x, cycles.now
    if x.shape[0] != x.shape[1] or not fills_lowest(mf, x):
        return None
    return Path.after(
        path, mf.mol.atom_coords(), lowdin, state, cycles.to_hand_on(), settings_of(mf)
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
        "mf_diis": cycles.steps.diis,
        "conv_tol": cycles.goals.energy,
        "conv_tol_grad": cycles.goals.gradient,
        "s1e": cycles.steps.overlap,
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
        "fock_last": cycles.steps.mixed_fock,
        "dm_last": last.dm,
        "last_hf_e": names["e_tot"] - (now.energy - last.energy),
        "norm_gorb": now.norm,
        "norm_ddm": np.linalg.norm(now.dm - last.dm),
    }
