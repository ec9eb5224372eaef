"""Quasi-Newton steps in the rotations κ between occupied and empty orbitals.

The gradient is g = F_vo. In the span of the last steps the Hessian is known from the changes in g
that they caused. Outside it, the Hessian is that of the model:

    H κ = F_vv κ − κ F_oo + (A + B − gaps) κ

Nothing is diagonalised, and the occupations stay as they are.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gvfmm.machine.arrays import Floats
from gvfmm.solver.model import Coupling, Model, Space
from gvfmm.solver.rotations import turn
from gvfmm.solver.state import Orbitals, State

MEMORY = 8  # steps
LEAST_GAP = 0.02  # hartree, in the preconditioner of the model's own equations
MODEL_RESIDUAL = 0.03  # to which they are solved; the model is no better than that
MOST_PRODUCTS = 12
LARGEST_TURN = 0.5  # radians, of any orbital in one step
# With a larger gradient, charge is misplaced, and the Fock matrix has worse levels than the one
# that the orbitals came from.
FAR = 0.1
STALE = 0.02  # the turn after which the model gets the new orbitals


class Descent:
    """From these `orbitals`, whose lowest are filled and which are nearly canonical."""

    def __init__(self, model: Model, orbitals: Orbitals) -> None:
        self.model = model
        self.orbitals = orbitals
        self.counts = np.count_nonzero(np.atleast_2d(orbitals.occupations), axis=1)
        self.history: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)  # steps and changes in g
        self.last: tuple[Floats, Floats] | None = None  # the last step, and g before it
        self.coupling: Coupling | None = None
        self.turned = 0.0  # since the model got its orbitals

    def learn(self, state: State) -> None:
        """From the state after a step, which has the anchors of the one before that step."""
        if self.last is not None:
            step, before = self.last
            self.history.append((step, self._gradient(state) - before))
            self.last = None

    def step(self, state: State) -> Orbitals | None:
        """The next orbitals; None if the model sees no minimum nearby."""
        spaces = self._spaces()
        if self.coupling is None or self.turned > STALE:
            self.coupling, self.turned = self.model.at(spaces), 0.0
        gradient = self._gradient(state)
        if self.history or np.linalg.norm(gradient) < FAR:
            blocks = [
                _diagonal_blocks(s, f) for s, f in zip(spaces, _by_spin(state.fock), strict=True)
            ]
        else:
            spins = zip(np.atleast_2d(self.orbitals.levels), self.counts, strict=True)
            blocks = [_of_levels(levels, count) for levels, count in spins]
        known, rest = self._within_history(gradient)
        beyond = self._solve(blocks, rest)
        if beyond is None:
            return None
        step = -(known + beyond)
        angles = self.coupling.split(step)
        largest = max(float(np.linalg.norm(own, axis=0).max(initial=0)) for own in angles)
        if not largest < LARGEST_TURN:
            return None
        self.last = step, gradient
        self.turned += largest
        coefficients = [
            turn(s.occupied, s.empty, own) for s, own in zip(spaces, angles, strict=True)
        ]
        levels = [np.concatenate([np.diag(f) for f in pair]) for pair in blocks]
        shape = np.shape(self.orbitals.coefficients)
        self.orbitals = self.orbitals._replace(
            levels=np.reshape(levels, np.shape(self.orbitals.levels)).astype(float),
            coefficients=np.reshape(coefficients, shape),
        )
        return self.orbitals

    def left_to_gain(self, state: State) -> float:
        """An estimate of the energy's height above the minimum: Σ g² / gap for each spin."""
        spins = zip(np.atleast_2d(self.orbitals.levels), self.counts, strict=True)
        gaps = [
            np.subtract.outer(levels[count:], levels[:count]).ravel() for levels, count in spins
        ]
        squares = self._gradient(state) ** 2
        return 2 / len(gaps) * float((squares / np.concatenate(gaps).clip(1e-3)).sum())

    def _gradient(self, state: State) -> Floats:
        """g of one spin. A closed shell's state has the sum over both."""
        assert state.gradient is not None
        return state.gradient * (len(self.counts) / 2)

    def _spaces(self) -> list[Space]:
        levels = np.atleast_2d(self.orbitals.levels)
        spins = zip(_by_spin(self.orbitals.coefficients), levels, self.counts, strict=True)
        return [Space(c[:, :count], c[:, count:], e[:count]) for c, e, count in spins]

    def _within_history(self, gradient: Floats) -> tuple[Floats, Floats]:
        """The part of H⁻¹ g in the span of the last steps, and the g that it leaves."""
        if not self.history:
            return np.zeros_like(gradient), gradient
        steps, changes = (np.array(vectors) for vectors in zip(*self.history, strict=True))
        scales = 1 / np.linalg.norm(steps, axis=1)[:, None]
        steps, changes = steps * scales, changes * scales
        weights = np.linalg.lstsq(steps @ changes.T, steps @ gradient, rcond=1e-4)[0]
        return weights @ steps, gradient - weights @ changes

    def _solve(self, blocks: list[tuple[Floats, Floats]], gradient: Floats) -> Floats | None:
        coupling = self.coupling
        assert coupling is not None

        def hessian(amplitudes: Floats) -> Floats:
            spins = zip(coupling.split(amplitudes.astype(np.float32)), blocks, strict=True)
            of_fock = [(empty @ x - x @ occupied).ravel() for x, (occupied, empty) in spins]
            return np.concatenate(of_fock) + coupling(amplitudes, sign=1)

        gaps = [np.subtract.outer(np.diag(empty), np.diag(occupied)) for occupied, empty in blocks]
        diagonal = np.concatenate([own.ravel() for own in gaps]).clip(LEAST_GAP)
        return conjugate_gradients(hessian, diagonal, gradient)


def conjugate_gradients(
    matrix: Callable[[Floats], Floats], diagonal: Floats, right: Floats
) -> Floats | None:
    """A rough solution of the model's equations; None if their matrix is not positive."""
    size = float(np.linalg.norm(right))
    solution = np.zeros_like(right)
    if not size:
        return solution
    residual = right / size
    direction = residual / diagonal
    overlap = first = residual @ direction
    for _ in range(MOST_PRODUCTS):
        product = matrix(direction)
        if not (curvature := direction @ product) > 0:
            return None
        solution += overlap / curvature * direction
        residual = residual - overlap / curvature * product
        before, overlap = overlap, residual @ (residual / diagonal)
        if overlap < MODEL_RESIDUAL**2 * first:
            break
        direction = residual / diagonal + overlap / before * direction
    return size * solution


def _by_spin(matrices: Floats) -> Floats:
    return np.reshape(np.asarray(matrices), (-1, *np.shape(matrices)[-2:]))


def _diagonal_blocks(space: Space, fock: Floats) -> tuple[NDArray, NDArray]:
    """F_oo and F_vv, in single precision."""
    single, occupied, empty = (m.astype(np.float32) for m in (fock, space.occupied, space.empty))
    return occupied.T @ single @ occupied, empty.T @ single @ empty


def _of_levels(levels: Floats, count: int) -> tuple[Floats, Floats]:
    """The same for the matrix that has these eigenvalues."""
    return np.diag(levels[:count].astype(np.float32)), np.diag(levels[count:].astype(np.float32))
