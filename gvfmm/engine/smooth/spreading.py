"""Hermite densities → charges on a grid, and its transpose: a potential → Hermite potentials.

Neighbouring members go in batches, two planes at a time, so that those stay in the nearest cache.
"""

import math
from collections import defaultdict
from itertools import repeat
from typing import NamedTuple

import numpy as np

from gvfmm.engine.smooth.columns import column_routines, mixed_row
from gvfmm.engine.smooth.layout import Mesh
from gvfmm.engine.smooth.levels import Windows
from gvfmm.engine.smooth.window import Tables, fill_factors, mix, tables_of, unmix, visit_planes
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, aligned_zeros, ranks, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, in_pieces, tapering

_MOST_BOXES = 24  # threads for which charges are cut into boxes; each box has a margin of windows
_SLAB = 4  # planes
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
    shape: tuple[int, int, int]  # of the mesh


def make_patches(
    mesh: Mesh, windows: Windows, members: Ints, degree: Ints, offset: Ints
) -> Patches:
    keys = np.empty(len(members), np.int64)
    _cells(windows.centre, members, mesh.origin, 1 / (6 * mesh.spacing), keys)
    members = members[ranks(keys)]
    n, degree = len(members), degree[members]
    # A diameter spans one point more than its length, and each end is rounded out to a vector.
    side = int(2 * windows.radius[members].max() / mesh.spacing) + 2 * LANES
    out = Patches(
        np.empty((n, 5)), np.empty((n, 3, 2), np.int32), degree, offset[members],
        np.empty(n), mesh.spacing, int(degree.max()), side, mesh.shape,
    )  # fmt: skip
    _frame(windows, members, mesh.origin, np.array(mesh.shape), out)
    return out


def spread_charges(fields: list[Patches], density: Floats, threads: int) -> list[Floats]:
    """Each piece of a field fills a box of its own. The boxes are then added in a fixed order."""
    pieces, out = _cut(fields, min(threads, _MOST_BOXES)), [aligned_empty(*f.shape) for f in fields]
    routines = [column_routines(range(patches.top + 1), False) for patches in fields]
    corners = np.zeros((len(pieces), 2, 3), np.int64)  # a field in one piece needs no box
    boxed = [p for p, (k, low, high) in enumerate(pieces) if high - low < len(fields[k].work)]

    def enclose(share: Share) -> None:
        k, low, high = pieces[boxed[share.rank]]
        _enclose(fields[k].box[low:high], corners[boxed[share.rank]])

    in_pieces(threads, enclose, len(boxed))
    shapes = corners[:, 1] - corners[:, 0]
    ends = starts(shapes.prod(1))
    storage = aligned_empty(ends[-1])  # one large array is much cheaper to get than many
    boxes = {p: storage[ends[p] : ends[p + 1]].reshape(shapes[p]) for p in boxed}

    def fill(share: Share) -> None:
        (k, low, high), corner = pieces[share.rank], corners[share.rank, 0]
        (charges := boxes.get(share.rank, out[k])).fill(0)
        space = _space(fields[k], 0)
        _spread(fields[k], routines[k], density, charges, corner, low, high, space, share)

    in_pieces(threads, fill, len(pieces))
    parts: dict[int, list[int]] = defaultdict(list)
    for p in boxed:
        parts[pieces[p][0]].append(p)
    slabs = [(k, first) for k in parts for first in range(0, len(out[k]), _SLAB)]

    def assemble(share: Share) -> None:
        k, first = slabs[share.rank]
        (slab := out[k][first : first + _SLAB]).fill(0)
        for p in parts[k]:
            if corners[p, 0, 0] - _SLAB < first < corners[p, 1, 0]:
                _add_box(boxes[p], corners[p, 0] - (first, 0, 0), slab)

    in_pieces(threads, assemble, len(slabs))
    return out


def gather_potentials(
    fields: list[Patches], potentials: list[Floats], extra: int, out: Floats, threads: int
) -> None:
    """Fills the members' rows of `out`."""
    pieces = _cut(fields, threads)
    routines = [column_routines(range(extra, f.top + extra + 1), True) for f in fields]

    def job(share: Share) -> None:
        k, low, high = pieces[share.rank]
        space = _space(fields[k], extra)
        _gather(fields[k], routines[k], potentials[k], extra, out, low, high, space, share)

    in_pieces(threads, job, len(pieces))


def _cut(fields: list[Patches], threads: int) -> list[tuple[int, int, int]]:
    """Pieces (field, first member, stop), the costliest first."""
    totals = np.array([patches.work[-1] for patches in fields])
    cuts, pieces = tapering(threads) * totals.sum(), []
    for k, (patches, before) in enumerate(zip(fields, totals.cumsum() - totals, strict=True)):
        ends = np.unique(np.r_[0, np.searchsorted(patches.work, cuts - before), len(patches.work)])
        costs = np.diff(patches.work[ends[1:] - 1], prepend=0)
        pieces += zip((-costs).tolist(), repeat(k), ends[:-1].tolist(), ends[1:].tolist())
    return [piece[1:] for piece in sorted(pieces)]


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


@kernel
def _enclose(boxes: Ints, corners: Ints) -> None:
    """The first point and the stop of a box around all `boxes`."""
    for axis in range(3):
        first, stop = boxes[0, axis, 0], boxes[0, axis, 1]
        for a in range(len(boxes)):
            first, stop = min(first, boxes[a, axis, 0]), max(stop, boxes[a, axis, 1])
        corners[0, axis], corners[1, axis] = first, stop


@kernel
def _add_box(box: Floats, corner: Ints, slab: Floats) -> None:
    """Add the planes of `box` that lie in `slab`."""
    for i in range(max(-corner[0], 0), min(len(box), len(slab) - corner[0])):
        for j in range(box.shape[1]):
            row, out = box[i, j], slab[corner[0] + i, corner[1] + j, corner[2] :]
            for k in range(len(row)):
                out[k] += row[k]


@inner
def _visit(
    patches: Patches, columns: Ints, field: Floats, corner: tuple[int, int, int], space: Tables,
    first: int, stop: int,
) -> None:  # fmt: skip
    """The members first..stop, on a field whose first point is `corner`."""
    start, end = patches.box[first, 0, 0], patches.box[first, 0, 1]
    for a in range(first, stop):
        start, end = min(start, patches.box[a, 0, 0]), max(end, patches.box[a, 0, 1])
    for i in range(start, end, 2):
        for a in range(first, stop):
            if patches.box[a, 0, 0] <= i < patches.box[a, 0, 1]:
                tables, routine = tables_of(space, a - first), columns[patches.degree[a]]
                visit_planes(field, corner, i, tables, patches.sphere[a], patches.box[a], routine)


@kernel
def _spread(
    patches: Patches,
    columns: Ints,
    density: Floats,
    field: Floats,
    corner: Ints,
    low: int,
    high: int,
    space: Tables,
    share: Share,
) -> None:
    for first in range(low, high, _BATCH):
        if share.stop[0]:
            return
        stop = min(first + _BATCH, high)
        for a in range(first, stop):
            tables, box = tables_of(space, a - first), patches.box[a]
            fill_factors(patches.sphere[a], box, patches.spacing, patches.degree[a], tables.factors)
            mix(tables, box, patches.degree[a], density, patches.offset[a])
        _visit(patches, columns, field, (corner[0], corner[1], corner[2]), space, first, stop)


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
        for a in range(first, stop):
            tables, box, degree = (
                tables_of(space, a - first),
                patches.box[a],
                patches.degree[a] + extra,
            )
            fill_factors(patches.sphere[a], box, patches.spacing, degree, tables.factors)
        _visit(patches, columns, field, (0, 0, 0), space, first, stop)
        for a in range(first, stop):
            tables = tables_of(space, a - first)
            unmix(tables, patches.box[a], patches.degree[a] + extra, out, patches.offset[a])
