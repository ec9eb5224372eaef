"""The choice of the next orbitals: by the model's descent where that works, and else by DIIS.

If a descent fails before the first anchor, DIIS goes on from where that descent began. It then
takes the steps that it would have taken anyway, and finds the same state.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.machine.clock import Clock
from gvfmm.solver.descent import Descent
from gvfmm.solver.diis import DIIS
from gvfmm.solver.model import Model
from gvfmm.solver.rotations import Rotations
from gvfmm.solver.state import Filling, Orbitals, State

# A descent keeps the occupations, so it must not begin while levels may still cross. In hartree:
WIDE_GAP = 0.07  # with which it may begin at once
NARROW_GAP = 0.005  # with which it may begin near the solution
NEAR = 1e-2  # the orbital gradient there
RETRY = 0.3  # after a failure, the gradient must first fall by this factor
SLOW = 0.6  # a step that leaves this much of the gradient is no better than one of DIIS
MOST_SLOW_STEPS = 2  # near the solution; farther off, the first is a failure
MOST_FAILURES = 3


class Steps:
    """With no `make_model` all steps are DIIS's, and with no `diis` plain diagonalisations."""

    def __init__(
        self,
        filling: Filling,
        overlap: Floats,
        clock: Clock,
        *,
        diis: DIIS | None,
        rotations: Rotations | None,
        make_model: Callable[[], Model] | None,
    ) -> None:
        self.filling = filling
        self.overlap = overlap
        self.clock = clock
        self.diis = diis
        self.rotations = rotations
        self.model = make_model and cache(make_model)
        self.descent: Descent | None = None
        self.retry_at = math.inf  # the gradient below which a descent may begin
        self.began: State | None = None  # where it began, until there is a new anchor
        self.went_back = False  # to there, in the last step
        self.slow_steps = 0
        self.failures = 0
        self.mixed_fock: Floats | None = None  # the last from DIIS
        self.mixings = 0

    @property
    def are_canonical(self) -> bool:
        """Whether the last orbitals came from a diagonalisation."""
        return self.descent is None and self.rotations is None

    def next_orbitals(self, state: State) -> Orbitals:
        """One step from `state`."""
        with self.clock.step("model"):
            orbitals = self._descend(state)
        self.went_back = orbitals is None and self.began is not None
        if orbitals is not None:
            return orbitals
        state, self.began = self.began or state, None
        self.mixed_fock = self.filling.next_fock(state, self.mixings, self.diis, self.mixed_fock)
        self.mixings += 1
        if self.rotations is None:
            return self.eigenvectors(self.mixed_fock)
        with self.clock.step("diagonalisation"):
            return self.filling.occupy(*self.rotations.eig(self.mixed_fock, state.norm))

    def eigenvectors(self, fock: Floats) -> Orbitals:
        """Filled from the lowest level up."""
        return self.filling.occupy(*self.filling.diagonalise(fock))

    def learn(self, before: State, after: State) -> None:
        """From the outcome of a step. Both states have the same anchors."""
        if self.descent is None:
            return
        self.descent.learn(after)
        if after.norm > SLOW * before.norm:
            self.slow_steps += 1
            if after.norm > NEAR or self.slow_steps >= MOST_SLOW_STEPS:
                self._fail(min(before.norm, after.norm))

    def diagonalise_from_now_on(self) -> None:
        """After a level has crossed unseen."""
        self.descent = self.began = self.model = self.rotations = None

    def shift(self, dm: Floats, change: Floats) -> None:
        """Add what a new anchor at `dm` has changed to the Fock matrices that are remembered."""
        self.began = None
        if self.mixed_fock is not None:
            self.mixed_fock = self.mixed_fock + change
        if self.diis is not None:
            self.diis.shift(self.overlap, dm, change)

    def _descend(self, state: State) -> Orbitals | None:
        if self.model is None or state.orbitals is None:
            return None
        if self.descent is None:
            least_gap = NARROW_GAP if state.norm < NEAR else WIDE_GAP
            if state.norm > self.retry_at or _gap(state.orbitals) < least_gap:
                return None
            self.descent = Descent(self.model(), state.orbitals)
            self.began = state
        orbitals = self.descent.step(state)
        if orbitals is None:
            self._fail(state.norm)
        return orbitals

    def _fail(self, gradient: float) -> None:
        self.descent = None
        self.retry_at = RETRY * gradient
        self.slow_steps = 0
        self.failures += 1
        if self.failures >= MOST_FAILURES:
            self.model = None


def _gap(orbitals: Orbitals) -> float:
    spins = zip(np.atleast_2d(orbitals.levels), np.atleast_2d(orbitals.occupations), strict=True)
    return min(levels[filled == 0].min() - levels[filled > 0].max() for levels, filled in spins)
