"""A grid as compact batches of `BATCH` points.

Whatever has a value at each point of a batch is kept as a row of `VECTORS` vectors. In work
space the rows lie `ROW` vectors apart: the spare cache line keeps them out of each other's sets.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.grid.ordering import make_compact
from gvfmm.machine.arrays import Floats, Ints, aligned_empty
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, in_parallel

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
    place: Ints  # (batches, BATCH): in the grid. The last batch repeats its last point


def make_batches(coords: Floats, weights: Floats, threads: int) -> Batches:
    """Points of zero weight are left out."""
    rows, edges = (
        aligned_empty(int(np.count_nonzero(weights)), 4),
        np.zeros(len(_LIGHT) + 2, np.int64),
    )
    _list_by_weight(coords, weights, np.zeros(len(weights), bool), rows, edges)
    make_compact(rows, edges, BATCH, threads)
    count = -(-len(rows) // BATCH)
    boxes, place = (np.empty((count, 3)), np.empty((count, 3))), np.empty((count, BATCH), np.int64)
    batches = Batches(aligned_empty(count, 4, BATCH), *boxes, np.empty(count), place)
    in_parallel(min(threads, 1 + count // 64), _fill, rows, weights, batches)
    return batches


@kernel
def _list_by_weight(
    coords: Floats, weights: Floats, taken: Ints, rows: Floats, edges: Ints
) -> None:
    """`rows` gets x, y, z and place, by class of weight. The light classes are whole batches."""
    for k in range(len(_LIGHT) + 1):
        limit, used = _LIGHT[k] if k < len(_LIGHT) else np.inf, edges[k]
        for point in range(len(weights)):
            if not taken[point] and 0 < abs(weights[point]) < limit:
                for axis in range(3):
                    rows[used, axis] = coords[point, axis]
                rows[used, 3], taken[point], used = point, True, used + 1
        edges[k + 1] = used - used % BATCH if k < len(_LIGHT) else used
        for row in range(edges[k + 1], used):
            taken[int(rows[row, 3])] = False


@kernel
def _fill(rows: Floats, weights: Floats, batches: Batches, share: Share) -> None:
    count = len(batches.volume)
    for batch in range(count * share.rank // share.size, count * (share.rank + 1) // share.size):
        first, last, volume = batch * BATCH, min((batch + 1) * BATCH, len(rows)) - 1, 0.0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for k in range(BATCH):
                x = batches.points[batch, axis, k] = rows[min(first + k, last), axis]
                low, high = min(low, x), max(high, x)
            batches.low[batch, axis], batches.high[batch, axis] = low, high
        for k in range(BATCH):
            place = batches.place[batch, k] = int(rows[min(first + k, last), 3])
            weight = weights[place] if first + k <= last else 0.0
            batches.points[batch, 3, k], volume = weight, volume + abs(weight)
        batches.volume[batch] = volume


def put_at_points(batches: Batches, first: int, values: Floats, out: Floats) -> None:
    """From the places of some batches (batches, BATCH, ...) to `out`, in the order of the grid."""
    some = slice(first, first + len(values))
    real = batches.points[some, 3] != 0
    out[batches.place[some][real]] = values[real]


def select(batches: Batches, chosen: Ints) -> Batches:
    return Batches._make(field[chosen] for field in batches)
