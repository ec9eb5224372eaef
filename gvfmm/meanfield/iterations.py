"""The choice between PySCF's iterations and those of the coarse–fine scheme."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.scf import hf
from pyscf.scf.smearing import _SmearingSCF

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.coarse import coarse_settings
from gvfmm.meanfield.cycles import Cycles
from gvfmm.meanfield.diis import CDIIS
from gvfmm.meanfield.mixins import Mixin, is_customised, versions
from gvfmm.meanfield.numint import is_real_and_symmetric
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.seminumerical import whole_operator, why_k_is_left_to_pyscf
from gvfmm.methods import Adaptive

FEWEST_FUNCTIONS = 40  # below it an SCF takes a fraction of a second either way
MOST_WITH_EXCHANGE = 300  # functions, up to which a stored or fitted K costs about as much as XC
FEWEST_CYCLES = 20  # a lower `max_cycle` often ends a run before the anchors have paid
OPERATOR = "get_veff", "get_jk", "get_j", "get_k", "energy_elec", "energy_tot"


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
        with self._planner.within_threads():
            if self._why_not_coarse():
                return super().scf(*args, **kwargs)
            return self._coarse_scf(*args, **kwargs)

    def _coarse_scf(self, dm0: Any = None, dump_chk: bool = True, **kwargs: Any) -> float:
        start = lib.logger.process_clock(), lib.logger.perf_counter()
        self.dump_flags()
        self.build(self.mol)
        if dm0 is None and self.mo_coeff is not None and self.mo_occ is not None:
            dm0 = self.make_rdm1()
        dm, s1e = dm0, self.get_ovlp(self.mol)
        if dm is None:
            dm = self.get_init_guess(self.mol, self.init_guess, s1e=s1e, **kwargs)
        dm, outcome = self._coarse_cycles(dm, s1e, dm0 is not None, dump_chk)
        self.converged, self.e_tot, self.mo_energy, self.mo_coeff, self.mo_occ = (
            outcome
            or hf.kernel(
                self,
                self.conv_tol,
                self.conv_tol_grad,
                dump_chk,
                dm,
                self.callback,
                self.conv_check,
            )
        )
        lib.logger.timer(self, "SCF", *start)
        self._finalize()
        return self.e_tot

    def _coarse_cycles(
        self, dm: Any, s1e: NDArray, is_near: bool, dump_chk: bool
    ) -> tuple[Any, tuple[Any, ...] | None]:
        """The converged result, or None with the density from which PySCF is to go on."""
        spins = (2,) if self.istype("UHF") or self.istype("ROHF") else ()
        if not is_real_and_symmetric(dm) or dm.shape != spins + s1e.shape:
            return dm, None
        if self.istype("KohnShamDFT"):
            self.initialize_grids(self.mol, dm)
        x = self.check_linear_dependency(s1e)
        if not (settings := coarse_settings(self, x)):
            lib.logger.info(self, "The grid is coarse already: the iterations are PySCF's")
            return dm, None
        cycles = Cycles(self, s1e, x, settings)
        if np.iscomplexobj(cycles.h1e):
            return dm, None
        cycles.run(dm, is_near, dump_chk)
        if not cycles.converged:
            lib.logger.info(self, "The coarse operator has stalled: PySCF's iterations take over")
            return dm if cycles.settled is None else cycles.settled, None
        self.cycles = cycles.count
        return dm, (True, cycles.now.energy, cycles.mo_energy, cycles.mo_coeff, cycles.mo_occ)

    def _why_not_coarse(self) -> str | None:
        if not self._planner.coarse:
            return "coarse=False"
        is_dft = self.istype("KohnShamDFT")
        if self._why_not_our_quadrature() if is_dft else not self._wants_coarse_k():
            return "a mean field without our quadrature"
        if not isinstance(self._planner.method, Adaptive) or self._why_not_our_j():
            return "a J that has no tolerance"
        if self.mol.nao < FEWEST_FUNCTIONS:
            return "so small a molecule"
        if self.max_cycle < FEWEST_CYCLES:
            return "so few cycles"
        sgx = self.with_df if self._fitting() == "sgx_fit" and self._has_exchange() else None
        if sgx and sgx.grids_level_i != sgx.grids_level_f:
            return "an sgx_fit() that changes grids by itself"
        if self._exchange_dominates() and not self._wants_coarse_k():
            return "an exchange that takes most of a cycle, and has no coarse form"
        if self._has_own_solver():
            return "a solver that you have changed"
        if self._has_own_operator():
            return "a potential or an energy that you have changed"
        return None if selfcheck.passes(Part.ITERATIONS) else "a failed self-check"

    def _exchange_dominates(self) -> bool:
        if not self._has_exchange():
            return False
        if self._fitting() == "sgx_fit" or self.mol.nao > MOST_WITH_EXCHANGE:
            return True
        is_separated = whole_operator(self).attenuated
        return not (self._fits_exchange() or (self._stores_j(True) and not is_separated))

    def _wants_coarse_k(self) -> bool:
        return self._exchange_dominates() and not why_k_is_left_to_pyscf(self)

    def _has_own_operator(self) -> bool:
        """Such code must not meet the coarse grids, or a J and K that are only rough."""
        numint = getattr(vars(self).get("_numint"), "__dict__", ())
        return is_customised(self, *OPERATOR) or any(name.startswith("nr_") for name in numint)

    def _has_own_solver(self) -> bool:
        """Such code may remember earlier cycles in ways that a new anchor would upset."""
        tests = None, getattr(_SmearingSCF, "check_convergence", None)
        return (
            "_scf" in vars(self)
            or versions(type(self), "scf") != {Iterations.scf, hf.SCF.scf}
            or is_customised(self, "get_fock", "get_occ")
            or getattr(self.check_convergence, "__func__", self.check_convergence) not in tests
            or isinstance(self.diis, lib.diis.DIIS)
            or (bool(self.diis) and self.DIIS is not CDIIS)
            or not hf.TIGHT_GRAD_CONV_TOL
        )
