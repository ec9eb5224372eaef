"""`Adaptive`: thresholds from the density at hand, and the cheapest of three routes.

In one box every pair is integrated. The tree takes every particle for a point multipole, and the
meshes take them as smooth charges; both leave a short-ranged rest to the near field.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gvfmm.engine.accuracy.budget import EXPANDED, GRADIENT, Budget, largest_product
from gvfmm.engine.accuracy.constants import Margins
from gvfmm.engine.accuracy.limits import Wanted
from gvfmm.engine.accuracy.survey import Overlaps, survey_density, survey_points
from gvfmm.engine.far.passes import FarField
from gvfmm.engine.methods.boxes import Boxes, Pass
from gvfmm.engine.methods.routes import Router
from gvfmm.engine.particles.basis import Basis
from gvfmm.engine.particles.cloud import Cloud
from gvfmm.engine.particles.hermite import count
from gvfmm.engine.smooth.field import SmoothField
from gvfmm.engine.smooth.levels import Levels, Sources
from gvfmm.engine.tally import Tally
from gvfmm.engine.tree.lattice import Lattice, single_box
from gvfmm.engine.tree.traversal import Interactions, Rule, leaves_alone, traverse
from gvfmm.engine.tree.truncation import Allowance, Shapes, measure_nodes, profiles
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.passes import zeros
from gvfmm.machine.workspace import Workspace

FINEST_EDGE = 0.8  # bohr; the time varies by under 15% from 0.7 to 1
# What the errors of all translations usually add up to, in the error allowed to each: for an
# element, and in the energy for each node. A first guess; more makes the tree be walked again.
_PER_ELEMENT, _PER_NODE = 200, 4.5
_UNLIMITED = 1e200  # hartree; stands for the tolerance of an energy that is not wanted


@dataclass(frozen=True)
class AdaptivePolicy:
    """Only tests and `make constants` set more than `tol`."""

    tol: float
    route: str | None = None  # "box", "tree" or "meshes"; None takes the cheapest
    margins: Margins = Margins()  # noqa: RUF009 (immutable)
    leaf_size: int = 120  # the time varies by under 15% from 60 to 200
    components_per_thread: int = 8000  # the Hermite components that repay one more thread

    @property
    def l_max(self) -> int:
        """A pair that would need more is split instead, so this sets the time, not the error."""
        return round(5 - 2 * math.log10(self.tol))

    def basis(self, basis: Basis) -> Basis:
        return basis.by_function()

    def for_density(
        self, overlaps: Overlaps, matrices: Any, job: Wanted, threads: int
    ) -> tuple[float, Budget]:
        survey = survey_density(overlaps, matrices, self.tol, threads)
        if job == "potential":
            budget = Budget.of(survey, self.margins, self.tol, 1.0, math.inf)
        else:
            energy = self.tol * (GRADIENT if job == "gradient" else 1.0)
            budget = Budget.of(
                survey, self.margins, self.tol, largest_product(overlaps.basis), energy
            )
        return budget.cutoff(elements=job != "potential"), budget

    def for_charges(self, basis: Basis, points: Floats, charges: Floats) -> tuple[float, Budget]:
        """Half the tolerance, for each of the two groups in which points go."""
        survey = survey_points(basis, points, charges)
        budget = Budget.of(survey, self.margins, self.tol / 2, largest_product(basis), math.inf)
        return budget.cutoff(elements=True), budget

    def field(self, basis: Basis, cloud: Cloud, threads: int) -> "AdaptiveField":
        components = count(np.arange(cloud.degree.max() + 1)) @ np.bincount(cloud.degree)
        useful = 4 + int(components) // self.components_per_thread
        return AdaptiveField(cloud, self, min(threads, useful))


class AdaptiveField:
    """The box and the tree are made when a density first takes them, and then kept."""

    def __init__(self, cloud: Cloud, policy: AdaptivePolicy, threads: int) -> None:
        self.cloud, self.policy, self.threads = cloud, policy, threads
        self.router, self.workspace = Router(cloud, threads), Workspace.shared()

    def potentials(
        self, density: Floats, weight: Floats, offset: Ints, extra: int, limit: Budget,
        tally: Tally,
    ) -> Floats:  # fmt: skip
        tally.counts["particles"] = len(weight)
        with tally.timed("plan"):
            route = self.router.choose(density, weight, offset, extra, limit, self.policy.route)
        if route.sources and route.levels:
            with suppress(MemoryError):  # the tree needs far less
                return self._on_meshes(route.sources, weight, route.levels, limit, tally)
        with tally.timed("plan"):
            boxes = self.box if route.name == "box" else self.tree
        step = Pass(boxes, density, weight, offset, extra, tally, self.workspace)
        if len(boxes.tree.leaves) == 1:
            step.near_within(leaves_alone(boxes.tree), limit)
        else:
            with tally.timed("plan"):
                far_field = self.far[1]
            multipoles = step.multipoles(far_field)
            with tally.timed("far_field"):
                interactions = self.interactions(multipoles, limit.portion(EXPANDED))
            step.near_within(interactions, limit, penetration=True)
            step.far(far_field, interactions, multipoles)
        return step.add_to(zeros(self.threads, *density.shape))

    def _on_meshes(
        self, sources: Sources, weight: Floats, levels: Levels, budget: Budget, tally: Tally
    ) -> Floats:
        tight, sorted_tight = levels.tight, list[Boxes]()

        def sort_tight() -> None:
            cloud = self.cloud.take(tight)
            if len(tight) and not (self.cloud.points and cloud.points in (0, len(tight))):
                boxes = Boxes(cloud, leaf_lattice(cloud, self.policy.leaf_size), self.threads)
                boxes.charges(sources.extra)
                boxes.derivative_factors(budget.margins.derivative)
                sorted_tight.append(boxes)

        with tally.timed("far_field"):
            smooth = SmoothField(sources, levels, self.workspace, self.threads)
            potential = smooth.potentials(sort_tight)
        tally.counts["near_field"] = 0
        for boxes in sorted_tight:
            _, density, offset, extra, _ = sources
            step = Pass(boxes, density, weight[tight], offset[tight], extra, tally, self.workspace)
            step.near_within(leaves_alone(boxes.tree), budget, True, 2 * levels.widening)
            step.add_to(potential)
        far = math.comb(len(weight) + 1, 2) - tally.counts["near_field"]
        tally.counts |= {"far_field": far, "grid_points": levels.points}
        tally.work["far_operations"] += len(potential) * levels.operations
        return potential

    @cached_property
    def box(self) -> Boxes:
        return Boxes(self.cloud, single_box(self.cloud), self.threads)

    @cached_property
    def tree(self) -> Boxes:
        return Boxes(self.cloud, leaf_lattice(self.cloud, self.policy.leaf_size), self.threads)

    @cached_property
    def far(self) -> tuple[Shapes, FarField]:
        boxes, order = self.tree, self.policy.l_max
        charge = self.cloud.charge()[boxes.order]
        shapes = measure_nodes(boxes.tree, boxes.charges(0), charge, order, self.threads)
        return shapes, FarField(boxes.tree, shapes.centre, order, self.threads)

    def interactions(self, multipoles: Floats, budget: Budget) -> Interactions:
        """Lower the errors allowed to each translation until all together keep the budget.

        An element feels the errors of its leaf and of every node above it, all added in full. In
        the energy, a node's k partners lie in different directions, so their errors grow as √k;
        twice that is allowed for. Nodes may be alike, so theirs add up.
        """
        tree, shapes = self.tree.tree, self.far[0]
        profile = profiles(shapes, multipoles, self.policy.l_max, self.threads)
        energy = min(budget.energy, _UNLIMITED)
        allowed = Allowance(energy / _PER_NODE / len(tree.parent), budget.element / _PER_ELEMENT)
        while True:
            rule = Rule(np.zeros(0, np.int8), shapes.centre, shapes.extent, profile, allowed)
            interactions = traverse(tree, rule, self.threads)
            in_energy, felt = interactions.errors * np.array(allowed)[:, None]
            partners = np.diff(interactions.far.start)
            in_energy /= np.clip(np.sqrt(partners) / 2, 1, budget.margins.translation_signs)
            for start, stop in zip(tree.tier_start[1:-1], tree.tier_start[2:], strict=True):
                felt[start:stop] += felt[tree.parent[start:stop]]
            used = np.array([in_energy.sum() / 2 / energy, felt.max() / budget.element])
            if not (used > 1).any():
                return interactions
            allowed = Allowance(*(allowed / np.where(used > 1, 1.2 * used, 1)).tolist())


def leaf_lattice(cloud: Cloud, leaf_size: int) -> Lattice:
    cells, origin = np.zeros((len(cloud.size), 4), np.int64), np.empty(3)
    for axis, x in enumerate(cloud.geometry.T[:3]):  # NumPy is slow across short rows
        origin[axis] = x.min() - FINEST_EDGE / 3
        cells[:, axis] = (x - origin[axis]) / FINEST_EDGE
    return Lattice(origin, FINEST_EDGE, cells, int(cells.max()).bit_length(), leaf_size)
