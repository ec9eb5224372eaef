"""Hermite densities → charges on a mesh, and its transpose: a potential → Hermite potentials.

Neighbouring particles go in batches, two planes at a time, so that those stay in the nearest cache.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import repeat

import numpy as np

from gvfmm.engine.particles.hermite import kernel_count
from gvfmm.engine.smooth.columns import column_routines, mixed_row
from gvfmm.engine.smooth.patches import Patches
from gvfmm.engine.smooth.window import Tables, fill_factors, mix, tables_of, unmix, visit_planes
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, in_pieces, tapering
from gvfmm.machine.workspace import Workspace

_MOST_BOXES = 80  # unless there are more threads; each box has a margin as wide as a window
_SLAB = 4  # planes
_BATCH = 16


def spread_charges(
    fields: list[Patches], density: Floats, out: list[Floats], workspace: Workspace, threads: int,
    meanwhile: list[Callable[[], None]],
) -> None:  # fmt: skip
    """Each piece of a field fills a box of its own. The boxes are then added in a fixed order.

    The jobs `meanwhile` run beside the pieces.
    """
    cuts = tapering(threads)
    if len(cuts) > _MOST_BOXES:
        cuts = np.linspace(0, 1, threads * max(_MOST_BOXES // threads, 1))[1:-1]
    pieces = _cut(fields, cuts)
    routines = [column_routines(range(patches.top + 1), False) for patches in fields]
    corners = np.zeros((len(pieces), 2, 3), np.int64)
    boxed: dict[int, list[int]] = defaultdict(list)  # by field; one in a single piece needs none
    for p, (k, low, high) in enumerate(pieces):
        if high - low < len(fields[k].work):
            boxed[k].append(p)
    numbers = [p for own in boxed.values() for p in own]
    slabs = [(k, first) for k in boxed for first in range(0, len(out[k]), _SLAB)]

    def enclose(share: Share) -> None:
        k, low, high = pieces[numbers[share.rank]]
        _enclose(fields[k].box[low:high], corners[numbers[share.rank]])

    def fill(share: Share) -> None:
        if (p := share.rank - len(meanwhile)) < 0:
            return meanwhile[p]()
        (k, low, high), corner = pieces[p], corners[p, 0]
        (charges := boxes.get(p, out[k])).fill(0)
        space = _space(fields[k], 0)
        _spread(fields[k], routines[k], density, charges, corner, low, high, space, share)

    def assemble(share: Share) -> None:
        k, first = slabs[share.rank]
        (slab := out[k][first : first + _SLAB]).fill(0)
        for p in boxed[k]:
            if corners[p, 0, 0] - _SLAB < first < corners[p, 1, 0]:
                _add_box(boxes[p], corners[p, 0] - (first, 0, 0), slab)

    in_pieces(threads, enclose, len(numbers))
    with workspace.lend((corners[numbers, 1] - corners[numbers, 0]).tolist()) as arrays:
        boxes = dict(zip(numbers, arrays, strict=True))
        in_pieces(threads, fill, len(meanwhile) + len(pieces))
        in_pieces(threads, assemble, len(slabs))


def gather_potentials(
    fields: list[Patches], potentials: list[Floats], extra: int, out: Floats, threads: int
) -> None:
    """Fills the particles' rows of `out`."""
    pieces = _cut(fields, tapering(threads))
    routines = [column_routines(range(extra, f.top + extra + 1), True) for f in fields]

    def job(share: Share) -> None:
        k, low, high = pieces[share.rank]
        space = _space(fields[k], extra)
        _gather(fields[k], routines[k], potentials[k], extra, out, low, high, space, share)

    in_pieces(threads, job, len(pieces))


def _cut(fields: list[Patches], fractions: Floats) -> list[tuple[int, int, int]]:
    """Pieces (field, first particle, stop), the costliest first."""
    totals = np.array([patches.work[-1] for patches in fields])
    cuts, pieces = fractions * totals.sum(), list[tuple[float, int, int, int]]()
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
    """The particles first..stop, on a field whose first point is `corner`."""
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
    """In batches of neighbours that have a density. A derivative by one atom has few."""
    first = low
    while first < high and not share.stop[0]:
        a = first
        while a < min(first + _BATCH, high) and _has_density(patches, a, density):
            tables, box = tables_of(space, a - first), patches.box[a]
            fill_factors(patches.sphere[a], box, patches.spacing, patches.degree[a], tables.factors)
            mix(tables, box, patches.degree[a], density, patches.offset[a])
            a += 1
        if a > first:
            _visit(patches, columns, field, (corner[0], corner[1], corner[2]), space, first, a)
        first = max(a, first + 1)


@inner
def _has_density(patches: Patches, a: int, density: Floats) -> bool:
    for t in range(kernel_count(patches.degree[a])):  # noqa: SIM110 (no generators in a kernel)
        if density[patches.offset[a] + t] != 0:
            return True
    return False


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
