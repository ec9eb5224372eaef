"""Sorting inside kernels, and median splits that put points into compact groups."""

import numpy as np

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.threads import Share, spread

_GAPS = (701, 301, 132, 57, 23, 10, 4, 1)  # Ciura's, for Shell's sort


@inner
def sort_by(keys: Floats, items: Ints, count: int) -> None:
    """Sort the first `count` keys upward, and the items with them."""
    for gap in _GAPS:
        for i in range(gap, count):
            key, item, j = keys[i], items[i], i
            while j >= gap and keys[j - gap] > key:
                keys[j], items[j] = keys[j - gap], items[j - gap]
                j -= gap
            keys[j], items[j] = key, item


def compact_order(points: Floats, size: int, threads: int = 1) -> Ints:
    """An order of finite `points` (n, 3) in which each run of `size` lies close together."""
    rows = np.empty((len(points), 4))
    rows[:, :3], rows[:, 3] = points, np.arange(len(points))
    edges = np.array([0, len(points)])
    while len(halves := _halves(edges, size)):
        spread(min(threads, len(halves)), _split, rows, halves)
        edges = np.union1d(edges, halves[:, 1])
    return rows[:, 3].astype(np.int64)


def _halves(edges: Ints, size: int) -> Ints:
    """(start, middle, stop) of each range of more than one group."""
    groups = -(-np.diff(edges) // size)
    return np.stack([edges[:-1], edges[:-1] + groups // 2 * size, edges[1:]], axis=1)[groups > 1]


@kernel
def _split(rows: Floats, halves: Ints, share: Share) -> None:
    """Part each range along its widest axis, by Hoare's selection. The pivot ends each scan."""
    for task in range(share.rank, len(halves), share.size):
        low, middle, high = halves[task, 0], halves[task, 1], halves[task, 2] - 1
        axis = _widest_axis(rows, low, high + 1)
        while low < high and not share.stop[0]:
            pivot, i, j = rows[middle, axis], low, high
            while i <= j:
                while rows[i, axis] < pivot:
                    i += 1
                while rows[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    for k in range(4):
                        rows[i, k], rows[j, k] = rows[j, k], rows[i, k]
                    i, j = i + 1, j - 1
            if j < middle:
                low = i
            if middle < i:
                high = j


@inner
def _widest_axis(rows: Floats, start: int, stop: int) -> int:
    """The axis of the largest variance."""
    x = y = z = xx = yy = zz = 0.0
    for i in range(start, stop):
        a, b, c = (
            rows[i, 0] - rows[start, 0],
            rows[i, 1] - rows[start, 1],
            rows[i, 2] - rows[start, 2],
        )
        x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
    n = stop - start
    xx, yy, zz = xx - x * x / n, yy - y * y / n, zz - z * z / n
    return 0 if xx >= yy and xx >= zz else 1 if yy >= zz else 2
