"""Hermite densities → charges on a grid, and its transpose: a potential → Hermite potentials.

Neighbouring members go in batches, two planes at a time, so that those stay in the nearest cache.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.smooth.columns import column_routines, mixed_row
from gvfmm.engine.smooth.levels import Level, Windows
from gvfmm.engine.smooth.window import Tables, fill_factors, mix, tables_of, unmix, visit_planes
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, aligned_zeros, ranks
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, count_pieces, in_pieces, on_threads

_THINNEST = 12  # planes for a thread; each slab works out the factors of its members anew
_BATCH = 16


class Patches(NamedTuple):
    """The members of one field, in an order that keeps their part of the grid in the cache."""

    sphere: Floats  # (n, 5): centre and radius in grid points, and 1/p
    box: Ints  # (n, 3, 2): first point and stop. Even along x, in whole vectors along z
    degree: Ints
    offset: Ints
    work: Floats  # the cost of the members up to each
    spacing: float
    top: int  # the highest degree
    side: int  # no box is longer


def make_patches(
    level: Level, windows: Windows, members: Ints, degree: Ints, offset: Ints
) -> Patches:
    keys = np.empty(len(members), np.int64)
    _cells(windows.centre, members, level.origin, 1 / (6 * level.spacing), keys)
    members = members[ranks(keys)]
    n, degree = len(members), degree[members]
    # A diameter spans one point more than its length, and each end is rounded out to a vector.
    side = int(2 * windows.radius[members].max() / level.spacing) + 2 * LANES
    out = Patches(
        np.empty((n, 5)), np.empty((n, 3, 2), np.int32), degree, offset[members],
        np.empty(n), level.spacing, int(degree.max()), side,
    )  # fmt: skip
    _frame(windows, members, level.origin, np.array(level.shape), out)
    return out


def spread_charges(
    patches: Patches, density: Floats, shape: tuple[int, ...], threads: int
) -> Floats:
    """Each thread fills a slab of planes, so their number does not change the result."""
    field, columns = aligned_empty(*shape), column_routines(range(patches.top + 1), False)
    slabs = max(min(threads, len(field) // _THINNEST), 1)
    sample = slice(None, None, len(patches.work) // 2000 + 1)
    first, stop = patches.box[sample, 0].T
    each = np.diff(patches.work, prepend=0)[sample] / np.maximum(stop - first, 1)
    steps = np.bincount(first, each, len(field) + 1) - np.bincount(stop, each, len(field) + 1)
    running = np.maximum(steps.cumsum(), 0).cumsum()
    cuts = (np.searchsorted(running, running[-1] * np.arange(slabs + 1) / slabs) + 1) // 2 * 2
    cuts[0], cuts[-1] = 0, len(field)

    def job(share: Share) -> None:
        low, high = np.minimum(cuts[share.rank : share.rank + 2], len(field))
        field[low:high] = 0
        _spread(patches, columns, density, field, low, high, _space(patches, 0), share)

    on_threads(slabs, job)
    return field


def gather_potentials(
    patches: Patches, field: Floats, extra: int, out: Floats, threads: int
) -> None:
    """Fills the members' rows of `out`."""
    work, columns = patches.work, column_routines(range(extra, patches.top + extra + 1), True)

    def job(share: Share) -> None:
        ends = np.array([share.rank, share.rank + 1]) / share.size
        low, high = np.searchsorted(work, ends * work[-1], side="right")
        _gather(patches, columns, field, extra, out, low, high, _space(patches, extra), share)

    in_pieces(threads, job, count_pieces(threads, 8 * len(work)))


def _space(patches: Patches, extra: int) -> Tables:
    degrees, side = patches.top + extra + 1, -(-patches.side // LANES) * LANES
    side += LANES * (side // LANES % 2 == 0)  # an odd stride spreads the rows over the cache
    rows = mixed_row(degrees, 0)
    return Tables(aligned_zeros(_BATCH, 3, degrees, side), aligned_zeros(_BATCH, rows, side))


@kernel
def _cells(centre: Floats, members: Ints, origin: Floats, scale: float, keys: Ints) -> None:
    for k, a in enumerate(members):
        key = 0
        for axis in range(3):
            key = (key << 12) + (int((centre[a, axis] - origin[axis]) * scale) & 4095)
        keys[k] = key


@kernel
def _frame(windows: Windows, members: Ints, origin: Floats, shape: Ints, out: Patches) -> None:
    """A box never leaves the grid, whose sides are multiples of the steps."""
    work = 0.0
    for k, a in enumerate(members):
        points, radius = 1.0, windows.radius[a] / out.spacing
        for axis, step in enumerate((2, 1, LANES)):
            x = (windows.centre[a, axis] - origin[axis]) / out.spacing
            first = min(max(math.ceil(x - radius), 0), shape[axis])
            stop = min(max(math.floor(x + radius) + 1, first), shape[axis])
            first, stop = first // step * step, (stop + step - 1) // step * step
            out.sphere[k, axis], out.box[k, axis, 0], out.box[k, axis, 1] = x, first, stop
            points *= stop - first
        out.sphere[k, 3], out.sphere[k, 4] = radius, windows.centre[a, 3]
        work += (points + 1000) * (out.degree[k] + 3)
        out.work[k] = work


@inner
def _planes(patches: Patches, first: int, stop: int, low: int, high: int) -> tuple[int, int]:
    """The planes among low..high that the members first..stop reach."""
    start, end = high, low
    for a in range(first, stop):
        start, end = min(start, patches.box[a, 0, 0]), max(end, patches.box[a, 0, 1])
    return max(start, low), min(end, high)


@inner
def _visit(
    patches: Patches, columns: Ints, field: Floats, space: Tables,
    first: int, stop: int, start: int, end: int,
) -> None:  # fmt: skip
    """The members first..stop, on the planes start..end."""
    for i in range(start, end, 2):
        for a in range(first, stop):
            if patches.box[a, 0, 0] <= i < patches.box[a, 0, 1]:
                tables, routine = tables_of(space, a - first), columns[patches.degree[a]]
                visit_planes(field, i, tables, patches.sphere[a], patches.box[a], routine)


@kernel
def _spread(
    patches: Patches,
    columns: Ints,
    density: Floats,
    field: Floats,
    low: int,
    high: int,
    space: Tables,
    share: Share,
) -> None:
    for first in range(0, len(patches.degree), _BATCH):
        stop = min(first + _BATCH, len(patches.degree))
        start, end = _planes(patches, first, stop, low, high)
        if start >= end or share.stop[0]:
            continue
        for a in range(first, stop):
            tables, box = tables_of(space, a - first), patches.box[a]
            fill_factors(patches.sphere[a], box, patches.spacing, patches.degree[a], tables.factors)
            mix(tables, box, patches.degree[a], density, patches.offset[a])
        _visit(patches, columns, field, space, first, stop, start, end)


@kernel
def _gather(
    patches: Patches,
    columns: Ints,
    field: Floats,
    extra: int,
    out: Floats,
    low: int,
    high: int,
    space: Tables,
    share: Share,
) -> None:
    for first in range(low, high, _BATCH):
        if share.stop[0]:
            return
        stop = min(first + _BATCH, high)
        start, end = _planes(patches, first, stop, 0, len(field))
        for a in range(first, stop):
            tables, box, degree = (
                tables_of(space, a - first),
                patches.box[a],
                patches.degree[a] + extra,
            )
            fill_factors(patches.sphere[a], box, patches.spacing, degree, tables.factors)
        _visit(patches, columns, field, space, first, stop, start, end)
        for a in range(first, stop):
            tables = tables_of(space, a - first)
            unmix(tables, patches.box[a], patches.degree[a] + extra, out, patches.offset[a])
