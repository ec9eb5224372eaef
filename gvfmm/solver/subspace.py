"""A search space for H x = λ Σ x, whose products with H are of different grades.

H is symmetric, and Σ is 1 or a diagonal of signs. Each vector of an orthonormal basis has a product
from the model, the coarse operator or the fine one. An element of the projected H comes from the
better of its two vectors. So the space stands for a cheap operator that is corrected wherever a
better product is known, and a root is exact once it lies among the fine vectors.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats

DEPENDENT = 1e-6  # the length under which the new part of a unit vector is dropped


class Grade(IntEnum):
    MODEL = 0
    COARSE = 1
    FINE = 2


class Roots(NamedTuple):
    """In rising order, with xᵀ Σ x = 1."""

    values: Floats
    coefficients: Floats  # (roots, rows of the space)


class Indefinite(Exception):
    """H is not positive where it must be, so that some λ may be complex."""

    def __init__(self, coefficients: Floats) -> None:
        self.coefficients = coefficients  # of the directions that show it


class Subspace:
    """For vectors of this `size`, as rows. With `signs`, H must be positive definite."""

    def __init__(self, size: int, signs: Floats | None) -> None:
        self.signs = signs
        self.grades = np.zeros(0, int)
        self.errors = np.zeros(0)  # the norm that each product's error may have
        self._store = np.empty((2, 0, size))
        self._matrix = np.zeros((0, 0))
        self._metric = np.zeros((0, 0))

    @property
    def vectors(self) -> Floats:
        return self._store[0, : len(self.grades)]

    @property
    def products(self) -> Floats:
        return self._store[1, : len(self.grades)]

    def roots(self, least: Grade = Grade.MODEL) -> Roots:
        """The Ritz pairs among the vectors of this grade or better; with `signs`, positive ones."""
        among = np.eye(len(self.grades))[self.grades >= least]
        values, vectors = np.linalg.eigh(among @ self._matrix @ among.T)
        vectors = vectors.T @ among
        if self.signs is None:
            return Roots(values, vectors)
        if values[0] <= 0:
            raise Indefinite(vectors[values <= 0])
        vectors /= np.sqrt(values)[:, None]
        inverses, mixing = np.linalg.eigh(-vectors @ self._metric @ vectors.T)
        values = -1 / inverses[inverses < -1e-12]
        return Roots(values, np.sqrt(values)[:, None] * (mixing.T[: len(values)] @ vectors))

    def residuals(self, values: Floats, coefficients: Floats) -> Floats:
        """H x − λ Σ x, from the products as they are."""
        x = (values[:, None] * coefficients) @ self.vectors
        return coefficients @ self.products - (x if self.signs is None else self.signs * x)

    def cancel(self, vectors: Floats) -> tuple[Floats, Floats]:
        """For each r, the x in the space that leaves only H x + r outside it; and that rest."""
        coefficients = -np.linalg.solve(self.vectors @ self.products.T, self.vectors @ vectors.T).T
        return coefficients @ self.vectors, vectors + coefficients @ self.products

    def outside(self, vectors: Floats) -> Floats:
        """Their parts at right angles to the space. A residual's is the corrected operator's."""
        return vectors - (vectors @ self.vectors.T) @ self.vectors

    def part_below(self, grade: Grade, coefficients: Floats) -> Floats:
        """The length of each vector's part whose products are worse than this."""
        return np.linalg.norm(coefficients[:, self.grades < grade], axis=1)

    def extend(self, vectors: Floats, multiply: Callable[[Floats], Floats]) -> int:
        """Add what is new in these, with the model's products. Returns how many that was."""
        lengths = np.linalg.norm(vectors, axis=1)
        new = vectors[lengths > 0] / lengths[lengths > 0, None]
        for _ in range(2):  # the first pass magnifies its own rounding
            new = self.outside(new)
            squares, mixing = np.linalg.eigh(new @ new.T)
            kept = squares > DEPENDENT**2
            new = (mixing[:, kept] / np.sqrt(squares[kept])).T @ new
            if squares.min(initial=1) > 0.01:
                break
        if len(new):
            self._append(new, multiply(new), Grade.MODEL, error=0.0)
        return len(new)

    def promote(
        self, coefficients: Floats, grade: Grade, multiply: Callable[[Floats], Floats], error: float
    ) -> int:
        """Give products of this grade to the parts of these vectors that have worse ones."""
        rows = np.eye(len(self.grades))
        chosen = _span(coefficients * (self.grades < grade))
        if not len(chosen):
            return 0
        new = chosen @ self.vectors
        kept, grades = rows[self.grades >= grade], self.grades[self.grades >= grade]
        for lower in reversed(range(grade)):  # a mixture of grades is as good as its worst
            rest = _complement(np.vstack([kept, chosen]), rows[self.grades >= lower])
            kept, grades = np.vstack([kept, rest]), np.r_[grades, [lower] * len(rest)].astype(int)
        self._rotate(kept, grades)
        self._append(new, multiply(new), grade, error)
        return len(new)

    def shrink(self, coefficients: Floats) -> None:
        """Of the model's vectors, keep only what these need."""
        better = self.grades > Grade.MODEL
        needed = _span(coefficients * ~better)
        grades = np.r_[self.grades[better], [Grade.MODEL] * len(needed)].astype(int)
        self._rotate(np.vstack([np.eye(len(better))[better], needed]), grades)

    def _rotate(self, rows: Floats, grades: Floats) -> None:
        for stored in self._store:
            stored[: len(rows)] = rows @ stored[: len(self.grades)]
        self._matrix = rows @ self._matrix @ rows.T
        self._metric = rows @ self._metric @ rows.T
        self.errors = np.sqrt(rows**2 @ self.errors**2)
        self.grades = grades

    def _append(self, vectors: Floats, products: Floats, grade: Grade, error: float) -> None:
        across = self.products @ vectors.T
        if (worse := self.grades < grade).any():
            across[worse] = (self.vectors @ products.T)[worse]
        self._matrix = _bordered(self._matrix, across, vectors @ products.T)
        signed = vectors if self.signs is None else self.signs * vectors
        across = np.zeros_like(across) if self.signs is None else self.vectors @ signed.T
        self._metric = _bordered(self._metric, across, vectors @ signed.T)

        first, end = len(self.grades), len(self.grades) + len(vectors)
        if end > self._store.shape[1]:
            store = np.empty((2, 2 * end, vectors.shape[1]))
            store[:, :first] = self._store[:, :first]
            self._store = store
        self._store[0, first:end] = vectors
        self._store[1, first:end] = products
        self.grades = np.r_[self.grades, [grade] * len(vectors)].astype(int)
        self.errors = np.r_[self.errors, [error] * len(vectors)]


def _bordered(matrix: Floats, across: Floats, corner: Floats) -> Floats:
    return np.block([[matrix, across], [across.T, (corner + corner.T) / 2]])


def _span(rows: Floats) -> Floats:
    """An orthonormal basis, which is exactly zero in the columns where all of `rows` are."""
    used = rows.any(axis=0)
    _, sizes, basis = np.linalg.svd(rows[:, used], full_matrices=False)
    return basis[sizes > DEPENDENT * sizes.max(initial=0)] @ np.eye(rows.shape[1])[used]


def _complement(taken: Floats, among: Floats) -> Floats:
    """The combinations of the orthonormal rows `among` at right angles to all that are `taken`."""
    _, sizes, basis = np.linalg.svd(taken @ among.T)
    return basis[np.count_nonzero(sizes > 1e-12) :] @ among
