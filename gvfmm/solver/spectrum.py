"""The lowest roots of the response equations, with as few fine products as will do.

Davidson's method runs on the model alone. Each cycle then gives better products to the part of the
roots that has only the model's: coarse ones until the coarse operator has no more to tell, and then
fine ones. After the first fine products the same steps find a small correction, whose own products
may be rough. Only the fine vectors decide convergence.

A root above the wanted ones is followed for as long as the errors of its products could bring it
down among them.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gvfmm.machine.arrays import Floats
from gvfmm.solver.excitations import Equations
from gvfmm.solver.subspace import Grade, Indefinite, Roots, Subspace
from gvfmm.terms import Term

# In hartree, for the model and the coarse operator: the residual that a unit vector is expected to
# leave. The model's is then measured.
DEFECTS = 0.03, 1e-3
COARSE_DOUBT = 2e-4  # hartree: the least by which a coarse energy is doubted
# Times the most by which better products have moved a root. Only a fall could hide one.
FALL, RISE = 2.0, 0.75
FALSE_ROOT = 0.1  # hartree: a root that rises more was the model's own, and says nothing of others
REACH = 0.04  # hartree: how far the coupling may bring a root under its diagonal elements
LEAST_GAP = 0.02  # hartree, in the denominators of Davidson's corrections
SPARE = 3  # roots above the wanted ones that get one coarse product in any case
NOISE = 0.1  # of the residual that a cycle aims for, the error allowed in its products
ROUGHEST = 3e-3  # the error in the product of a unit vector, however little that vector counts
MODEL_STEPS = 30  # in one cycle
MOST_IDLE = 3  # fine cycles in a row that leave the residual as it was
ROWS_PER_ROOT = 5  # of the model's vectors, before the space shrinks to two


class Goals(NamedTuple):
    states: int
    residual: float  # the norm under which a root has converged
    least_value: float  # of λ; lower roots are found, but do not count among the states
    most_cycles: int


class Cycle(NamedTuple):
    grade: Grade
    products: int
    residual: float  # the largest, for the operator of that grade


class Unstable(Exception):
    """The fine operator has an excitation energy that is not real."""


class Spectrum:
    """With no `coarse` terms, all products but the model's are fine.

    After `run`, the fine operator's lowest roots have these `values` and `vectors`, and their
    residuals these `norms`.
    """

    values: Floats
    vectors: Floats

    def __init__(
        self, equations: Equations, fine: Sequence[Term], coarse: Sequence[Term], goals: Goals
    ) -> None:
        self.equations = equations
        self.terms = {Grade.FINE: fine, Grade.COARSE: coarse}
        self.goals = goals
        self.diagonal = equations.diagonal()
        self.space = Subspace(len(self.diagonal), equations.signs)
        self.order = np.argsort(self.diagonal[: len(equations.gaps)], kind="stable")
        self.seeds = 0  # how many unit vectors, in that order, the space has had
        self.doubts = np.array([equations.doubt(), COARSE_DOUBT])
        self.defects = np.array(DEFECTS)
        self.is_settled = False
        self.has_stalled = False
        self.norms = np.zeros(0)

    def run(self, start: Floats | None = None) -> Iterator[Cycle]:
        """Until the roots converge or stall, or the cycles are used up. The last cycle is fine."""
        if start is not None:
            self.space.extend(start, self._by_model)
        self._seed(2 * self.goals.states + 2 * SPARE)
        idle, last = 0, math.inf
        for left in reversed(range(self.goals.most_cycles)):
            try:
                cycle = self._cycle(is_last=not left)
            except Indefinite as doubt:
                cycle = self._resolve(doubt.coefficients)
            yield cycle
            if cycle.grade is Grade.FINE:
                is_idle = 0.7 * last < cycle.residual < 1.4 * last
                idle, last = idle + 1 if is_idle else 0, cycle.residual
                self.has_stalled = idle == MOST_IDLE and not self.is_settled
            if self.is_settled or self.has_stalled:
                return

    def _cycle(self, is_last: bool) -> Cycle:
        space, goal = self.space, self.goals.residual
        values, coefficients = roots = self._relax()
        followed = self._followed(roots)
        by_model = space.part_below(Grade.COARSE, coefficients)
        not_fine = space.part_below(Grade.FINE, coefficients)
        aims = np.maximum(goal / 2, self.defects[1] * not_fine)
        chosen = followed & (self.defects[0] * by_model > aims)
        if not space.grades.any():  # the model's errors are not known yet
            chosen[: np.searchsorted(values, self._top(roots), "right") + SPARE] = True
        if chosen.any() and self.terms[Grade.COARSE] and not is_last:
            grade, sizes, aim = Grade.COARSE, by_model[chosen], 3 * aims[chosen].min()
        else:
            chosen = followed.copy()
            has_converged = (self.norms < goal) & (not_fine[: len(self.norms)] < 0.01)
            chosen[: len(self.norms)] &= ~has_converged | has_converged.all()
            grade, sizes, aim = Grade.FINE, not_fine[chosen], goal
        vectors = coefficients[chosen] @ space.vectors
        count = self._promote(coefficients[chosen], grade, NOISE * aim / sizes.max(initial=1e-30))
        residual = self._learn(grade, values[chosen], vectors @ space.vectors.T, sizes)
        if grade is Grade.FINE:
            residual = self._judge()
        return Cycle(grade, count, residual)

    def _promote(self, coefficients: Floats, grade: Grade, error: float) -> int:
        error = min(error, ROUGHEST)
        multiply = partial(self.equations.by_terms, self.terms[grade], error=error)
        return self.space.promote(coefficients, grade, multiply, error)

    def _learn(self, grade: Grade, values: Floats, coefficients: Floats, sizes: Floats) -> float:
        """From what the new products do to the old roots, how far the worse ones can be trusted."""
        space = self.space
        residuals = space.residuals(values, coefficients)
        norms = np.linalg.norm(space.outside(residuals), axis=1)
        shifts = np.einsum("ij,ij->i", coefficients @ space.vectors, residuals)
        is_new = sizes > 0.7
        worse = grade - 1 if self.terms[Grade.COARSE] else Grade.MODEL
        if is_new.any():
            shifts = shifts[is_new] / sizes[is_new] ** 2 / self._slope(values.max())
            rise = shifts[shifts < FALSE_ROOT].max(initial=0)
            self.doubts[worse] = max(self.doubts[worse], FALL * -shifts.min(), RISE * rise)
        if worse == Grade.MODEL and sizes.any():
            self.defects[worse] = np.linalg.norm(norms) / np.linalg.norm(sizes)
        return float(norms.max(initial=0))

    def _judge(self) -> float:
        """By the fine vectors alone. The others must show no root that those lack."""
        space, goal = self.space, self.goals.residual
        everywhere = space.roots()
        count = np.flatnonzero(self._followed(everywhere))[-1] + 1
        values, coefficients = (part[:count] for part in space.roots(Grade.FINE))
        self.values, self.vectors = values, coefficients @ space.vectors
        noise = 2 * np.linalg.norm(coefficients * space.errors, axis=1)
        self.norms = np.hypot(np.linalg.norm(space.residuals(values, coefficients), axis=1), noise)
        above = values - everywhere.values[: len(values)]
        is_whole = len(values) == count and above.max() < max(goal, self.doubts[1])
        self.is_settled = bool(is_whole and max(above.max(), self.norms.max()) < goal)
        if is_whole and self.terms[Grade.COARSE]:  # all other roots have been ruled out
            self.doubts[0] = self.doubts[1]
        if is_whole and noise.max() > 0.7 * goal:  # a rough product has come to count for much
            space.grades = np.minimum(space.grades, Grade.COARSE)
        return float(self.norms.max(initial=0))

    def _resolve(self, directions: Floats) -> Cycle:
        """H seems not to be positive in these directions: ask the next better operator."""
        grade = Grade.FINE
        if self.terms[Grade.COARSE] and self.space.part_below(Grade.COARSE, directions).max() > 0.1:
            grade = Grade.COARSE
        count = self._promote(directions, grade, NOISE * self.goals.residual)
        try:
            if grade is Grade.FINE:
                self.space.roots(Grade.FINE)
        except Indefinite:
            raise Unstable from None
        return Cycle(grade, count, math.nan)

    def _relax(self) -> Roots:
        """Davidson's steps, until the model's own errors are larger than the residuals."""
        space, is_wide = self.space, not self.space.grades.any()
        for _ in range(MODEL_STEPS):
            roots = space.roots()
            top = self._top(roots)
            slope = self._slope(top)
            window, reach = slope * self.doubts[0], slope * REACH
            ceiling = top + window + reach * is_wide
            watched = np.searchsorted(roots.values, ceiling) + SPARE
            if np.count_nonzero(space.grades == Grade.MODEL) > ROWS_PER_ROOT * watched:
                space.shrink(roots.coefficients[: 2 * watched])
                roots = space.roots()
            values, coefficients = (part[:watched] for part in roots)
            residuals = space.outside(space.residuals(values, coefficients))
            limits = 0.2 * np.maximum(
                self.goals.residual, self.defects[0] * space.part_below(Grade.COARSE, coefficients)
            )
            limits = np.maximum(limits, 0.15 * (values - top))
            is_open = np.linalg.norm(residuals, axis=1) > limits
            signs = 1.0 if space.signs is None else space.signs
            gaps = np.maximum(self.diagonal - values[is_open, None] * signs, slope * LEAST_GAP)
            if is_open.any() and space.extend(residuals[is_open] / gaps, self._by_model):
                continue
            if not self._seed(np.searchsorted(self.diagonal[self.order], top + window + reach)):
                break
            is_wide = True
        return space.roots()

    def _seed(self, count: int) -> int:
        """Let the space have the unit vectors of this many of the least diagonal elements."""
        new = self.order[self.seeds : count]
        self.seeds += len(new)
        vectors = np.zeros((len(new), len(self.diagonal)))
        vectors[np.arange(len(new)), new] = 1
        return len(new) and self.space.extend(vectors, self._by_model)

    def _by_model(self, vectors: Floats) -> Floats:
        return np.array([self.equations.by_model(vector) for vector in vectors])

    def _top(self, roots: Roots) -> float:
        """The highest λ that is wanted."""
        skipped = np.count_nonzero(roots.values <= self.goals.least_value)
        return float(roots.values[: skipped + self.goals.states][-1])

    def _followed(self, roots: Roots) -> NDArray:
        """Whether each root is wanted, or might be with better products."""
        top = self._top(roots)
        parts = [self.space.part_below(g, roots.coefficients) for g in (Grade.COARSE, Grade.FINE)]
        doubts = self._slope(top) * (self.doubts @ parts) + self.goals.residual
        return roots.values - doubts <= top

    def _slope(self, value: float) -> float:
        """dλ/dω."""
        return 2 * math.sqrt(max(value, LEAST_GAP**2)) if self.equations.power == 2 else 1.0
