"""The three policies over the one engine: what is dropped, what is near, and to what order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import erfcinv

from gvfmm.engine.arrays import Floats, Ints

if TYPE_CHECKING:  # these load numba
    from gvfmm.engine.basis import Basis
    from gvfmm.engine.distributions import Distributions

T = dict(cut=1.0, near=1.0, jnear=300.0, far=15.0, jfar=30.0, leaf=160, edge=0.7, order=-2, small=2500)


class Grid(NamedTuple):
    origin: Floats
    edge: float  # of the finest box, bohr
    cells: Ints  # (n, 4): each distribution's finest box, and its range less one
    tiers: int
    leaf_size: int


class Thresholds(NamedTuple):
    """A pair counts if its weights multiply to more than `energy` hartree.

    J needs a potential even where there is no density, so a distribution's weight is at least
    its size times `floor`.
    """

    energy: float
    floor: float


def single_box(found: Distributions) -> Grid:
    return Grid(np.zeros(3), math.inf, np.zeros((len(found.size), 4), np.int64), 0, 0)


@dataclass(frozen=True)
class ExactPolicy:
    screening: float
    pair_cutoff: float

    def cutoff(self, basis: Basis, charges: Floats) -> float:
        return self.pair_cutoff

    def grid(self, basis: Basis, found: Distributions) -> Grid:
        return single_box(found)

    def near(self, distributions: int) -> Thresholds:
        return Thresholds(self.screening, 0.01)


@dataclass(frozen=True)
class PaperPolicy(ExactPolicy):
    tiers: int
    l_max: int
    epsilon: float
    very_fast: bool

    def grid(self, basis: Basis, found: Distributions) -> Grid:
        """The smallest cube around the nuclei, with a third of any slack below them.

        A flat molecule then lies a sixth of a box from the box centres on every tier; in a
        centred cube it would lie on their faces, where expansions converge worst.
        """
        low, span = basis.centre.min(0), np.ptp(basis.centre, axis=0)
        side = max(span.max(), 1.0)
        origin, boxes = low - (side - span) / 3, 2**self.tiers
        edge = side / boxes
        cells = np.empty((len(found.size), 4), np.int64)
        cells[:, :3] = np.clip((found.geometry[:, :3] - origin) / edge, 0, boxes - 1)
        reach = erfcinv(self.epsilon) * np.sqrt(found.geometry[:, 3] / 2)  # Eq. 1
        cells[:, 3] = np.clip(np.ceil(reach / edge), 1, boxes) - 1
        return Grid(origin, edge, cells, self.tiers, 0)


@dataclass(frozen=True)
class AdaptivePolicy:
    tol: float

    @property
    def l_max(self) -> int:
        return int(np.clip(round(8 - 2 * math.log10(self.tol)) + T["order"], 12, 30))

    def cutoff(self, basis: Basis, charges: Floats) -> float:
        centre, z = basis.centre, charges[basis.atom]
        probes = centre[:: -(-len(centre) // 32)]
        distance = np.linalg.norm(probes[:, None] - centre, axis=2)
        potential = max((z / np.maximum(distance, 1.0)).sum(1).max(), 1.0)
        return self.tol / (T["cut"] * potential * max(len(centre), 30))

    def grid(self, basis: Basis, found: Distributions) -> Grid:
        if len(found.size) < T["small"]:
            return single_box(found)
        edge = T["edge"]
        origin = basis.centre.min(0) - edge / 3
        cells = np.zeros((len(found.size), 4), np.int64)
        cells[:, :3] = (found.geometry[:, :3] - origin) / edge
        return Grid(origin, edge, cells, int(cells.max()).bit_length(), int(T["leaf"]))

    def near(self, distributions: int) -> Thresholds:
        energy = self.tol / max(T["near"] * distributions, 10 * T["jnear"])
        return Thresholds(energy, energy / (self.tol / T["jnear"]))

    def far(self, nodes: int) -> Thresholds:
        energy = self.tol / (T["far"] * nodes / 30)
        return Thresholds(energy, energy / (self.tol / T["jfar"]))


Policy = ExactPolicy | AdaptivePolicy
