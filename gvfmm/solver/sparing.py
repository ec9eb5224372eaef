"""Which terms need no last fine build, by the errors that were measured at earlier anchors.

A corrected term is wrong in proportion to the way that the orbitals have come since its anchor. So
its errors in the gradient and in the levels are fractions of the gradient at that anchor, and its
error in the energy is a fraction of the energy's fall since then. Each new anchor measures these.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.solver.state import Filling, State
from gvfmm.terms.exchange import K
from gvfmm.terms.hartree import J

FAR_BELOW = 0.2  # of the limit on the gradient, and of `tol`
# The error in the energy is the overlap of that in the gradient with the way, so one measurement
# can be small by chance. It counts as at least this part of what they would give if parallel.
LEAST_OVERLAP = 0.25


class Errors(NamedTuple):
    gradient: float
    levels: float
    energy: float


class Anchor(NamedTuple):
    gradient: float
    energy: float


class Sparing:
    """For orbitals whose lowest are filled. The spared terms may leave errors up to `limits`."""

    def __init__(self, filling: Filling, limits: Errors) -> None:
        self.filling = filling
        self.limits = limits
        self.fractions: dict[str, Errors] = {}
        self.anchors: dict[str, Anchor] = {}

    def measure(self, estimate: State, renewed: State, names: set[str]) -> None:
        """From the states before and after these terms got a new anchor."""
        assert estimate.orbitals is not None
        coefficients = np.asarray(estimate.orbitals.coefficients)
        for name in names & self.anchors.keys():
            anchor, before, after = self.anchors[name], estimate.potentials, renewed.potentials
            change = np.broadcast_to(after[name].matrix - before[name].matrix, estimate.dm.shape)
            gradient = np.linalg.norm(self.filling.gradient(estimate.orbitals, change))
            levels = np.abs((coefficients * (change @ coefficients)).sum(axis=-2)).max()
            way = max(anchor.gradient, 1e-100)
            fall = max(abs(anchor.energy - renewed.energy), 1e-100)
            energy = abs(after[name].energy - before[name].energy) / fall
            self.fractions[name] = Errors(
                float(gradient / way),
                float(levels / way),
                float(np.clip(energy, LEAST_OVERLAP * gradient / way, gradient / way)),
            )
        self.anchors |= dict.fromkeys(names, Anchor(renewed.norm, renewed.energy))

    def forget_anchors(self) -> None:
        """After a step whose length need not follow from the gradient."""
        self.anchors.clear()

    def needed(self, state: State, names: set[str]) -> set[str]:
        """Of these corrected terms, those to build: none, all but J and K, or all."""
        for spared in (names, names & {J, K}):
            if spared <= self.fractions.keys() & self.anchors.keys():
                errors = np.array([self._errors(name, state) for name in spared]).reshape(-1, 3)
                if np.all(np.linalg.norm(errors, axis=0) < self.limits):  # they are independent
                    return names - spared
        return names

    def _errors(self, name: str, state: State) -> Errors:
        anchor, (gradient, levels, energy) = self.anchors[name], self.fractions[name]
        fall = abs(anchor.energy - state.energy)
        return Errors(gradient * anchor.gradient, levels * anchor.gradient, energy * fall)


def limits_for(tol: float, energy_limit: float, gradient_limit: float) -> Errors:
    """On the errors that spared builds may leave."""
    in_gradient = FAR_BELOW * gradient_limit
    return Errors(in_gradient, in_gradient, min(FAR_BELOW * tol, energy_limit))
