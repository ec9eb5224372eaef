"""Where the finest boxes lie. Each method has its own rule for that."""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.cloud import Cloud
from gvfmm.machine.arrays import Floats, Ints


class Lattice(NamedTuple):
    origin: Floats
    edge: float  # of the finest box, bohr
    cells: Ints  # (n, 4): each distribution's finest box, and its range less one
    tiers: int
    leaf_size: int


def single_box(cloud: Cloud) -> Lattice:
    return Lattice(np.zeros(3), math.inf, np.zeros((len(cloud.size), 4), np.int64), 0, 0)
