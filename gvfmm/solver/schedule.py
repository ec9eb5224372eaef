"""When the coarse operator needs a new anchor, when it needs none, and when it has stalled.

Its error in the orbital gradient is a small fraction, the *contraction*, of the largest gradient
since the anchor. Iterating far below that error would be wasted, so the anchor is renewed on
reaching it. Each renewal measures the contraction.
"""

import math
from typing import NamedTuple

# Guesses, which only affect the speed. Organic molecules have about these.
ERROR_PER_ATOM = 1e-3  # of the gradient with no anchor, in hartree; the atoms add as squares
CONTRACTION = 5e-4  # until it has been measured
CARRIED = 0.1  # the part of that first error which the anchor of a nearby geometry leaves

MARGIN = 5  # an error that is taken out while the gradient is this much larger costs no cycle
FAR_BELOW = 0.1  # of a limit: an estimated error that needs no fine build to confirm it
POOR_CONTRACTION = 0.3  # beyond it nearly every cycle needs the fine operator
PATIENCE = 10  # cycles without a new lowest gradient


class Contraction(NamedTuple):
    """Errors of the corrected operator, over the largest gradient since its anchor."""

    gradient: float
    levels: float


class Schedule:
    """Follows the norm of the orbital gradient, which should fall below `goal`."""

    def __init__(self, atoms: int, goal: float) -> None:
        self.goal = goal
        self.first_error = ERROR_PER_ATOM * math.sqrt(atoms)
        self.measured: Contraction | None = None
        self.is_poor = False
        self.peak: float | None = None  # the largest gradient since the anchor, if there is one
        self.lowest = math.inf
        self.idle = 0

    def carry(self, measured: Contraction | None) -> None:
        """Begin with the anchor of a nearby geometry, and the contraction that was found there."""
        self.first_error *= CARRIED
        self.measured = measured

    def wants_anchor(self, gradient: float) -> bool:
        """For the gradient of the corrected operator, once in each cycle."""
        if self.peak is None:
            return gradient < MARGIN * self.first_error
        self.peak = max(self.peak, gradient)
        error = (self.measured.gradient if self.measured else CONTRACTION) * self.peak
        return self.goal / 2 < error and gradient < MARGIN * error

    def anchored(self, gradient: float = 0.0, error: float = 0.0, in_levels: float = 0.0) -> None:
        """Note the true gradient at a new anchor, and the errors that the old anchor left.

        Those are the `error` in the gradient, and the largest in the orbital energies.
        """
        if self.peak:
            self.measured = Contraction(error / self.peak, in_levels / self.peak)
            self.is_poor = error > max(self.goal / 2, POOR_CONTRACTION * self.peak)
        self.peak = gradient
        if error > self.lowest:  # that was the old operator's progress
            self.forget_progress()

    def forget_progress(self) -> None:
        """The gradients so far are no measure for those to come."""
        self.lowest = math.inf

    def may_spare(self, descent: float, energy_limit: float) -> bool:
        """Whether the corrected operator is as good as the fine one, by its measured error.

        The energy has fallen by `descent` since the anchor. Both that and the gradient are known
        to within the contraction.
        """
        if self.measured is None or not self.peak:
            return False
        return (
            max(self.measured) * self.peak < FAR_BELOW * self.goal
            and self.measured.gradient * abs(descent) < FAR_BELOW * energy_limit
        )

    def has_stalled(self, gradient: float) -> bool:
        """For the last gradient of each cycle."""
        self.idle = 0 if gradient < self.lowest else self.idle + 1
        self.lowest = min(self.lowest, gradient)
        return self.idle >= PATIENCE or self.is_poor
