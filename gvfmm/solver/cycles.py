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
from gvfmm.solver.schedule import Schedule
from gvfmm.solver.sparing import Errors, Sparing, limits_for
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


class HandedOn(NamedTuple):
    """What an SCF has learnt of its coarse terms."""

    corrections: dict[str, Correction]
    fractions: dict[str, Errors]


class Start(NamedTuple):
    """A first density, and what is known of it from an earlier SCF."""

    dm: Floats
    is_near: bool = False  # to the solution, so that it is a good anchor
    orbitals: Orbitals | None = None
    handed_on: HandedOn | None = None  # from a nearby geometry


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
        limits = limits_for(operator.tolerance.energy, goals.energy, goals.gradient)
        self.sparing = Sparing(self.filling, limits)
        self.all_terms = set(operator.coarse)  # of those that have anchors
        self.count = 0
        self.converged = False
        self.renewed: set[str] = set()  # the terms that got a new anchor in the last stage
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

    def to_hand_on(self) -> HandedOn:
        """For the next geometry."""
        return HandedOn(self.operator.corrections, self.sparing.fractions)

    def _start(self, start: Start) -> None:
        dm = start.dm
        if start.handed_on is not None:
            self.operator.carry(start.handed_on.corrections)
            self.sparing.fractions.update(start.handed_on.fractions)
            self.schedule.carry()
        core = self.core.potential(dm, self.operator.tolerance)
        potentials = self.operator.estimate(dm)
        veff = summed(potentials, dm.shape)
        fock = self.filling.fock(core.matrix, veff, dm)
        self.now = State(dm, core, potentials, False, veff, fock, start.orbitals)
        if start.orbitals is not None:
            self.now = replace(self.now, gradient=self.filling.gradient(start.orbitals, fock))
            if self.schedule.wants_anchor(self.now.norm):
                self._renew(self.all_terms)
        elif start.is_near:
            self.now = self._judged(self.now, self.operator.renew(dm), is_fine=True)
            self.schedule.anchored()
        self.last = self.now

    def _cycle(self) -> None:
        cheap_last = self.operator.cheap
        self._move_to(self.steps.next_orbitals(self.now))
        self.count += 1
        if self.steps.went_back:
            self.schedule.forget_progress()
        if self.steps.descent is None:
            self.sparing.forget_anchors()
        self.steps.learn(self.last, self.now)
        self.renewed = set()
        if self.schedule.wants_anchor(self.now.norm):
            self._renew(self.all_terms)
        elif self._passes() and (needed := self.sparing.needed(self.now, self.all_terms)):
            self._renew(needed)
        if self.renewed and not self.last.is_fine:  # only its energy is read again
            self.last = replace(self.last, potentials=self.operator.corrected(cheap_last))
        is_accurate = self.now.is_fine or not self.sparing.needed(self.now, self.all_terms)
        self.converged = is_accurate and self._passes() and self._has_true_orbitals()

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
        return bool(descent and descent.left_to_gain(now) < LEFT_TO_GAIN * self.goals.energy)

    def _renew(self, names: set[str]) -> None:
        """Give these terms a new anchor, and bring what the steps remember into line with it."""
        estimate, is_fine = self.now, names == self.all_terms
        self.now = self._judged(estimate, self.operator.renew(estimate.dm, names), is_fine=is_fine)
        self.renewed = names
        assert estimate.gradient is not None and self.now.gradient is not None
        if is_fine:
            error = float(np.linalg.norm(self.now.gradient - estimate.gradient))
            self.schedule.anchored(self.now.norm, error)
        if self.steps.model is not None:
            self.sparing.measure(estimate, self.now, names)
        self.steps.shift(estimate.dm, np.subtract(self.now.fock, estimate.fock))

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
