"""The cycles of an SCF on the corrected coarse operator.

They call the same methods of the mean field as PySCF's do, and give a callback the same names. The
test of convergence is PySCF's too, but only the fine operator can pass it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.scf import chkfile

from gvfmm.meanfield.coarse import CorrectedOperator, Potential
from gvfmm.meanfield.diis import make_diis
from gvfmm.meanfield.rotations import Rotations, can_rotate
from gvfmm.meanfield.schedule import Schedule

SETTLED = 1e-3  # the orbital gradient, in hartree, below which the state is taken to be found


class Cycles:
    """One SCF of `mf`, with the overlap `s1e`, its orthogonaliser `x` and the coarse `settings`."""

    def __init__(self, mf: Any, s1e: NDArray, x: NDArray, settings: dict[str, Any]) -> None:
        self.mf, self.s1e, self.x, self.h1e = mf, s1e, x, mf.get_hcore(mf.mol)
        self.log = lib.logger.new_logger(mf)
        self.operator = CorrectedOperator(mf, self.h1e, settings)
        goal = math.sqrt(mf.conv_tol) if mf.conv_tol_grad is None else mf.conv_tol_grad
        self.schedule = Schedule(mf.mol.natm, goal)
        self.diis = make_diis(mf, x)
        self.rotations = Rotations(x, settings["_rough_j"]) if can_rotate(mf, x) else None
        self.converged, self.count, self.norm_gorb = False, 0, math.inf
        self.settled: NDArray | None = None  # the last density with a gradient below `SETTLED`
        self.fock_last: NDArray | None = None
        self.heat = self.heat_last = 0.0

    def run(self, dm: NDArray, is_near: bool, dump_chk: bool) -> None:
        """Until convergence or a stall. A density that `is_near` the solution is an anchor."""
        mf = self.mf
        self.now = self.last = self.operator(dm)
        if is_near:
            self.now = self.operator.renew()
            self.schedule.anchored()
        self.log.info("init E= %.15g", self.now.energy)
        if dump_chk and mf.chkfile:
            chkfile.save_mol(mf.mol, mf.chkfile)
        mf.pre_kernel(self._names())
        while self.count < mf.max_cycle and not self.converged:
            self._cycle()
            if dump_chk and mf.chkfile:
                mf.dump_chk(self._names())
            if callable(mf.callback):
                mf.callback(self._names())
            if self.norm_gorb < SETTLED:
                self.settled = self.now.dm
            if self.schedule.has_stalled(self.norm_gorb):
                break
        if self.converged and mf.conv_check and self._needs_extra_cycle():
            self._extra_cycle()
            if dump_chk and mf.chkfile:
                mf.dump_chk(self._names())
        if self.converged:
            mf.post_kernel(self._names())

    def _cycle(self) -> None:
        mf, now, coarse_last = self.mf, self.now, self.operator.coarse
        self.fock_last = mf.get_fock(
            self.h1e, self.s1e, now.veff, now.dm, self.count, self.diis, fock_last=self.fock_last
        )
        if self.rotations:
            self.rotations.gradient = self.norm_gorb
        with lib.temporary_env(mf, _rotations=self.rotations):
            dm = self._occupy(self.fock_last)
        self.last, self.count = now, self.count + 1
        self.heat, self.heat_last = _smearing_heat(mf), self.heat
        self._judge(self.operator(dm))
        is_fine = self.schedule.wants_anchor(self.norm_gorb) or self._passes()
        if is_fine:
            self._renew(coarse_last)
            self.converged = self._passes() and self._has_true_orbitals()
            if (
                not self.converged
                and self.operator.is_separable
                and self.schedule.plans_functional()
            ):
                self.operator.separate()
        elif self.schedule.wants_functional(self.norm_gorb):
            self._correct(self.operator.renew_functional(), coarse_last)
        self._report(f"cycle= {self.count}", "fine" if is_fine else "coarse")

    def _occupy(self, fock: NDArray) -> NDArray:
        mf = self.mf
        self.mo_energy, self.mo_coeff = mf.eig(fock, self.s1e, x=self.x)
        self.mo_occ = mf.get_occ(self.mo_energy, self.mo_coeff)
        return mf.make_rdm1(self.mo_coeff, self.mo_occ)

    def _judge(self, now: Potential) -> None:
        self.now, self.fock = now, self.mf.get_fock(self.h1e, self.s1e, now.veff, now.dm)
        self.gradient = self.mf.get_grad(self.mo_coeff, self.mo_occ, self.fock)
        self.norm_gorb = float(np.linalg.norm(self.gradient))

    def _passes(self) -> bool:
        change = abs(self.now.energy - self.last.energy - (self.heat - self.heat_last))
        return bool(change < self.mf.conv_tol and self.norm_gorb < self.schedule.goal)

    def _renew(self, coarse_last: Any) -> None:
        gradient, last_was_fine = self.gradient, self.last is self.operator.fine
        self._correct(self.operator.renew(), None if last_was_fine else coarse_last)
        self.schedule.anchored(self.norm_gorb, float(np.linalg.norm(self.gradient - gradient)))

    def _correct(self, now: Potential, coarse_last: Potential | None) -> None:
        """Bring all that is remembered of earlier cycles into line with a new anchor."""
        fock = self.fock
        self._judge(now)
        if coarse_last:
            self.last = self.operator.corrected(coarse_last)
        change = np.subtract(self.fock, fock)
        self.fock_last = self.fock_last + change
        if self.diis is not None and not self._passes():
            self.diis.shift(self.s1e, self.now.dm, change)

    def _has_true_orbitals(self) -> bool:
        """So far they came from rotations, or from DIIS's mixture of earlier, coarse matrices.

        The test of convergence does not see what either does to the empty orbitals.
        """
        if not self.rotations and self._needs_extra_cycle():
            return True
        self.rotations = None
        return self._canonicalise() and self._passes()

    def _canonicalise(self) -> bool:
        """Take the orbitals and levels of the present Fock matrix, if they have its density."""
        orbitals = self.mo_energy, self.mo_coeff, self.mo_occ
        dm = self._occupy(_decoupled(self.fock, self.s1e, self.mo_coeff, self.mo_occ))
        if np.abs(dm - self.now.dm).max() > 1e-6:  # an empty level lay below an occupied one
            self.mo_energy, self.mo_coeff, self.mo_occ = orbitals
            return False
        self._judge(self.now)
        return True

    def _needs_extra_cycle(self) -> bool:
        """Whether the true orbital energies may change the occupations."""
        return bool(np.any(self.mf.level_shift)) or self.mf.istype("_SmearingSCF")

    def _extra_cycle(self) -> None:
        """PySCF's, with its looser test."""
        self.last = self.now
        self.operator(self._occupy(self.fock))
        self._judge(self.operator.renew())
        if not self.mf.istype("_SmearingSCF"):
            self._canonicalise()
        change = abs(self.now.energy - self.last.energy)
        self.converged = change < 10 * self.mf.conv_tol or self.norm_gorb < 3 * self.schedule.goal
        self._report("Extra cycle", "fine")

    def _report(self, name: str, operator: str) -> None:
        energy, line = self.now.energy, "%s E= %.15g  delta_E= %4.3g  |g|= %4.3g  (%s)"
        self.log.info(line, name, energy, energy - self.last.energy, self.norm_gorb, operator)

    def _names(self) -> dict[str, Any]:
        """The local variables of PySCF's `kernel`, which is what its hooks are given."""
        mf, now, last = self.mf, self.now, self.last
        names = {"mf": mf, "mol": mf.mol, "log": self.log, "mf_diis": self.diis}
        names |= {"conv_tol": mf.conv_tol, "conv_tol_grad": self.schedule.goal}
        names |= {"s1e": self.s1e, "x_orth": self.x, "h1e": self.h1e, "scf_conv": self.converged}
        names |= {"dm": now.dm, "vhf": now.veff, "e_tot": now.energy}
        if not self.count:
            return names | dict.fromkeys(("mo_energy", "mo_coeff", "mo_occ"))
        names |= {"mo_energy": self.mo_energy, "mo_coeff": self.mo_coeff, "mo_occ": self.mo_occ}
        names |= {"cycle": self.count - 1, "fock": self.fock, "fock_last": self.fock_last}
        names |= {"dm_last": last.dm, "last_hf_e": last.energy, "norm_gorb": self.norm_gorb}
        return names | {"norm_ddm": np.linalg.norm(now.dm - last.dm)}


def _decoupled(fock: Any, s: NDArray, mo_coeff: Any, mo_occ: Any) -> NDArray:
    """`fock` without its elements between orbitals of different occupation."""
    if np.ndim(fock) == 3:
        spins = zip(fock, mo_coeff, mo_occ, strict=True)
        return np.array([_decoupled(f, s, c, occ) for f, c, occ in spins])
    rest = np.asarray(fock)
    for least in np.unique(mo_occ)[1:]:
        filled = np.asarray(mo_coeff)[:, mo_occ >= least]
        product, dual = rest @ filled, s @ filled
        coupling = (product - dual @ (filled.T @ product)) @ dual.T
        rest = rest - coupling - coupling.T
    return lib.tag_array(rest, **getattr(fock, "__dict__", {}))  # ROHF's has each spin's matrix


def _smearing_heat(mf: Any) -> float:
    """σS for the last occupations: with smearing it is the free energy that must converge."""
    return (vars(mf).get("sigma") or 0.0) * (vars(mf).get("entropy") or 0.0)
