"""A cloud sorted into boxes, with the steps that every method takes over them."""

from functools import cached_property, partial

import numpy as np

from gvfmm.engine.budget import Budget
from gvfmm.engine.cloud import Charges, Cloud, arrange, gather_rows, scatter_rows
from gvfmm.engine.constants import Margins
from gvfmm.engine.far.harmonics import row_length
from gvfmm.engine.far.passes import FarField
from gvfmm.engine.far.translation import operations
from gvfmm.engine.near.bundles import find_strengths, make_bundles
from gvfmm.engine.near.field import near_field
from gvfmm.engine.near.pairs import pair_kernels
from gvfmm.engine.near.screening import Neighbourhood
from gvfmm.engine.near.skipped import Members, Skipped, sample_skipped
from gvfmm.engine.near.thresholds import (
    peak_potentials,
    screen_within,
    steepness,
    usual_thresholds,
)
from gvfmm.engine.policies import WHOLE, Grid, Thresholds
from gvfmm.engine.tally import Tally
from gvfmm.engine.traversal import Interactions
from gvfmm.engine.tree import build_tree
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.memory import require_memory
from gvfmm.machine.passes import take
from gvfmm.machine.workspace import Workspace


class Boxes:
    def __init__(self, cloud: Cloud, grid: Grid, threads: int) -> None:
        self.cloud, self.grid, self.threads = cloud, grid, threads
        self.tree, self.order = build_tree(cloud, grid.cells, grid.tiers, grid.leaf_size)
        self.size, self.bundles = cloud.size[self.order], make_bundles(self.tree)
        leaves, runs = self.tree.leaves, self.tree.runs
        leaf = np.repeat(leaves, runs[leaves, -1] - runs[leaves, 0])
        self.members = Members(self.size, cloud.bulk[self.order], leaf)
        self.classes = tuple(np.flatnonzero(np.bincount(cloud.degree)).tolist())
        self._charges: dict[int, Charges] = {}
        self._steepness: dict[float, Floats] = {}

    def steepness(self, derivative: float) -> Floats:
        if derivative not in self._steepness:
            self._steepness[derivative] = steepness(self.cloud, derivative)[self.order]
        return self._steepness[derivative]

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

    def near(
        self,
        interactions: Interactions,
        limit: Thresholds | Budget,
        penetration: bool = False,
        widening: float = 0.0,
    ) -> None:
        """`limit` is the thresholds themselves, or the budget that they must keep."""
        boxes, weight, size = self.boxes, self.weight, self.boxes.size
        if isinstance(limit, Budget):
            if boxes.cloud.points:
                limit = usual_thresholds(limit, boxes.cloud, self.given)
                factor = peak_potentials(boxes.cloud, self.given, limit)[boxes.order]
            else:
                factor = boxes.steepness(limit.margins.derivative)
            weight, size = weight * factor, size * factor

        def around(thresholds: Thresholds) -> Neighbourhood:
            strengths = find_strengths(
                boxes.tree, boxes.bundles, self.charges.geometry, weight, size,
                thresholds, widening, self.threads,
            )  # fmt: skip
            points = bool(boxes.cloud.points)
            return Neighbourhood(
                boxes.tree, boxes.bundles, interactions.near, strengths, penetration, points
            )

        def skipped(margins: Margins, around: Neighbourhood) -> Skipped:
            arguments = self.charges, around, boxes.members, self.density, weight, margins
            return sample_skipped(kernels, *arguments, self.threads)

        with self.tally.timed("near_field"):
            kernels = pair_kernels(boxes.classes, self.extra)._replace(widening=widening)
            if isinstance(limit, Thresholds):
                chosen, part = around(limit), limit.part
            else:
                sample = partial(skipped, limit.margins)
                chosen = screen_within(limit, self.weight, boxes.size, around, sample)
                part = WHOLE
            self.potential, work = near_field(
                kernels, self.charges, chosen, self.density, self.workspace, self.threads, part
            )
        self.tally.work["near_operations"] += work.operations
        self.tally.counts |= {
            "tiers": int(boxes.tree.tier[-1]),
            "boxes": boxes.occupied,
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
