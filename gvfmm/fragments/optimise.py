"""Newton-Raphson steps of all free fragments together, accelerated from one cycle to the next.

L-BFGS goes downhill to a minimum. DIIS solves Eqs. 21 and 22 for the nearest stationary point,
which may be a saddle: a pair can often gain energy by moving to another bond altogether.
"""

from dataclasses import dataclass

import numpy as np
from pyscf.lib import logger

from gvfmm.fragments.ansatz import Ansatz, State
from gvfmm.fragments.arrays import Flags, Floats
from gvfmm.fragments.energy import Evaluation, evaluate
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.locality import confined, localised
from gvfmm.fragments.moves import Moves

# Radians: the most for one step, and before the coordinates are set up afresh.
LONGEST_STEP, FURTHEST = 0.2, 0.4
STEPS_PER_ORIGIN = 60
# Hartree: once a step would gain less, a stationary point is close enough for DIIS.
CLOSE = 1e-2
# Hartree: once a step would gain less, the long steps are over. They leave traces outside a
# fragment's basis, which no later step can reach, so these are then cut off.
SETTLED = 1e-4


@dataclass(frozen=True)
class Settings:
    """Converged means that one more Newton-Raphson step would gain less than `conv_tol`."""

    conv_tol: float
    max_cycle: int
    minimise: bool


@dataclass(frozen=True)
class Outcome:
    """Where an optimisation ended. A cycle is one pass over the supermatrix."""

    state: State
    energy: float
    converged: bool
    cycles: int


def optimise(
    hamiltonian: Hamiltonian, ansatz: Ansatz, state: State, free: Flags, settings: Settings
) -> Outcome:
    """Optimise the `free` orbitals, and the coefficients of their bonds."""
    blocks, cycles, close, strayed = hamiltonian.blocks, 0, False, False
    while True:
        state = localised(hamiltonian, ansatz, state, free)
        at = evaluate(hamiltonian, ansatz, state)
        moves = Moves(hamiltonian, ansatz, state, at, free)
        gradient = moves(np.zeros(moves.size), at)[2]
        gain, cycles = _gain(gradient), cycles + 1
        if cycles == 1:
            strayed = bool(gain > SETTLED and free.all() and not blocks.borrows.all())
        elif strayed and gain < SETTLED and cycles < settings.max_cycle:
            state, strayed = confined(hamiltonian, ansatz, state), False
            continue
        logger.info(blocks.mol, "cycle %d  E = %.12f  gain %.1e", cycles, at.energy, gain)
        if gain < settings.conv_tol or cycles >= settings.max_cycle:
            return Outcome(state, at.energy, gain < settings.conv_tol, cycles)
        steps = min(STEPS_PER_ORIGIN, settings.max_cycle - cycles - 1)
        close = close or gain < CLOSE
        enough = SETTLED if strayed else settings.conv_tol
        if close and not settings.minimise:
            state, used = _extrapolate(moves, gradient, enough / 4, steps)
        else:
            enough = enough if settings.minimise else CLOSE
            state, used = _descend(moves, at, gradient, enough / 4, steps)
        cycles += used


def _descend(
    moves: Moves, at: Evaluation, gradient: Floats, enough: float, steps: int
) -> tuple[State, int]:
    x, state, shrink = np.zeros(moves.size), moves.state, 1.0
    history: list[tuple[Floats, Floats]] = []
    for used in range(1, steps + 1):
        step = shrink * _shortened(-_inverse_hessian_times(gradient, history), moves)
        trial, there, slope = moves(x + step)
        if there.energy > at.energy + 1e-14 * abs(at.energy):  # A rise beyond round-off.
            shrink *= 0.3
            continue
        if step @ (slope - gradient) > 0:
            history.append((step, slope - gradient))
        x, state, at, gradient, shrink = x + step, trial, there, slope, 1.0
        if _gain(gradient) < enough or np.abs(x * moves.radians).max() > FURTHEST:
            return state, used
    return state, steps


def _extrapolate(moves: Moves, gradient: Floats, enough: float, steps: int) -> tuple[State, int]:
    points, gradients, state = [np.zeros(moves.size)], [gradient], moves.state
    for used in range(1, steps + 1):
        offsets, changes = np.array(points) - points[-1], np.array(gradients) - gradients[-1]
        weights = np.linalg.lstsq(changes.T, -gradients[-1], rcond=1e-10)[0]
        points.append(points[-1] + _shortened(weights @ (offsets - changes) - gradients[-1], moves))
        state, _, gradient = moves(points[-1])
        gradients.append(gradient)
        if _gain(gradient) < enough or np.abs(points[-1] * moves.radians).max() > FURTHEST:
            return state, used
    return state, steps


def _gain(gradient: Floats) -> float:
    return float(gradient @ gradient / 2)


def _shortened(step: Floats, moves: Moves) -> Floats:
    return step / max(1, np.abs(step * moves.radians).max() / LONGEST_STEP)


def _inverse_hessian_times(vector: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """The two-loop recursion, from the unit matrix."""
    weights = []
    for step, change in reversed(history):
        weights.append(step @ vector / (step @ change))
        vector = vector - weights[-1] * change
    for step, change in history:
        vector = vector + (weights.pop() - change @ vector / (step @ change)) * step
    return vector
