"""The boxes of mesh points that hold the particles of each level.

A level's kernel has a short range, so groups that lie farther apart than that get a box each. The
range grows with the spacing, and the boxes merge from level to level, until one is left at the top.
So a stray molecule costs a few small boxes, however far away it is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES

NARROWING = 0.7  # of the widening; more would keep too many weak particles on finer meshes
OWN, FINER = 0, 1  # a mesh's two fields: its level's particles, and all finer ones widened


class Mesh(NamedTuple):
    """One box of one level."""

    level: int
    groups: Ints  # whose particles it holds
    fields: tuple[int, ...]  # those of OWN and FINER that have any
    spacing: float
    widening: float  # added to 1/p of the particles of finer levels
    above: float  # the next level's widening; 0 at the top
    reach: float  # the top level's kernel is 1/r up to here; 0 on the others
    origin: Floats
    shape: tuple[int, int, int]

    @property
    def narrowing(self) -> float:
        """Taken from 1/p of its own particles."""
        return NARROWING * self.widening

    @property
    def points(self) -> int:
        return math.prod(self.shape)


class Bounds(NamedTuple):
    """On the particles of each group: first its tight ones, then those of each level.

    Every entry is a maximum, which is −∞ where there is no particle. So a box is kept as six
    numbers: its upper corner, and its lower one negated.
    """

    centres: Floats  # (groups, levels + 1, 6)
    windows: Floats  # the same shape
    widest: Floats  # (groups, levels + 1): 1/p
    depth: Floats  # the same shape: a window's radius² over its width²

    @classmethod
    def of_nothing(cls, groups: int, rows: int) -> "Bounds":
        return cls(*np.full((2, groups, rows, 6), -np.inf), *np.full((2, groups, rows), -np.inf))

    @classmethod
    def around(cls, several: list["Bounds"]) -> "Bounds":
        return cls._make(np.max(field, axis=0) for field in zip(*several, strict=True))


@inner
def enclose(
    bounds: Bounds,
    group: int,
    row: int,
    centre: Floats,
    radius: float,
    inverse: float,
    depth: float,
) -> None:
    """Extend `bounds` to one more particle, whose 1/p is `inverse`."""
    centres, windows = bounds.centres[group, row], bounds.windows[group, row]
    for k in range(3):
        for side, value in ((k, centre[k]), (3 + k, -centre[k])):
            centres[side] = max(centres[side], value)
            windows[side] = max(windows[side], value + radius)
    bounds.widest[group, row] = max(bounds.widest[group, row], inverse)
    bounds.depth[group, row] = max(bounds.depth[group, row], depth)


def widening_of(band: Any, depth: Any) -> Any:
    """The 1/p at which the product of two spectra has fallen to exp(−depth) at the band's edge."""
    return 2 * depth / band**2


def lay_out(bounds: Bounds, bands: list[float], depth_of: Callable[[int], float]) -> list[Mesh]:
    """Meshes for the levels with particles, and for as many more as make the top one cheaper.

    The result is in the order of the levels.
    """
    filled = bounds.widest > -np.inf
    if not filled.any():
        return []
    last = max(int(np.flatnonzero(filled.any(0))[-1]) - 1, 0)
    centres, depths = bounds.centres, np.maximum(bounds.depth[..., None], 0)
    radii = np.maximum(bounds.windows - np.where(filled[..., None], centres, 0), 0)
    meshes: list[Mesh] = []
    best, least, spent, linked = meshes, math.inf, 0.0, np.eye(len(filled), dtype=bool)
    for level, band in enumerate(bands[:-1]):
        rows = slice(level + 2)
        if not len(present := np.flatnonzero(filled[:, rows].any(1))):
            continue
        below, widening, above = (
            widening_of(bands[k], depth_of(k)) for k in (max(level - 1, 0), level, level + 1)
        )
        # Radii add in squares, and the windows at the edge are the ones that count.
        growth = depths[:, rows] * (widening + NARROWING * below)
        growth[:, level + 1 :] = 0
        corners = (centres[:, rows] + np.sqrt(radii[:, rows] ** 2 + growth)).max(1)
        spans, widest = centres[:, rows].max(1), 2 * bounds.widest[:, rows].max()
        has = np.c_[filled[:, level + 1 : level + 2].any(1), filled[:, : level + 1].any(1)]
        contents = _Contents(level, math.pi / band, widening, has, spans, corners)
        decay = depth_of(level + 1) + math.log(depth_of(level + 1))
        if level >= last:
            fringe, extent = math.sqrt(decay * (widest + 2 * widening)), contents.extent(present)
            reach = float(np.linalg.norm(extent)) + fringe
            points = np.prod((extent + reach + fringe) / contents.spacing)
            if (cost := spent + points * (1 + (level == last))) >= least:
                break
            best, least = [*meshes, contents.mesh(present, reach + fringe, 0.0, reach)], cost
        kernel_range = math.sqrt(decay * (widest + 2 * above))
        for groups in _link(linked, spans, present, kernel_range):
            meshes.append(contents.mesh(groups, kernel_range, above, 0.0))
            spent += meshes[-1].points * (3 if level <= last else 1.5)
    return best


class _Contents(NamedTuple):
    """Of one level, with all the finer ones. The arrays are by group."""

    level: int
    spacing: float
    widening: float
    has: Ints  # particles for each field
    spans: Floats  # the corners of their centres
    corners: Floats  # and of their windows

    def extent(self, groups: Ints) -> Floats:
        return self.spans[groups].max(0).reshape(2, 3).sum(0)

    def mesh(self, groups: Ints, margin: float, above: float, reach: float) -> Mesh:
        """It holds the windows, and keeps the periodic images of the centres `margin` away."""
        high, low = self.corners[groups].max(0).reshape(2, 3)
        shape = _fast_shape(np.maximum(self.extent(groups) + margin, high + low) / self.spacing + 1)
        origin = (high - low - (np.array(shape) - 1) * self.spacing) / 2
        fields = tuple(np.flatnonzero(self.has[groups].any(0)).tolist())
        return Mesh(
            self.level, groups, fields, self.spacing, self.widening, above, reach, origin, shape
        )


def _link(linked: Ints, spans: Floats, present: Ints, distance: float) -> list[Ints]:
    """Add to `linked` the groups that are within `distance`, and return the sets that it joins."""
    if len(present) == 1:
        return [present]
    high, low, among = spans[present, :3], -spans[present, 3:], np.ix_(present, present)
    gaps = np.maximum(np.maximum(low[:, None] - high, low - high[:, None]), 0)
    joined = linked[among] | (np.linalg.norm(gaps, axis=2) < distance)
    linked[among] = joined = np.linalg.matrix_power(joined, len(present))
    return [present[joined[first]] for first in np.unique(joined.argmax(1))]


def _fast_shape(least: Floats) -> tuple[int, int, int]:
    """Sizes that transform fast and suit the vector loops. No row is a multiple of 512 bytes."""
    x, y, z = (math.ceil(min(size, 1e9)) for size in least)
    vectors = next_fast_len(-(-z // (2 * LANES)), True)
    vectors += vectors * 2 * LANES % 64 == 0 and vectors <= 24
    return 4 * next_fast_len(-(-x // 4)), 4 * next_fast_len(-(-y // 4)), 2 * LANES * vectors
