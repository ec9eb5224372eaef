"""The way out of an oscillating SCF: a level shift, Newton's method, and downhill from there."""

from collections.abc import Callable
from typing import Protocol

DIIS, LEVEL_SHIFT, NEWTON = "diis", "level shift", "newton"
PATIENCE = 10  # cycles in which the orbital gradient must fall by half
SHIFT = 0.3  # hartree
NEAR = 1e-2  # the gradient at which the level shift hands over to Newton's method
DESCENTS = 3  # from a saddle point, on which Newton's method may end as well as in a minimum
SAFE_GAP = 1.0  # eV: with a wider one that is rare, and the test costs more than the SCF

Stop = Callable[[list[float]], bool]  # given the orbital gradient of each cycle so far


class Methods(Protocol):
    """The ways to converge one calculation."""

    def iterate(self, level_shift: float, stop: Stop) -> bool:
        """DIIS from the guess. False if it was stopped, or lost a convergence that it had."""

    def newton(self) -> bool:
        """Newton's method from the last orbitals. True if it converges."""

    def gap(self) -> float:
        """Of the last result, in eV."""

    def turn_downhill(self) -> bool:
        """If the last result is a saddle point, leave it and return True."""


def oscillates(gradients: list[float]) -> bool:
    """Whether the last cycles have failed to improve on the earlier ones."""
    earlier, last = gradients[:-PATIENCE], gradients[-PATIENCE:]
    return bool(earlier) and min(last) > min(earlier) / 2


def converge(methods: Methods, say: Callable[[str], None]) -> None:
    """Try each method in turn, and `say` why."""
    if methods.iterate(level_shift=0.0, stop=oscillates):
        return
    say("The SCF oscillates: starting again with a level shift, and then Newton's method")
    methods.iterate(level_shift=SHIFT, stop=lambda norms: norms[-1] < NEAR or oscillates(norms))
    converged = methods.newton()
    for _ in range(DESCENTS):
        if not converged or methods.gap() > SAFE_GAP or not methods.turn_downhill():
            return
        say("That state is a saddle point: going on downhill")
        converged = methods.newton()
