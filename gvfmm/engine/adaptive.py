"""`Adaptive`: thresholds from the density at hand, and the cheapest of three routes.

In one box every pair is integrated. The tree takes every member for a point multipole, and the
grids take them as smooth charges; both leave a short-ranged rest to the near field.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gvfmm.engine.basis import Basis
from gvfmm.engine.boxes import Boxes, Pass
from gvfmm.engine.budget import EXPANDED, GRADIENT, Budget, largest_product
from gvfmm.engine.cloud import Cloud
from gvfmm.engine.far.errors import Shapes, measure_nodes, profiles
from gvfmm.engine.far.passes import FarField
from gvfmm.engine.hermite import count
from gvfmm.engine.near.thresholds import density_scale
from gvfmm.engine.policies import Grid, single_box
from gvfmm.engine.routes import choose_route
from gvfmm.engine.smooth.field import smooth_potentials
from gvfmm.engine.smooth.levels import Levels, Sources
from gvfmm.engine.survey import survey_density, survey_points
from gvfmm.engine.tally import Tally
from gvfmm.engine.traversal import Interactions, Rule, leaves_alone, traverse
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros

# Time varies by under 15% for leaves of 60 to 200 members and edges of 0.7 to 1 bohr.
LEAF_SIZE = 120
FINEST_EDGE = 0.8  # bohr
# What the errors of all translations usually add up to, in the error allowed to each: for an
# element, and in the energy for each node. A first guess; more makes the tree be walked again.
_PER_ELEMENT, _PER_NODE = 50, 4.5
_CANCELLING = 5.0  # the most by which a node's errors are taken to fall short of their sum
_COMPONENTS_PER_THREAD = 1500  # Hermite components take as long as one more thread costs a build


@dataclass(frozen=True)
class AdaptivePolicy:
    tol: float
    route: str | None = None  # "box", "tree" or "grids", for tests; None takes the cheapest

    @property
    def l_max(self) -> int:
        """A pair that would need more is split instead, so this sets the time, not the error."""
        return round(5 - 2 * math.log10(self.tol))

    def basis(self, basis: Basis) -> Basis:
        return basis.by_function()

    def for_density(self, basis: Basis, matrices: Any, job: str, threads: int) -> tuple[float, Any]:
        survey = survey_density(basis, matrices, self.tol, threads)
        if job == "potential":
            budget = Budget.of(survey, self.tol, 1.0, math.inf)
        else:
            energy = self.tol * (GRADIENT if job == "gradient" else 1.0)
            budget = Budget.of(survey, self.tol, largest_product(basis), energy)
        return budget.cutoff(elements=job != "potential"), budget

    def for_charges(self, basis: Basis, points: Floats, charges: Floats) -> tuple[float, Any]:
        """Half the tolerance, for each of the two groups in which points go."""
        survey = survey_points(basis, points, charges)
        budget = Budget.of(survey, self.tol / 2, largest_product(basis), math.inf)
        return budget.cutoff(elements=True), budget

    def field(self, basis: Basis, cloud: Cloud, threads: int) -> "AdaptiveField":
        """Each thread adds a fixed cost, so the best number grows as the root of the work."""
        components = count(np.arange(cloud.degree.max() + 1)) @ np.bincount(cloud.degree)
        useful = 4 + math.isqrt(int(components) // _COMPONENTS_PER_THREAD)
        return AdaptiveField(cloud, self, min(threads, useful))


class AdaptiveField:
    """The box and the tree are made when a density first takes them, and then kept."""

    def __init__(self, cloud: Cloud, policy: AdaptivePolicy, threads: int) -> None:
        self.cloud, self.policy, self.threads = cloud, policy, threads

    def potentials(
        self, density: Floats, weight: Floats, offset: Ints, extra: int, limit: Any, tally: Tally
    ) -> Floats:
        tally.counts["members"] = len(weight)
        sources = Sources(self.cloud, density, offset, extra)
        with tally.timed("plan"):
            route, levels = choose_route(sources, weight, limit, self.policy.route, self.threads)
        if levels:
            return self._on_grids(sources, weight, levels, limit, tally)
        with tally.timed("plan"):
            boxes = self.tree if route == "tree" else self.box
        step = Pass(boxes, density, weight, offset, extra, tally)
        if len(boxes.tree.leaves) == 1:
            step.near(leaves_alone(boxes.tree), limit)
        else:
            with tally.timed("plan"):
                shapes, far_field = self.far
            multipoles = step.multipoles(far_field)
            with tally.timed("far_field"):
                interactions = self.interactions(multipoles, weight, limit.share(EXPANDED))
            step.near(interactions, limit, penetration=True)
            step.far(far_field, interactions, multipoles)
        return step.add_to(aligned_zeros(*density.shape))

    def _on_grids(
        self, sources: Sources, weight: Floats, levels: Levels, budget: Budget, tally: Tally
    ) -> Floats:
        with tally.timed("far_field"):
            potential = smooth_potentials(sources, levels, self.threads)
        tally.counts |= {"grid_points": levels.points, "near_field": 0}
        tally.work["far_operations"] += len(potential) * levels.operations
        if not len(tight := levels.tight):
            return potential
        with tally.timed("plan"):
            cloud = self.cloud.take(tight)
            if self.cloud.points and cloud.points in (0, len(tight)):
                return potential
            boxes = Boxes(cloud, leaf_grid(cloud), self.threads)
        _, density, offset, extra = sources
        step = Pass(boxes, density, weight[tight], offset[tight], extra, tally)
        step.near(leaves_alone(boxes.tree), budget, True, 2 * levels.chain[0].widening)
        return step.add_to(potential)

    @cached_property
    def box(self) -> Boxes:
        return Boxes(self.cloud, single_box(self.cloud), self.threads)

    @cached_property
    def tree(self) -> Boxes:
        return Boxes(self.cloud, leaf_grid(self.cloud), self.threads)

    @cached_property
    def far(self) -> tuple[Shapes, FarField]:
        boxes, order = self.tree, self.policy.l_max
        charge = self.cloud.charge()[boxes.order]
        shapes = measure_nodes(boxes.tree, boxes.charges(0), charge, order, self.threads)
        return shapes, FarField(boxes.tree, shapes.centre, order, self.threads)

    def interactions(self, multipoles: Floats, weight: Floats, budget: Budget) -> Interactions:
        """Lower the error allowed to each translation until all together keep the budget.

        A node's k partners lie in different directions, so their errors grow as √k; twice that is
        allowed for. Nodes may be alike, so theirs add up. An element feels those of its leaf and of
        every node above it.
        """
        tree, shapes = self.tree.tree, self.far[0]
        element, energy = (
            budget.element / _PER_ELEMENT,
            budget.energy / _PER_NODE / len(tree.parent),
        )
        floor = min(energy / element, density_scale(weight, self.cloud.size))
        profile = profiles(shapes, multipoles, self.policy.l_max, floor, self.threads)
        allowed = floor * element
        while True:
            rule = Rule(np.zeros(0, np.int8), shapes.centre, shapes.extent, profile, allowed)
            interactions = traverse(tree, rule, self.threads)
            partners = np.diff(interactions.far.start)
            error = interactions.error / np.clip(np.sqrt(partners) / 2, 1, _CANCELLING)
            felt = error.copy()
            for start, stop in zip(tree.tier_start[1:-1], tree.tier_start[2:], strict=True):
                felt[start:stop] += felt[tree.parent[start:stop]]
            used = max(error.sum() / 2 / budget.energy, felt.max() / floor / budget.element)
            if not used > 1:
                return interactions
            allowed /= 1.2 * used


def leaf_grid(cloud: Cloud) -> Grid:
    cells, origin = np.zeros((len(cloud.size), 4), np.int64), np.empty(3)
    for axis, x in enumerate(cloud.geometry.T[:3]):  # NumPy is slow across short rows
        origin[axis] = x.min() - FINEST_EDGE / 3
        cells[:, axis] = (x - origin[axis]) / FINEST_EDGE
    return Grid(origin, FINEST_EDGE, cells, int(cells.max()).bit_length(), LEAF_SIZE)
