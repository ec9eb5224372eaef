"""The cycles of an SCF on the corrected coarse operator.

The test of convergence is PySCF's, but only the fine operator can pass it.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.solver.diis import DIIS
from gvfmm.solver.operator import CorrectedOperator
from gvfmm.solver.orbitals import decoupled
from gvfmm.solver.rotations import Rotations
from gvfmm.solver.schedule import Schedule
from gvfmm.solver.state import Filling, Orbitals, Potentials, State, summed
from gvfmm.terms import Term
from gvfmm.terms.exchange import K
from gvfmm.terms.functional import XC
from gvfmm.terms.vv10 import VV10

SETTLED = 1e-3  # the orbital gradient, in hartree, below which the state is taken to be found
SAME_DENSITY = 1e-6


class Goals(NamedTuple):
    """When to stop."""

    energy: float  # its change in a cycle, in hartree
    gradient: float
    most_cycles: int
    is_checked: bool  # by a plain cycle at the end, where that could change the occupations


class Stage(Enum):
    START = auto()
    CYCLE = auto()
    CHECK = auto()


class Cycles:
    """One SCF. After each stage of `run`, `now` and `last` are its two latest states."""

    now: State
    last: State

    def __init__(
        self,
        core: Term,
        operator: CorrectedOperator,
        filling: Filling,
        overlap: Floats,
        goals: Goals,
        *,
        diis: DIIS | None,
        rotations: Rotations | None,
    ) -> None:
        self.core = core
        self.operator = operator
        self.filling = filling
        self.overlap = overlap
        self.goals = goals
        self.diis = diis
        self.rotations = rotations
        self.schedule = Schedule(core.system.mol.natm, goals.gradient)
        self.count = 0
        self.converged = False
        self.settled: Floats | None = None  # the last density with a gradient below `SETTLED`
        self.mixed_fock: Floats | None = None  # from which the last orbitals came

    def run(self, dm: Floats, is_near: bool) -> Iterator[Stage]:
        """Until convergence or a stall. A density that `is_near` the solution is an anchor."""
        self._start(dm, is_near)
        yield Stage.START
        while self.count < self.goals.most_cycles and not self.converged:
            self._cycle()
            yield Stage.CYCLE
            if self.now.norm < SETTLED:
                self.settled = self.now.dm
            if self.schedule.has_stalled(self.now.norm):
                break
        if self.converged and self.goals.is_checked and self._may_change_occupations():
            self._check()
            yield Stage.CHECK

    def _start(self, dm: Floats, is_near: bool) -> None:
        core = self.core.potential(dm, self.operator.error)
        potentials = self.operator.estimate(dm)
        if is_near:
            potentials = self.operator.renew(dm)
            self.schedule.anchored()
        veff = summed(potentials, dm.shape)
        fock = self.filling.fock(core.matrix, veff, dm)
        self.now = self.last = State(dm, core, potentials, is_near, veff, fock)

    def _cycle(self) -> None:
        self.mixed_fock = self.filling.next_fock(self.now, self.count, self.diis, self.mixed_fock)
        self.count += 1
        cheap_last = self.operator.cheap
        self._move_to(self._orbitals_of(self.mixed_fock))
        if self.schedule.wants_anchor(self.now.norm) or self._passes():
            self._renew(cheap_last)
            self.converged = self._passes() and self._has_true_orbitals()
            if not self.converged and self.operator.coarse.keys() >= {XC, K}:
                self.schedule.plan_functional()
        elif self.schedule.wants_functional(self.now.norm):
            potentials = self.operator.renew(self.now.dm, names={XC, VV10})
            self._correct(potentials, cheap_last, is_fine=False)

    def _orbitals_of(self, fock: Floats) -> Orbitals:
        if self.rotations is None:
            return self.filling.occupy(*self.filling.diagonalise(fock))
        with self.core.system.clock.step("diagonalisation"):
            return self.filling.occupy(*self.rotations.eig(fock, self.now.norm))

    def _move_to(self, orbitals: Orbitals) -> None:
        dm = self.filling.density(orbitals)
        core = self.core.potential(dm, self.operator.error, self.now.core)
        moved = replace(self.now, dm=dm, core=core, orbitals=orbitals, heat=self.filling.heat())
        self.last = self.now
        self.now = self._judged(moved, self.operator.estimate(dm), is_fine=False)

    def _judged(self, state: State, potentials: Potentials, *, is_fine: bool) -> State:
        """The same density and orbitals with these potentials."""
        assert state.orbitals is not None
        veff = summed(potentials, state.dm.shape)
        fock = self.filling.fock(state.core.matrix, veff, state.dm)
        gradient = self.filling.gradient(state.orbitals, fock)
        return replace(
            state, potentials=potentials, is_fine=is_fine, veff=veff, fock=fock, gradient=gradient
        )

    def _passes(self) -> bool:
        now, last = self.now, self.last
        change = abs(now.energy - last.energy - (now.heat - last.heat))
        return bool(change < self.goals.energy and now.norm < self.goals.gradient)

    def _renew(self, cheap_last: Potentials) -> None:
        estimate = self.now.gradient
        self._correct(self.operator.renew(self.now.dm), cheap_last, is_fine=True)
        assert estimate is not None and self.now.gradient is not None
        self.schedule.anchored(self.now.norm, float(np.linalg.norm(self.now.gradient - estimate)))

    def _correct(self, potentials: Potentials, cheap_last: Potentials, *, is_fine: bool) -> None:
        """Bring all that is remembered of earlier cycles into line with a new anchor."""
        fock = self.now.fock
        self.now = self._judged(self.now, potentials, is_fine=is_fine)
        if not self.last.is_fine:  # only its energy is read again
            self.last = replace(self.last, potentials=self.operator.corrected(cheap_last))
        change = np.subtract(self.now.fock, fock)
        self.mixed_fock = self.mixed_fock + change
        if self.diis is not None and not self._passes():
            self.diis.shift(self.overlap, self.now.dm, change)

    def _has_true_orbitals(self) -> bool:
        """So far they came from rotations, or from DIIS's mixture of earlier, coarse matrices.

        The test of convergence does not see what either does to the empty orbitals.
        """
        if not self.rotations and self._may_change_occupations():
            return True
        self.rotations = None
        return self._canonicalise() and self._passes()

    def _canonicalise(self) -> bool:
        """Take the orbitals and levels of the present Fock matrix, if they have its density."""
        now = self.now
        assert now.orbitals is not None
        _, coefficients, occupations = now.orbitals
        orbitals = self._orbitals_of(decoupled(now.fock, self.overlap, coefficients, occupations))
        if np.abs(self.filling.density(orbitals) - now.dm).max() > SAME_DENSITY:
            return False  # an empty level lay below an occupied one
        self.now = replace(
            now, orbitals=orbitals, gradient=self.filling.gradient(orbitals, now.fock)
        )
        return True

    def _may_change_occupations(self) -> bool:
        """Whether a plain cycle, with the true orbital energies, might."""
        return self.filling.is_shifted or self.filling.is_smeared

    def _check(self) -> None:
        """PySCF's extra cycle, with its looser test."""
        self._move_to(self._orbitals_of(self.now.fock))
        self.now = self._judged(self.now, self.operator.renew(self.now.dm), is_fine=True)
        if not self.filling.is_smeared:
            self._canonicalise()
        change = abs(self.now.energy - self.last.energy)
        self.converged = change < 10 * self.goals.energy or self.now.norm < 3 * self.goals.gradient
