"""Minimise the energy: Newton-Raphson steps of all free fragments, accelerated by L-BFGS."""

from dataclasses import dataclass

import numpy as np
from pyscf.lib import logger

from gvfmm.fragments.ansatz import Ansatz, State
from gvfmm.fragments.arrays import Flags, Floats
from gvfmm.fragments.energy import Evaluation, evaluate
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.moves import Moves, localised

# Bounds on the scaled coordinates, in √hartree: for one step, and before they are set up afresh.
LONGEST_STEP, FURTHEST = 0.15, 0.3
STEPS_PER_ORIGIN = 60


@dataclass(frozen=True)
class Outcome:
    """Where an optimisation ended. A cycle is one pass over the supermatrix."""

    state: State
    energy: float
    converged: bool
    cycles: int


def optimise(
    hamiltonian: Hamiltonian,
    ansatz: Ansatz,
    state: State,
    free: Flags,
    conv_tol: float,
    max_cycle: int,
) -> Outcome:
    """Converged means that one more Newton-Raphson step would gain less than `conv_tol`."""
    cycles = 0
    while True:
        state = localised(hamiltonian, ansatz, state, free)
        at = evaluate(hamiltonian, ansatz, state)
        moves = Moves(hamiltonian, ansatz, state, at, free)
        gradient = moves(np.zeros(moves.size), at)[2]
        gain = gradient @ gradient / 2
        cycles += 1
        logger.info(
            hamiltonian.blocks.mol, "cycle %d  E = %.12f  gain %.1e", cycles, at.energy, gain
        )
        if gain < conv_tol or cycles >= max_cycle:
            return Outcome(state, at.energy, bool(gain < conv_tol), cycles)
        steps = min(STEPS_PER_ORIGIN, max_cycle - cycles - 1)
        state, used = _descend(moves, at, gradient, conv_tol / 4, steps)
        cycles += used


def _descend(
    moves: Moves, at: Evaluation, gradient: Floats, conv_tol: float, steps: int
) -> tuple[State, int]:
    x, state, shrink = np.zeros(moves.size), moves.state, 1.0
    history: list[tuple[Floats, Floats]] = []
    for used in range(1, steps + 1):
        step = -_inverse_hessian_times(gradient, history)
        step *= shrink * min(1, LONGEST_STEP / np.abs(step).max())
        trial, there, slope = moves(x + step)
        if there.energy > at.energy + 1e-14 * abs(at.energy):  # A rise beyond round-off.
            shrink *= 0.3
            continue
        if step @ (slope - gradient) > 0:
            history.append((step, slope - gradient))
        x, state, at, gradient, shrink = x + step, trial, there, slope, 1.0
        if gradient @ gradient / 2 < conv_tol or np.abs(x).max() > FURTHEST:
            return state, used
    return state, steps


def _inverse_hessian_times(vector: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """The two-loop recursion, from the unit matrix."""
    weights = []
    for step, change in reversed(history):
        weights.append(step @ vector / (step @ change))
        vector = vector - weights[-1] * change
    for step, change in history:
        vector = vector + (weights.pop() - change @ vector / (step @ change)) * step
    return vector
