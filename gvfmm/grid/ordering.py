"""Sorting inside kernels, and median splits that put points into compact groups."""

import numpy as np

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import peek
from gvfmm.machine.threads import Share, in_parallel
from gvfmm.machine.tiles import swap_rows

_GAPS = (701, 301, 132, 57, 23, 10, 4, 1)  # Ciura's, for Shell's sort
_SAMPLES, _ENOUGH = 15, 100  # rows that choose a pivot, and an axis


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
    rows = np.ascontiguousarray(np.column_stack([points, np.arange(len(points), dtype=float)]))
    make_compact(rows, np.array([0, len(points)]), size, threads)
    return rows[:, 3].astype(np.int64)


def make_compact(rows: Floats, edges: Ints, size: int, threads: int) -> None:
    """The same in place for `rows` of x, y, z and a label, within each range between `edges`."""
    while len(halves := _halves(edges, size)):
        in_parallel(min(threads, len(halves)), _split, rows, halves)
        edges = np.sort(np.concatenate([edges, halves[:, 1]]))


def _halves(edges: Ints, size: int) -> Ints:
    """(start, middle, stop) of each range of more than one group."""
    groups = -(-np.diff(edges) // size)
    return np.stack([edges[:-1], edges[:-1] + groups // 2 * size, edges[1:]], axis=1)[groups > 1]


@kernel
def _split(rows: Floats, halves: Ints, share: Share) -> None:
    """Part each range along its widest axis, by quickselect."""
    for task in range(share.rank, len(halves), share.size):
        low, middle, high = halves[task, 0], halves[task, 1], halves[task, 2]
        axis = _widest_axis(rows, low, high)
        while low < middle and not share.stop[0]:
            pivot = _pivot(rows, axis, low, middle, high)
            edge = _partition(rows, axis, low, high, pivot, False)
            if edge == low:  # nothing is less, so take the equal ones, of which the pivot is one
                edge = min(_partition(rows, axis, low, high, pivot, True), middle)
            low, high = (low, edge) if edge > middle else (edge, high)


@inner
def _pivot(rows: Floats, axis: int, low: int, middle: int, high: int) -> float:
    """Of a few evenly spread rows, the coordinate whose rank among them is most like `middle`."""
    count = min(_SAMPLES, 1 + (high - low) // 16)
    step, wanted = (high - low) // count, (middle - low) * count // (high - low)
    best, pivot = count + 1, 0.0
    for i in range(low + step // 2, low + count * step, step):
        rank, value = 0, peek(rows, 4 * i + axis)
        for j in range(low + step // 2, low + count * step, step):
            rank += peek(rows, 4 * j + axis) < value
        if abs(rank - wanted) < best:
            best, pivot = abs(rank - wanted), value
    return pivot


@inner
def _partition(rows: Floats, axis: int, low: int, high: int, pivot: float, equal: bool) -> int:
    """Put the rows under the pivot first, and return their end. Lomuto's way has no branch."""
    edge = low
    for i in range(low, high):
        value = peek(rows, 4 * i + axis)
        swap_rows(rows, i, edge)
        edge += value <= pivot if equal else value < pivot
    return edge


@inner
def _widest_axis(rows: Floats, start: int, stop: int) -> int:
    """The axis of the largest variance."""
    x = y = z = xx = yy = zz = 0.0
    sample = range(start, stop, (stop - start) // _ENOUGH | 1)
    for i in sample:
        a, b, c = (
            rows[i, 0] - rows[start, 0],
            rows[i, 1] - rows[start, 1],
            rows[i, 2] - rows[start, 2],
        )
        x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
    n = len(sample)
    xx, yy, zz = xx - x * x / n, yy - y * y / n, zz - z * z / n
    return 0 if xx >= yy and xx >= zz else 1 if yy >= zz else 2
