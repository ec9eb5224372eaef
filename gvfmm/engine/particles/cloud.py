"""What interacts: distributions and points, with no more word of the basis they came from.

Both are called particles, as in any fast multipole method, and a cloud is a set of them.
Hermite densities and potentials are arrays (densities, components) with one row of components for
each particle. A point is a distribution of class 0, with 1/p = 0 unless it has a width.
"""

from typing import Any, NamedTuple

import numpy as np

from gvfmm.engine.particles.distributions import Distributions
from gvfmm.engine.particles.hermite import count
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.passes import zeros
from gvfmm.machine.threads import Share, in_parallel

# A weight holds a factor max(1, p^¼). A point's is taken to be this, as for p near 1e6.
SHARPEST = 30.0
NO_SIZE = 1e-150  # of a particle whose potential is not wanted


class Cloud(NamedTuple):
    geometry: Floats  # (n, 4): centre and 1/p
    degree: Ints
    size: Floats
    one_centre: Floats
    points: int  # the last particles. If there are any, only their pairs with the others count

    @classmethod
    def of(cls, found: Distributions) -> "Cloud":
        return cls(found.geometry, found.degree, found.size, found.one_centre, 0)

    def with_points(self, points: Floats, charged: bool) -> "Cloud":
        """Charged points act on the distributions; others feel them. They have rows as here."""
        n, m = len(self.size), len(points)
        sizes = (
            (self.size, np.full(m, NO_SIZE))
            if charged
            else (np.full(n, NO_SIZE), 1 / charge_over_size(points))
        )
        degree, one_centre = np.pad(self.degree, (0, m)), np.pad(self.one_centre, (0, m))
        return Cloud(
            np.vstack([self.geometry, points]), degree, np.concatenate(sizes), one_centre, m
        )

    def take(self, particles: Ints) -> "Cloud":
        """`particles` are in rising order."""
        columns: list[Any] = [np.take(column, particles, axis=0) for column in self[:4]]
        points = len(particles) - np.searchsorted(particles, len(self.size) - self.points)
        return Cloud._make([*columns, int(points)])

    def kinds(self) -> Ints:
        """The classes, but with points as one of their own below the others."""
        if not self.points:
            return self.degree
        return self.degree + (np.arange(len(self.size)) < len(self.size) - self.points)

    def charge(self) -> Floats:
        """The sizes as they are seen from afar."""
        return self.size * charge_over_size(self.geometry)


class Charges(NamedTuple):
    """Particles in the order of a tree. A last row, with no density, pads vectors."""

    geometry: Floats  # (n + 1, 4)
    degree: Ints  # (n)
    offset: Ints  # (n + 2)


def charge_over_size(geometry: Floats) -> Floats:
    """Charge over size, for particles with these rows."""
    return np.clip(np.sqrt(np.sqrt(geometry[:, 3])), 1 / SHARPEST, 1.0)


@inner
def size_over_charge(inverse: float) -> float:
    """Size over charge, for a particle with this 1/p."""
    return 1 / min(max(np.sqrt(np.sqrt(inverse)), 1 / SHARPEST), 1.0)


def row_offsets(degree: Ints, extra: int) -> Ints:
    """(n + 2): first component of each row, and of a last one that is as long as any.

    Rows are padded to fours, and hold `extra` degrees more for the potentials of a gradient.
    """
    padded = (count(np.arange(degree.max(initial=0) + 1) + extra) + 3) // 4 * 4
    offset = starts(padded[np.append(degree, -1)])
    if offset[-1] >= 2**31:
        raise MemoryError(f"{offset[-1]:,} Hermite components are more than gvfmm can index")
    return offset.astype(np.int32)


def arrange(cloud: Cloud, order: Ints, extra: int) -> Charges:
    geometry = aligned_zeros(len(order) + 1, 4)
    np.take(cloud.geometry, order, axis=0, out=geometry[:-1], mode="clip")
    geometry[-1] = np.abs(geometry[:, 0]).max() + 100.0, 0.0, 0.0, 1.0
    degree = cloud.degree[order]
    return Charges(geometry, degree, row_offsets(degree, extra))


def gather_rows(rows: Floats, first: Ints, offset: Ints, threads: int) -> Floats:
    """An array laid out by `offset`, whose row k is the one of `rows` that starts at first[k]."""
    out = zeros(threads, len(rows), offset[-1])
    in_parallel(threads, _move, rows, first, out, offset, False)
    return out


def scatter_rows(rows: Floats, first: Ints, gathered: Floats, offset: Ints, threads: int) -> None:
    """Add to `rows` where `gather_rows` would read them."""
    in_parallel(threads, _move, rows, first, gathered, offset, True)


@kernel
def _move(
    rows: Floats, first: Ints, gathered: Floats, offset: Ints, back: bool, share: Share
) -> None:
    n = len(first)
    for d in range(len(rows)):
        for k in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
            for t in range(offset[k + 1] - offset[k]):
                here, there = np.uint64(offset[k] + t), np.uint64(first[k] + t)
                if back:
                    rows[d, there] += gathered[d, here]
                else:
                    gathered[d, here] = rows[d, there]
