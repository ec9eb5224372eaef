"""A term's coarse form carries the changes in the density, and the term itself sets the answer.

With Δ = V_fine[D₀] − V_coarse[D₀] at an anchor D₀,

    V[D] = V_coarse[D] + Δ        E[D] = E_coarse[D] + (E_fine − E_coarse)[D₀] + tr Δ (D − D₀)

At D = D₀ both are the fine ones. Where Δ is the error of a coarse grid, it changes little as the
atoms move, so the next geometry can begin with it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.solver.state import Potentials
from gvfmm.terms import Potential, Term, Tolerance, trace
from gvfmm.terms.hartree import J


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
        self.corrections: dict[str, Correction] = {}
        # The last of each kind, from which the next are updated
        self.cheap: Potentials = {}  # coarse, or fine for a term that has no coarse form
        self.fine: Potentials = {}

    def estimate(self, dm: Floats) -> Potentials:
        """Of the fine potentials of `dm`."""
        self.cheap = {
            name: self.coarse.get(name, term).potential(dm, self.tolerance, self.cheap.get(name))
            for name, term in self.terms.items()
        }
        return self.corrected(self.cheap)

    def corrected(self, cheap: Potentials) -> Potentials:
        """What the present anchors make of these."""
        fixed = {name: fix.applied(cheap[name]) for name, fix in self.corrections.items()}
        return cheap | fixed

    def carry(self, dm: Floats, corrections: Mapping[str, Correction]) -> Potentials:
        """Begin at `dm`, just estimated, with another geometry's. J's holds only noise."""
        carried = (corrections.keys() & self.coarse.keys()) - {J}
        self.corrections = {
            name: replace(corrections[name], anchor=self.cheap[name].dm) for name in carried
        }
        return self.renew(dm, names={J})

    def renew(self, dm: Floats, names: Collection[str] | None = None) -> Potentials:
        """Make `dm`, which was the last to be estimated, the anchor of these terms or of all."""
        renewed = [name for name in self.coarse if names is None or name in names]
        for name in renewed:
            self.fine[name] = self.terms[name].potential(dm, self.tolerance, self.fine.get(name))
            self.corrections[name] = Correction.between(self.fine[name], self.cheap[name])
        return self.corrected(self.cheap) | {name: self.fine[name] for name in renewed}
