"""The equations of linear response, in three forms, each as H x = λ Σ x with a symmetric H.

    Tamm and Dancoff    A X = ω X
    Casida              √g (A + B) √g Z = ω² Z       without exchange, where A − B is the gaps g
    in pairs            (A B; B A) (X; Y) = ω (X; −Y)

These are PySCF's three, so a residual's norm means the same. Amplitudes are flat, as in `model.py`,
and vectors are rows. On a grid, K of a transposed density is not quite the transposed K, so nothing
here takes (Y; X) to be a solution too.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from gvfmm.machine.arrays import Floats
from gvfmm.solver.model import Coupling, Space
from gvfmm.terms import Channel, Term
from gvfmm.terms.functional import XC

# Measured: the root mean square of the errors in a response matrix, over the error allowed in one
# element. The functional's screening comes nearest to its limit.
TYPICAL_ERROR, TYPICAL_ERROR_OF_XC = 5e-3, 1e-2
# Measured for singlets: the model's error in hartree, and as a part of the attraction between the
# electron and the hole. Where the two spins differ it is twice as large.
DOUBT, DOUBT_OF_EXCHANGE = 0.015, 0.1
LOW_AMPLITUDES = 20  # among which that attraction is taken
MATRICES_PER_TRIAL = 12  # about as many as the terms hold at once


class Equations(ABC):
    """For a closed shell's one space, or for two spins. `gaps` has each one's (v, o)."""

    hermi = 0  # of the trial densities
    power = 1  # λ is ω to this power
    signs: Floats | None = None  # Σ

    def __init__(
        self, spaces: Sequence[Space], gaps: Sequence[Floats], model: Coupling, *, is_triplet: bool
    ) -> None:
        self.spaces = spaces
        self.gaps = np.concatenate([own.ravel() for own in gaps])
        self.model = model
        self.channel = Channel(hermi=self.hermi, is_triplet=is_triplet)
        self.filling = 2 / len(spaces)  # electrons in an orbital
        self.dm = self._by_spin([self.filling * s.occupied @ s.occupied.T for s in spaces])
        squares = (np.outer((s.empty**2).sum(0), (s.occupied**2).sum(0)) for s in spaces)
        self._magnified = np.concatenate([own.ravel() for own in squares])

    @abstractmethod
    def diagonal(self) -> Floats:
        """Of H, without the repulsion and the functional."""

    @abstractmethod
    def by_model(self, vector: Floats) -> Floats:
        """H x."""

    @abstractmethod
    def amplitudes(self, value: float, vector: Floats) -> tuple[Floats, Floats | None]:
        """X and Y of a root, with X² − Y² = 1."""

    @abstractmethod
    def _products(self, vectors: Floats, respond: Callable[[Floats], Floats]) -> Floats: ...

    def doubt(self) -> float:
        """By how much the model may place a low state too high, in hartree."""
        attractions = self.model.attractions()
        lowest = np.argsort(self.gaps - attractions)[:LOW_AMPLITUDES]
        doubt = DOUBT + DOUBT_OF_EXCHANGE * max(float(attractions[lowest].max()), 0.0)
        return doubt * (2 if self.channel.is_triplet or len(self.spaces) == 2 else 1)

    def by_terms(self, terms: Sequence[Term], vectors: Floats, error: float) -> Floats:
        """H x for each, with an `error` of about this norm from each term, and at most twice it."""
        per_element = error / math.sqrt(self._magnification())
        parts = []
        for term in terms:
            typical = TYPICAL_ERROR_OF_XC if term.name == XC else TYPICAL_ERROR
            parts.append(term.response(self.dm, self.channel, per_element / typical))

        def respond(trials: Floats) -> Floats:
            total = np.zeros(trials.shape)
            for part in filter(None, parts):
                total += part(trials)
            return total

        most = max(4, int(terms[0].system.memory / (MATRICES_PER_TRIAL * self.dm.nbytes)))
        stacks = np.array_split(vectors, math.ceil(len(vectors) / most))
        return np.vstack([self._products(stack, respond) for stack in stacks])

    def _magnification(self) -> float:
        """The square norm of a product's error, if each element of a matrix has an error of 1."""
        return float(self._magnified.sum())

    def _densities(self, amplitudes: Floats) -> Floats:
        """C_v X C_oᵀ."""
        by_spin = zip(
            self.spaces, zip(*map(self.model.split, amplitudes), strict=True), strict=True
        )
        return self._by_spin(
            [space.empty @ (self.filling * np.array(x)) @ space.occupied.T for space, x in by_spin]
        )

    def _elements(self, matrices: Floats) -> Floats:
        """C_vᵀ V C_o, flat."""
        by_spin = zip(self.spaces, matrices if len(self.spaces) == 2 else [matrices], strict=True)
        blocks = (space.empty.T @ (v @ space.occupied) for space, v in by_spin)
        return np.hstack([block.reshape(len(block), -1) for block in blocks])

    @staticmethod
    def _by_spin(arrays: list[NDArray]) -> Floats:
        return np.array(arrays) if len(arrays) == 2 else arrays[0]


class TammDancoff(Equations):
    def diagonal(self) -> Floats:
        return self.gaps - self.model.attractions()

    def by_model(self, vector: Floats) -> Floats:
        return self.gaps * vector + self.model(vector, 0)

    def amplitudes(self, value: float, vector: Floats) -> tuple[Floats, None]:
        return vector, None

    def _products(self, vectors: Floats, respond: Callable[[Floats], Floats]) -> Floats:
        return self.gaps * vectors + self._elements(respond(self._densities(vectors)))


class Casida(Equations):
    hermi = 1
    power = 2

    def diagonal(self) -> Floats:
        return self.gaps**2

    def by_model(self, vector: Floats) -> Floats:
        root = np.sqrt(self.gaps)
        return self.gaps**2 * vector + root * self.model(root * vector, 1)

    def amplitudes(self, value: float, vector: Floats) -> tuple[Floats, Floats]:
        ratio = np.sqrt(self.gaps / math.sqrt(value))
        return (ratio + 1 / ratio) * vector / 2, (ratio - 1 / ratio) * vector / 2

    def _products(self, vectors: Floats, respond: Callable[[Floats], Floats]) -> Floats:
        root = np.sqrt(self.gaps)
        dms = self._densities(root * vectors)
        return self.gaps**2 * vectors + root * self._elements(respond(dms + dms.swapaxes(-1, -2)))

    def _magnification(self) -> float:
        return float(self._magnified @ self.gaps)


class Paired(Equations):
    def __init__(
        self, spaces: Sequence[Space], gaps: Sequence[Floats], model: Coupling, *, is_triplet: bool
    ) -> None:
        super().__init__(spaces, gaps, model, is_triplet=is_triplet)
        self.signs = np.repeat([1.0, -1.0], len(self.gaps))

    def diagonal(self) -> Floats:
        return np.tile(self.gaps - self.model.attractions(), 2)

    def by_model(self, vector: Floats) -> Floats:
        x, y = np.split(vector, 2)
        even, odd = self.model(x + y, 1), self.model(x - y, -1)
        return np.r_[self.gaps * x + (even + odd) / 2, self.gaps * y + (even - odd) / 2]

    def amplitudes(self, value: float, vector: Floats) -> tuple[Floats, Floats]:
        x, y = np.split(vector, 2)
        return x, y

    def _products(self, vectors: Floats, respond: Callable[[Floats], Floats]) -> Floats:
        x, y = np.hsplit(vectors, 2)
        v = respond(self._densities(x) + self._densities(y).swapaxes(-1, -2))
        coupled = np.hstack([self._elements(v), self._elements(v.swapaxes(-1, -2))])
        return np.tile(self.gaps, 2) * vectors + coupled

    def _magnification(self) -> float:
        return 2 * super()._magnification()
