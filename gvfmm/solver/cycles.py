"""The cycles of an SCF on the corrected coarse operator.

Only the fine operator can pass the test of convergence, or a corrected one whose measured error is
far below the limits.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.solver.operator import CorrectedOperator, Correction
from gvfmm.solver.orbitals import decoupled
from gvfmm.solver.schedule import Contraction, Schedule
from gvfmm.solver.state import Orbitals, Potentials, State, summed
from gvfmm.solver.steps import Steps
from gvfmm.terms import Term

SETTLED = 1e-3  # the orbital gradient, in hartree, below which the state is taken to be found
SAME_DENSITY = 1e-6
LEFT_TO_GAIN = 0.03  # of the limit on the energy's change: with less, a cycle to show it is spared


class Goals(NamedTuple):
    """When to stop."""

    energy: float  # its change in a cycle, in hartree
    gradient: float
    most_cycles: int
    is_checked: bool  # by a plain cycle at the end, where that could change the occupations


class Start(NamedTuple):
    """A first density, and what is known of it from an earlier SCF."""

    dm: Floats
    is_near: bool = False  # to the solution, so that it is a good anchor
    orbitals: Orbitals | None = None
    corrections: dict[str, Correction] | None = None  # from a nearby geometry
    contraction: Contraction | None = None  # as measured there


class Stage(Enum):
    START = auto()
    CYCLE = auto()
    CHECK = auto()


class Cycles:
    """One SCF. After each stage of `run`, `now` and `last` are its two latest states."""

    now: State
    last: State

    def __init__(self, core: Term, operator: CorrectedOperator, steps: Steps, goals: Goals) -> None:
        self.core = core
        self.operator = operator
        self.steps = steps
        self.filling = steps.filling
        self.goals = goals
        self.schedule = Schedule(core.system.mol.natm, goals.gradient)
        self.count = 0
        self.converged = False
        self.anchor_energy = 0.0
        self.settled: Floats | None = None  # the last density with a gradient below `SETTLED`

    def run(self, start: Start) -> Iterator[Stage]:
        """Until convergence or a stall."""
        self._start(start)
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

    def _start(self, start: Start) -> None:
        dm = start.dm
        core = self.core.potential(dm, self.operator.tolerance)
        potentials = self.operator.estimate(dm)
        if start.corrections is not None:
            potentials = self.operator.carry(dm, start.corrections)
            self.schedule.carry(start.contraction)
        veff = summed(potentials, dm.shape)
        fock = self.filling.fock(core.matrix, veff, dm)
        self.now = State(dm, core, potentials, False, veff, fock, start.orbitals)
        if start.orbitals is not None:
            self.now = replace(self.now, gradient=self.filling.gradient(start.orbitals, fock))
        if start.is_near or self.schedule.wants_anchor(self.now.norm):
            self.now = self._judged(self.now, self.operator.renew(dm), is_fine=True)
            self.schedule.anchored(0.0 if start.orbitals is None else self.now.norm)
            self.anchor_energy = self.now.energy
        self.last = self.now

    def _cycle(self) -> None:
        cheap_last = self.operator.cheap
        self._move_to(self.steps.next_orbitals(self.now))
        self.count += 1
        if self.steps.went_back:
            self.schedule.forget_progress()
        self.steps.learn(self.last, self.now)
        wants_anchor = self.schedule.wants_anchor(self.now.norm)
        if wants_anchor or (self._passes() and not self._may_spare()):
            self._renew(cheap_last)
        self.converged = self._passes() and self._has_true_orbitals()

    def _move_to(self, orbitals: Orbitals) -> None:
        dm = self.filling.density(orbitals)
        core = self.core.potential(dm, self.operator.tolerance, self.now.core)
        moved = replace(self.now, dm=dm, core=core, orbitals=orbitals, heat=self.filling.heat())
        self.last = self.now
        self.now = self._judged(moved, self.operator.estimate(dm), is_fine=False)

    def _judged(self, state: State, potentials: Potentials, *, is_fine: bool) -> State:
        """The same density and orbitals with these potentials."""
        veff = summed(potentials, state.dm.shape)
        fock = self.filling.fock(state.core.matrix, veff, state.dm)
        gradient = None if state.orbitals is None else self.filling.gradient(state.orbitals, fock)
        return replace(
            state, potentials=potentials, is_fine=is_fine, veff=veff, fock=fock, gradient=gradient
        )

    def _passes(self) -> bool:
        """PySCF's test, unless the model shows that the next change in the energy is negligible."""
        now, last = self.now, self.last
        if not now.norm < self.goals.gradient:
            return False
        if abs(now.energy - last.energy - (now.heat - last.heat)) < self.goals.energy:
            return True
        descent = self.steps.descent
        return bool(descent and descent.left_to_gain(now.fock) < LEFT_TO_GAIN * self.goals.energy)

    def _may_spare(self) -> bool:
        """Only after steps of a descent, whose length is in proportion to the gradient."""
        limit = min(self.goals.energy, self.operator.tolerance.energy)
        descent = self.anchor_energy - self.now.energy
        return self.steps.descent is not None and self.schedule.may_spare(descent, limit)

    def _renew(self, cheap_last: Potentials) -> None:
        """And bring all that is remembered of earlier cycles into line with the new anchor."""
        estimate = self.now
        self.now = self._judged(estimate, self.operator.renew(estimate.dm), is_fine=True)
        assert estimate.orbitals and estimate.gradient is not None and self.now.gradient is not None
        error = float(np.linalg.norm(self.now.gradient - estimate.gradient))
        change = np.subtract(self.now.fock, estimate.fock)
        coefficients = np.asarray(estimate.orbitals.coefficients)
        in_levels = float(np.abs((coefficients * (change @ coefficients)).sum(axis=-2)).max())
        self.schedule.anchored(self.now.norm, error, in_levels)
        self.anchor_energy = self.now.energy
        if not self.last.is_fine:  # only its energy is read again
            self.last = replace(self.last, potentials=self.operator.corrected(cheap_last))
        if not self._passes():
            self.steps.shift(estimate.dm, change)

    def _has_true_orbitals(self) -> bool:
        """So far they came from rotations, or from DIIS's mixture of earlier, coarse matrices.

        The test of convergence does not see what either does to the empty orbitals.
        """
        if self.steps.are_canonical and self._may_change_occupations():
            return True
        is_true = self._canonicalise()
        if not is_true:
            self.steps.diagonalise_from_now_on()
        return is_true

    def _canonicalise(self) -> bool:
        """Take the orbitals and levels of the present Fock matrix, if they have its density."""
        now = self.now
        assert now.orbitals is not None
        _, coefficients, occupations = now.orbitals
        fock = decoupled(now.fock, self.steps.overlap, coefficients, occupations)
        orbitals = self.steps.eigenvectors(fock)
        if np.abs(self.filling.density(orbitals) - now.dm).max() > SAME_DENSITY:
            return False  # an empty level lay below an occupied one
        gradient = self.filling.gradient(orbitals, now.fock)
        self.now = replace(now, orbitals=orbitals, gradient=gradient)
        return True

    def _may_change_occupations(self) -> bool:
        """Whether a plain cycle, with the true orbital energies, might."""
        return self.filling.is_shifted or self.filling.is_smeared

    def _check(self) -> None:
        """PySCF's extra cycle, with its looser test."""
        self._move_to(self.steps.eigenvectors(self.now.fock))
        self.now = self._judged(self.now, self.operator.renew(self.now.dm), is_fine=True)
        if not self.filling.is_smeared:
            self._canonicalise()
        change = abs(self.now.energy - self.last.energy)
        self.converged = change < 10 * self.goals.energy or self.now.norm < 3 * self.goals.gradient
