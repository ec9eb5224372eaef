"""A term whose potential is linear in the density, as J, K and a solvent's are.

Its potential and energy can be carried forward from the last density, by the step Δ = D − D₀:

    V = V₀ + L[Δ]        E = E₀ + tr Δ (V₀ + ½ L[Δ])

In this form of E every new error is multiplied by Δ. In ½ tr D V it would meet the whole density.
"""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gvfmm.inputs import molecule_key
from gvfmm.machine.arrays import Floats
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance, trace
from gvfmm.terms.updates import Never, Updates


@dataclass(frozen=True, kw_only=True, eq=False)
class Quadratic(Term):
    """A subclass gives the linear map L, as `_linear`, and the gradient."""

    updates: Updates = field(default_factory=Updates)
    is_spin_free: bool = False  # whether it sees only the total density

    @abstractmethod
    def _linear(self, dms: Floats, error: Tolerance, hermi: int) -> Floats:
        """L for a density or for trial densities."""

    @abstractmethod
    def _settings(self) -> Hashable:
        """All that L depends on, besides the molecule."""

    def _whole(self, dm: Floats, error: Tolerance) -> tuple[Floats, float]:
        """The matrix and the energy."""
        matrix = self._linear(dm, error, hermi=1)
        return matrix, trace(dm, matrix) / 2

    def _carried_energy(self, last: Potential, step: Floats, matrix: Floats) -> float:
        return last.energy + (trace(step, last.matrix) + trace(step, matrix)) / 2

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        dm = self._seen(dm)
        key = molecule_key(self.system.mol), self._settings(), dm.shape
        if last is not None and last.key == key and not isinstance(self.updates, Never):
            step = np.subtract(dm, last.dm)
            size = float(np.linalg.norm(step))
            if not size and last.error <= 2 * self.updates.of_whole(error).element:
                return last
            if size and (allowed := self.updates.of_step(size, error, last.error)):
                matrix = last.matrix + self._linear(step, allowed, hermi=1)
                energy = self._carried_energy(last, step, matrix)
                return Potential(dm, matrix, energy, last.error + allowed.element, key)
        allowed = self.updates.of_whole(error)
        return Potential(dm, *self._whole(dm, allowed), allowed.element, key)

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        if self.is_spin_free and not channel.moves_charge:
            return None
        linear = partial(self._linear, error=Tolerance(error, error), hermi=channel.hermi)
        return lambda trials: linear(self._seen(trials))

    def _seen(self, dms: Floats) -> Floats:
        return self.system.total(dms) if self.is_spin_free else dms

    def _step_for_differences(self, change: Floats, error: float) -> float:
        return 1.0  # any step is exact
