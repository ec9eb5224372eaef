"""A term's coarse form carries the changes in the density, and the term itself sets the answer.

With Δ = V_fine[D₀] − V_coarse[D₀] at an anchor D₀,

    V[D] = V_coarse[D] + Δ        E[D] = E_coarse[D] + (E_fine − E_coarse)[D₀] + tr Δ (D − D₀)

At D = D₀ both are the fine ones. Where Δ is the error of a coarse grid, it changes little as the
atoms move, so the next geometry can begin with it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.solver.state import Potentials
from gvfmm.terms import Potential, Term, Tolerance, trace
from gvfmm.terms.hartree import J

# In hartree. The errors that these leave in the gradient are about those of the coarse grids.
WITHOUT_ANCHOR = 1e-3
WITH_CARRIED_ANCHOR = 1e-4


@dataclass(frozen=True)
class Correction:
    """The fine term minus the coarse one, to first order about the anchor."""

    anchor: Floats
    matrix: Floats  # Δ
    energy: float

    @classmethod
    def between(cls, fine: Potential, coarse: Potential) -> "Correction":
        return cls(coarse.dm, fine.matrix - coarse.matrix, fine.energy - coarse.energy)

    def applied(self, coarse: Potential) -> Potential:
        """The estimate of the fine potential."""
        step = np.subtract(coarse.dm, self.anchor)
        energy = coarse.energy + self.energy + trace(self.matrix, step)
        return Potential(coarse.dm, coarse.matrix + self.matrix, energy)


class CorrectedOperator:
    """The sum of `terms`, with the `coarse` forms that some of them have, by name."""

    def __init__(
        self, terms: Sequence[Term], coarse: Mapping[str, Term], tolerance: Tolerance
    ) -> None:
        self.terms = {term.name: term for term in terms}
        self.coarse = coarse
        self.tolerance = tolerance
        self.roughness = WITHOUT_ANCHOR  # the error allowed in an element of a coarse matrix
        self.corrections: dict[str, Correction] = {}
        # The last of each kind, from which the next are updated
        self.cheap: Potentials = {}  # coarse, or fine for a term that has no coarse form
        self.fine: Potentials = {}

    def carry(self, corrections: Mapping[str, Correction]) -> None:
        """Begin with those of a nearby geometry. That of J holds only noise."""
        carried = (corrections.keys() & self.coarse.keys()) - {J}
        self.corrections = {name: corrections[name] for name in carried}
        self.roughness = WITH_CARRIED_ANCHOR

    def estimate(self, dm: Floats) -> Potentials:
        """Of the fine potentials of `dm`."""
        rough = Tolerance(self.tolerance.energy, element=self.roughness)
        last, self.cheap = self.cheap, {}
        for name, term in self.terms.items():
            error = rough if name in self.coarse else self.tolerance
            self.cheap[name] = self.coarse.get(name, term).potential(dm, error, last.get(name))
        return self.corrected(self.cheap)

    def corrected(self, cheap: Potentials) -> Potentials:
        """What the present anchors make of these."""
        fixed = {name: fix.applied(cheap[name]) for name, fix in self.corrections.items()}
        return cheap | fixed

    def renew(self, dm: Floats, names: Collection[str] | None = None) -> Potentials:
        """Make `dm`, which was the last to be estimated, the anchor of these terms or of all."""
        self.roughness = self.tolerance.element
        renewed = [name for name in self.coarse if names is None or name in names]
        for name in renewed:
            self.fine[name] = self.terms[name].potential(dm, self.tolerance, self.fine.get(name))
            self.corrections[name] = Correction.between(self.fine[name], self.cheap[name])
        return self.corrected(self.cheap) | {name: self.fine[name] for name in renewed}
