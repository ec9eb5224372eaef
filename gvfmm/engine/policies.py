"""What a method hands to the boxes: where they lie, and which pairs are screened."""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.cloud import Cloud
from gvfmm.machine.arrays import Floats, Ints


class Grid(NamedTuple):
    origin: Floats
    edge: float  # of the finest box, bohr
    cells: Ints  # (n, 4): each distribution's finest box, and its range less one
    tiers: int
    leaf_size: int


class Part(NamedTuple):
    """Every `of`-th target of the near field, from the one at `first`. The parts add up to J."""

    first: int = 0
    of: int = 1


WHOLE = Part()


class Thresholds(NamedTuple):
    """A pair counts if its weights multiply to more than `energy` hartree.

    J needs a potential even where there is no density, so a distribution's weight is at least
    its size times `floor`.
    """

    energy: float
    floor: float
    part: Part = WHOLE


def single_box(cloud: Cloud) -> Grid:
    return Grid(np.zeros(3), math.inf, np.zeros((len(cloud.size), 4), np.int64), 0, 0)
