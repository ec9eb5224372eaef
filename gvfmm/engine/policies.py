"""Policies over the one engine: what is dropped and what is near. `adaptive` has the third."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcinv

from gvfmm.engine.basis import Basis
from gvfmm.engine.distributions import Distributions
from gvfmm.machine.arrays import Floats, Ints

_FIXED_FLOOR = 0.01  # for `Exact` and `Paper`: a typical density between neighbouring atoms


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
        return Thresholds(self.screening, _FIXED_FLOOR)


@dataclass(frozen=True)
class PaperPolicy(ExactPolicy):
    tiers: int
    l_max: int
    epsilon: float
    very_fast: bool
    margin: int  # boxes by which a far pair's gap must exceed the sum of its ranges
    padding: float
    offset: float

    def grid(self, basis: Basis, found: Distributions) -> Grid:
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
        cells = np.empty((len(found.size), 4), np.int64)
        cells[:, :3] = np.clip((found.geometry[:, :3] - origin) / edge, 0, boxes - 1)
        reach = erfcinv(self.epsilon) * np.sqrt(found.geometry[:, 3] / 2)  # Eq. 1
        cells[:, 3] = np.clip(np.ceil(reach / edge), 1, boxes) - 1
        return Grid(origin, edge, cells, self.tiers, 0)
