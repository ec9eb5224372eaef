"""A cloud sorted into boxes, with the steps that every method takes over them."""

from functools import cached_property, partial

import numpy as np

from gvfmm.engine.accuracy.budget import Budget
from gvfmm.engine.accuracy.limits import WHOLE, Part, Thresholds
from gvfmm.engine.far.harmonics import row_length
from gvfmm.engine.far.passes import FarField
from gvfmm.engine.far.translation import operations
from gvfmm.engine.near.bundles import find_strengths, make_bundles
from gvfmm.engine.near.field import near_field
from gvfmm.engine.near.pairs import PairKernels, pair_kernels
from gvfmm.engine.near.screening import Neighbourhood
from gvfmm.engine.near.skipped import Particles, Skipped, sample_skipped
from gvfmm.engine.near.thresholds import (
    derivative_factors,
    peak_potentials,
    screen_within,
    usual_thresholds,
)
from gvfmm.engine.particles.cloud import Charges, Cloud, arrange, gather_rows, scatter_rows
from gvfmm.engine.tally import Tally
from gvfmm.engine.tree.lattice import Lattice
from gvfmm.engine.tree.nodes import build_tree
from gvfmm.engine.tree.traversal import Interactions
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.memory import require_memory
from gvfmm.machine.passes import take
from gvfmm.machine.workspace import Workspace


class Boxes:
    def __init__(self, cloud: Cloud, lattice: Lattice, threads: int) -> None:
        self.cloud, self.lattice, self.threads = cloud, lattice, threads
        self.tree, self.order = build_tree(cloud, lattice.cells, lattice.tiers, lattice.leaf_size)
        self.size, self.bundles = cloud.size[self.order], make_bundles(self.tree)
        leaves, runs = self.tree.leaves, self.tree.runs
        leaf = np.repeat(leaves, runs[leaves, -1] - runs[leaves, 0])
        self.particles = Particles(self.size, cloud.one_centre[self.order], leaf)
        self.classes = tuple(np.flatnonzero(np.bincount(cloud.degree)).tolist())
        self._charges: dict[int, Charges] = {}
        self._derivative_factors: dict[float, Floats] = {}

    def derivative_factors(self, derivative: float) -> Floats:
        if derivative not in self._derivative_factors:
            self._derivative_factors[derivative] = derivative_factors(self.cloud, derivative)[
                self.order
            ]
        return self._derivative_factors[derivative]

    def charges(self, extra: int) -> Charges:
        if extra not in self._charges:
            self._charges[extra] = arrange(self.cloud, self.order, extra)
        return self._charges[extra]

    @cached_property
    def occupied(self) -> int:
        """Leaves that differ only in their range are one box."""
        leaves, cell = self.tree.leaves, self.tree.cell
        if not cell[:, 3].any():
            return len(leaves)
        return len(np.unique(np.c_[self.tree.tier[leaves], cell[leaves, :3]], axis=0))


class Pass:
    """One batch of densities over some boxes. Row k of their cloud starts at `first[k]`."""

    def __init__(
        self, boxes: Boxes, density: Floats, weight: Floats, first: Ints, extra: int, tally: Tally,
        workspace: Workspace,
    ) -> None:  # fmt: skip
        self.workspace = workspace
        self.boxes, self.extra, self.tally, self.threads = boxes, extra, tally, boxes.threads
        with tally.timed("density"):
            self.charges, self.first = boxes.charges(extra), take(self.threads, first, boxes.order)
            self.density = gather_rows(density, self.first, self.charges.offset, self.threads)
            self.given, self.weight = weight, take(self.threads, weight, boxes.order)

    def near(self, interactions: Interactions, thresholds: Thresholds) -> None:
        """Integrate the pairs in near leaves that `thresholds` keep."""
        with self.tally.timed("near_field"):
            chosen = self._around(interactions, 1.0, False, 0.0, thresholds)
            self._integrate(interactions, chosen, thresholds.part)

    def near_within(
        self, interactions: Interactions, budget: Budget, penetration: bool = False,
        widening: float = 0.0,
    ) -> None:  # fmt: skip
        """The same with the highest thresholds that keep `budget`. See `near.screening`."""
        boxes, margins = self.boxes, budget.margins

        def skipped(around: Neighbourhood) -> Skipped:
            arguments = self.charges, around, boxes.particles, self.density, self.weight * factor
            return sample_skipped(self._kernels(widening), *arguments, margins, self.threads)

        with self.tally.timed("near_field"):
            if boxes.cloud.points:
                thresholds = usual_thresholds(budget, boxes.cloud, self.given)
                factor = peak_potentials(boxes.cloud, self.given, thresholds)[boxes.order]
                chosen = self._around(interactions, factor, penetration, widening, thresholds)
            else:
                factor = boxes.derivative_factors(margins.derivative)
                around = partial(self._around, interactions, factor, penetration, widening)
                chosen = screen_within(budget, self.weight, boxes.size, around, skipped)
            self._integrate(interactions, chosen, WHOLE)

    def _kernels(self, widening: float) -> PairKernels:
        return pair_kernels(self.boxes.classes, self.extra)._replace(widening=widening)

    def _around(
        self, interactions: Interactions, factor: Floats | float, penetration: bool,
        widening: float, thresholds: Thresholds,
    ) -> Neighbourhood:  # fmt: skip
        """`factor` multiplies the weights and the sizes."""
        tree, bundles, points = self.boxes.tree, self.boxes.bundles, bool(self.boxes.cloud.points)
        strengths = find_strengths(
            tree, bundles, self.charges.geometry, self.weight * factor, self.boxes.size * factor,
            thresholds, widening, self.threads,
        )  # fmt: skip
        return Neighbourhood(tree, bundles, interactions.near, strengths, penetration, points)

    def _integrate(self, interactions: Interactions, chosen: Neighbourhood, part: Part) -> None:
        boxes, kernels = self.boxes, self._kernels(chosen.strengths.widening)
        self.potential, work = near_field(
            kernels, self.charges, chosen, self.density, self.workspace, self.threads, part
        )
        self.tally.work["near_operations"] += work.operations
        self.tally.counts |= {
            "tiers": int(boxes.tree.tier[-1]),
            "boxes": boxes.occupied,
            "leaves": len(boxes.tree.leaves),
            "neighbours": len(interactions.near.node),
            "far_field": interactions.far_pairs,
            "near_field": interactions.near_pairs,
            "screened": interactions.near_pairs - work.integrated,
            "integrated": work.integrated,
            "corrected": work.corrected,
        }

    def multipoles(self, field: FarField) -> Floats:
        with self.tally.timed("far_field"):
            expansions = 2 * len(self.density) * len(field.centre) * row_length(field.order)
            require_memory(8 * expansions, "the multipoles")
            return field.multipoles(self.charges, self.density)

    def far(self, field: FarField, interactions: Interactions, multipoles: Floats) -> None:
        with self.tally.timed("far_field"):
            field.add_potentials(
                self.charges, interactions.far, multipoles, self.extra, self.potential
            )
        by_order = interactions.translations
        self.tally.counts["translations"] = sum(by_order)
        flops = sum(k * operations(l) for l, k in enumerate(by_order))
        self.tally.work["far_operations"] += len(self.density) * flops

    def add_to(self, potential: Floats) -> Floats:
        with self.tally.timed("matrix"):
            scatter_rows(potential, self.first, self.potential, self.charges.offset, self.threads)
        return potential
