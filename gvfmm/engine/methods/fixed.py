"""`Exact` and `Paper`: their boxes and thresholds do not depend on the density."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcinv

from gvfmm.engine.accuracy.limits import Part, Thresholds, Wanted
from gvfmm.engine.accuracy.survey import Overlaps
from gvfmm.engine.far.passes import FarField
from gvfmm.engine.methods.boxes import Boxes, Pass
from gvfmm.engine.particles.basis import Basis
from gvfmm.engine.particles.cloud import Cloud
from gvfmm.engine.tally import Tally
from gvfmm.engine.tree.lattice import Lattice, single_box
from gvfmm.engine.tree.traversal import Gap, Rule, paper_orders, traverse
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.passes import zeros
from gvfmm.machine.workspace import Workspace

_FLOOR = 0.01  # a typical density between neighbouring atoms


class FixedField:
    """The paper's rule. A tree of one box has no far pair under it."""

    def __init__(self, boxes: Boxes, gap: Gap, l_max: int = 0, very_fast: bool = False) -> None:
        self.threads = boxes.threads
        self.boxes, tree, lattice = boxes, boxes.tree, boxes.lattice
        edge = lattice.edge * 2.0 ** (lattice.tiers - tree.tier)
        centre = lattice.origin + (tree.cell[:, :3] + 0.5) * edge[:, None]
        orders = paper_orders(tree, l_max, very_fast)
        rule = Rule(orders, centre, edge, np.zeros((0, 0)), gap=gap)
        self.interactions = traverse(tree, rule, boxes.threads)
        far = self.interactions.far_pairs
        self.far_field = FarField(tree, centre, l_max, boxes.threads) if far else None

    def potentials(
        self, density: Floats, weight: Floats, offset: Ints, extra: int, limit: Thresholds,
        tally: Tally,
    ) -> Floats:  # fmt: skip
        tally.counts["particles"] = len(weight)
        step = Pass(self.boxes, density, weight, offset, extra, tally, Workspace())
        step.near(self.interactions, limit)
        if self.far_field:
            step.far(self.far_field, self.interactions, step.multipoles(self.far_field))
        return step.add_to(zeros(self.threads, *density.shape))


@dataclass(frozen=True)
class ExactPolicy:
    screening: float
    pair_cutoff: float

    def basis(self, basis: Basis) -> Basis:
        return basis

    def for_density(
        self, overlaps: Overlaps, matrices: Any, job: Wanted, threads: int
    ) -> tuple[float, Thresholds]:
        return self.pair_cutoff, Thresholds(self.screening, _FLOOR)

    def for_charges(
        self, basis: Basis, points: Floats, charges: Floats
    ) -> tuple[float, Thresholds]:
        return self.pair_cutoff, Thresholds(self.screening, _FLOOR)

    def field(self, basis: Basis, cloud: Cloud, threads: int) -> FixedField:
        return FixedField(Boxes(cloud, single_box(cloud), threads), Gap())


@dataclass(frozen=True)
class PartPolicy(ExactPolicy):
    part: Part

    def for_density(
        self, overlaps: Overlaps, matrices: Any, job: Wanted, threads: int
    ) -> tuple[float, Thresholds]:
        return self.pair_cutoff, Thresholds(self.screening, _FLOOR, self.part)


@dataclass(frozen=True)
class PaperPolicy(ExactPolicy):
    tiers: int
    l_max: int
    epsilon: float
    very_fast: bool
    gap: Gap
    padding: float
    offset: float

    def lattice(self, basis: Basis, cloud: Cloud) -> Lattice:
        """The cube around the nuclei and `padding`, with `offset` of any slack below them.

        At an offset of 1/3 a flat molecule lies a sixth of a box from the box centres on every
        tier; in a centred cube it lies on their faces, where expansions converge worst.
        """
        low, span = basis.centre.min(0), np.ptp(basis.centre, axis=0)
        side = max(span.max(), 1.0) + 2 * self.padding
        # Dividing by 3 is rounded once, and multiplying by 1/3 twice.
        below = (side - span) / (1 / self.offset) if self.offset else 0.0
        origin, boxes = low - below, 2**self.tiers
        edge = side / boxes
        cells = np.empty((len(cloud.size), 4), np.int64)
        cells[:, :3] = np.clip((cloud.geometry[:, :3] - origin) / edge, 0, boxes - 1)
        reach = erfcinv(self.epsilon) * np.sqrt(cloud.geometry[:, 3] / 2)  # Eq. 1
        cells[:, 3] = np.clip(np.ceil(reach / edge), 1, boxes) - 1
        return Lattice(origin, edge, cells, self.tiers, 0)

    def field(self, basis: Basis, cloud: Cloud, threads: int) -> FixedField:
        if cloud.points:
            raise NotImplementedError("the paper has no rule for points: use Adaptive or Exact")
        boxes = Boxes(cloud, self.lattice(basis, cloud), threads)
        return FixedField(boxes, self.gap, self.l_max, self.very_fast)
