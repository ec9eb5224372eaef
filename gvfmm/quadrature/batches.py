"""A grid as compact batches of `BATCH` points.

Whatever has a value at each point of a batch is kept as a row of `VECTORS` vectors. In work
space the rows lie `ROW` vectors apart: the spare cache line keeps them out of each other's sets.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.lanes import LANES
from gvfmm.quadrature.ordering import compact_order

BATCH = 128
VECTORS = BATCH // LANES  # a multiple of 4: loops over a row take up to four at a time
ROW = VECTORS + 8 // LANES

# Points in another atom's cell have tiny weights. Among their like they need few functions.
_LIGHT = (1e-12, 1e-8)


class Batches(NamedTuple):
    points: Floats  # (batches, 4, BATCH): x, y, z and weight. The last is filled with zero weights
    low: Floats  # (batches, 3): corners of the bounding box
    high: Floats
    volume: Floats  # sum of |weight|


def make_batches(coords: Floats, weights: Floats, threads: int) -> tuple[Batches, Ints]:
    """The batches, and each point's place in the grid. Points of zero weight are left out."""
    kept = np.flatnonzero(weights)
    classes = []
    for limit in _LIGHT:
        light = np.flatnonzero(np.abs(weights[kept]) < limit)
        light = light[: len(light) // BATCH * BATCH]
        classes.append(kept[light])
        kept = np.delete(kept, light)
    classes.append(kept)
    order = np.concatenate([part[compact_order(coords[part], BATCH, threads)] for part in classes])
    filled = np.concatenate([order, np.repeat(order[-1:], -len(order) % BATCH)]).reshape(-1, BATCH)
    points = aligned_zeros(len(filled), 4, BATCH)
    for row, values in enumerate([*coords.T, weights]):
        points[:, row] = values[filled]
    points[-1:, 3, (len(order) - 1) % BATCH + 1 :] = 0
    xyz, volume = points[:, :3], np.abs(points[:, 3]).sum(1)
    return Batches(points, xyz.min(2), xyz.max(2), volume), order


def select(batches: Batches, chosen: Ints) -> Batches:
    return Batches(*(field[chosen] for field in batches))
