"""Where on its mesh each particle's window lies."""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.smooth.layout import Mesh
from gvfmm.engine.smooth.levels import Sources, Windows
from gvfmm.machine.arrays import Floats, Ints, ranks
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, in_pieces

_PIECE = 8000  # particles


class Patches(NamedTuple):
    """The particles of one field, in an order that keeps their part of the mesh in the cache."""

    sphere: Floats  # (n, 5): centre and radius in mesh points, and 1/p
    box: Ints  # (n, 3, 2): first point and stop. Even along x, in whole vectors along z
    degree: Ints
    offset: Ints
    work: Floats  # the cost of the particles up to each
    spacing: float
    top: int  # the highest degree
    side: int  # no box is longer


def particles_of(mesh: Mesh, level: int, sources: Sources, windows: Windows) -> Ints:
    """Those of `level` in the mesh's groups, sorted by cells of six mesh points a side."""
    particles, held = np.flatnonzero(windows.level == level), np.zeros(128, bool)
    held[mesh.groups] = True
    particles = particles[held[sources.group[particles]]]
    keys = np.empty(len(particles), np.int64)
    _cells(windows.centre, particles, mesh.origin, 1 / (6 * mesh.spacing), keys)
    return particles[ranks(keys)]


def make_patches(
    fields: list[tuple[Mesh, Ints]], sources: Sources, windows: Windows, threads: int
) -> list[Patches]:
    """For each mesh and its particles."""
    blanks = [
        Patches(
            np.empty((n := len(particles), 5)), np.empty((n, 3, 2), np.int32), np.empty(n, np.int8),
            np.empty(n, np.int32), np.empty(n), mesh.spacing, 0, 0,
        )
        for mesh, particles in fields
    ]  # fmt: skip
    pieces = [(k, a) for k, blank in enumerate(blanks) for a in range(0, len(blank.work), _PIECE)]

    def job(share: Share) -> tuple[int, int]:
        k, first = pieces[share.rank]
        (mesh, particles), degree, offset = fields[k], sources.cloud.degree, sources.offset
        shape = np.array(mesh.shape)
        return _frame(windows, degree, offset, particles, first, mesh.origin, shape, blanks[k])

    for (k, first), (top, side) in zip(pieces, in_pieces(threads, job, len(pieces)), strict=True):
        blank = blanks[k]
        blank.work[first : first + _PIECE] += blank.work[first - 1] if first else 0
        blanks[k] = blank._replace(top=max(blank.top, top), side=max(blank.side, side))
    return blanks


@kernel
def _cells(centre: Floats, particles: Ints, origin: Floats, scale: float, keys: Ints) -> None:
    for k, a in enumerate(particles):
        key = 0
        for axis in range(3):
            key = (key << 12) + (int((centre[a, axis] - origin[axis]) * scale) & 4095)
        keys[k] = key


@kernel
def _frame(
    windows: Windows, degree: Ints, offset: Ints, particles: Ints, start: int,
    origin: Floats, shape: Ints, out: Patches,
) -> tuple[int, int]:  # fmt: skip
    """Fill one piece, with its work counted from `start`. Return its top degree and longest side.

    A box never leaves the mesh, whose sides are multiples of the steps.
    """
    work, top, side = 0.0, 0, 0
    for k in range(start, min(start + _PIECE, len(particles))):
        a = particles[k]
        points, radius = 1.0, windows.radius[a] / out.spacing
        for axis, step in enumerate((2, 1, LANES)):
            x = (windows.centre[a, axis] - origin[axis]) / out.spacing
            first = min(max(math.ceil(x - radius), 0), shape[axis])
            stop = min(max(math.floor(x + radius) + 1, first), shape[axis])
            first, stop = first // step * step, (stop + step - 1) // step * step
            out.sphere[k, axis], out.box[k, axis, 0], out.box[k, axis, 1] = x, first, stop
            points, side = points * (stop - first), max(side, stop - first)
        out.sphere[k, 3], out.sphere[k, 4] = radius, windows.centre[a, 3]
        out.degree[k], out.offset[k], top = degree[a], offset[a], max(top, degree[a])
        work += (points + 1000) * (degree[a] + 3)
        out.work[k] = work
    return top, max(side, 1)
