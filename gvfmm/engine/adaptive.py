"""How `Adaptive` turns one tolerance into thresholds, boxes and orders.

There are three sources of error: dropped distributions, screened pairs and truncated expansions.
An element of J collects errors from its surroundings only, so its thresholds are fixed fractions
of the tolerance. The energy collects them from the whole molecule, all of one sign in a regular
structure, so its thresholds fall in proportion to the size.

The constants are measured, not derived: with them each source stays under about a fifth of the
tolerance on chains, sheets, clusters and salts, with first-guess, model and SCF densities.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gvfmm.engine.basis import Basis
from gvfmm.engine.distributions import Distributions
from gvfmm.engine.policies import ExactPolicy, Grid, Thresholds, single_box
from gvfmm.machine.arrays import Floats

# How many terms of the size of its threshold an error amounts to, times a margin.
DROPPED_PER_ELEMENT = 30  # and one per atom for the energy
SCREENED_PER_ELEMENT = 450
SCREENED_PER_DISTRIBUTION = 2.5
TRUNCATED_PER_ELEMENT = 150  # set by proteins, where a node meets several hundred others
TRUNCATED_PER_NODE = 0.5

# In units of the tolerance, the faintest tenfold range of kept distributions may carry this much
# energy, every term taken as positive. All the dropped ones together carry a twentieth of it.
FAINTEST_ENERGY = 8

# Time varies by under 15% for leaves of 60 to 200 members and edges of 0.7 to 1 bohr.
LEAF_SIZE = 120
FINEST_EDGE = 0.8  # bohr


@dataclass(frozen=True)
class AdaptivePolicy:
    tol: float
    refinement: float = 1.0  # lowers the cutoff for a density that is large between distant atoms

    @property
    def l_max(self) -> int:
        """A pair that would need more is split instead, so this sets the time, not the error."""
        return round(5 - 2 * math.log10(self.tol))

    def cutoff(self, basis: Basis, charges: Floats) -> float:
        """A dropped distribution would have felt the potential of all electrons."""
        centre = basis.centre
        distance = np.linalg.norm(centre[:: -(-len(centre) // 32), None] - centre, axis=2)
        potential = max((charges[basis.atom] / np.maximum(distance, 1.0)).sum(1).max(), 1.0)
        return self.tol / (potential * self._dropped_terms(len(centre)))

    def drops_too_much(self, faintest: float, sites: int) -> bool:
        """`faintest` sums the weights of the distributions under ten cutoffs, in cutoffs."""
        return faintest > FAINTEST_ENERGY * self._dropped_terms(sites) and self.refinement < 1e6

    def finer(self) -> Self:
        return replace(self, refinement=30 * self.refinement)

    def grid(self, basis: Basis, found: Distributions) -> Grid:
        if not self._tree_pays(found):
            return single_box(found)
        origin = basis.centre.min(0) - FINEST_EDGE / 3
        cells = np.zeros((len(found.size), 4), np.int64)
        cells[:, :3] = (found.geometry[:, :3] - origin) / FINEST_EDGE
        return Grid(origin, FINEST_EDGE, cells, int(cells.max()).bit_length(), LEAF_SIZE)

    def near(self, distributions: int) -> Thresholds:
        terms = max(SCREENED_PER_DISTRIBUTION * distributions, 10 * SCREENED_PER_ELEMENT)
        return Thresholds(self.tol / terms, SCREENED_PER_ELEMENT / terms)

    def far(self, nodes: int) -> Thresholds:
        terms = max(TRUNCATED_PER_NODE * nodes, 2 * TRUNCATED_PER_ELEMENT)
        return Thresholds(self.tol / terms, TRUNCATED_PER_ELEMENT / terms)

    def _dropped_terms(self, sites: int) -> float:
        return max(sites, DROPPED_PER_ELEMENT) * self.refinement

    def _tree_pays(self, found: Distributions) -> bool:
        """Weigh the pairs a tree would spare against its cost, on a fixed sample of pairs."""
        n = len(found.size)
        a, b = sample = np.random.default_rng(0).integers(n, size=(2, 2000))
        apart = ((found.geometry[a, :3] - found.geometry[b, :3]) ** 2).sum(1)
        typical_density = 0.05
        strength = np.log(typical_density * found.size[sample]).sum(0) - math.log(
            self.near(n).energy
        )
        penetrates = apart < np.maximum(strength * found.geometry[sample, 3].sum(0), 3.0**2)
        degree = found.degree[sample] + 1.0
        nanoseconds = (4 + 0.15 * (degree * (degree + 1) * (degree + 2) / 6).prod(0)) * (
            strength > 0
        )
        # Penetration costs a third more than a plain integral, and the tree 3 µs a distribution.
        gain = np.where(penetrates, -nanoseconds / 3, nanoseconds).mean() * n * n / 2
        return bool(gain > 3e3 * n + 2e6)


Policy = ExactPolicy | AdaptivePolicy
