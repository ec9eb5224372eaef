"""Which level of grids each member goes on, and how far its window reaches.

A Gaussian with 1/p = s has the spectrum exp(−y), y = k² s/4. A grid of spacing π/k holds it if its
charge times exp(−y) is negligible, and each member is put on the coarsest grid that holds it. There
it also meets all finer members, however tight: the product of two spectra is band-limited if one
is. The finer ones are carried with s raised by the level's widening, and its own with s lowered by
its narrowing, which saves grid points. The kernel undoes both.

Members that not even the finest grid holds are tight. They join it widened, and the near field
corrects their pairs with each other.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gvfmm.engine.basis import MAX_L
from gvfmm.engine.budget import Budget
from gvfmm.engine.cloud import Cloud, sharpness
from gvfmm.engine.distributions import SLOPE
from gvfmm.engine.hermite import kernel_count
from gvfmm.engine.smooth.layout import (
    CENTRES,
    COLUMNS,
    DEPTH,
    NARROWING,
    WIDEST,
    WINDOWS,
    Mesh,
    lay_out,
    widening_of,
)
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, count_pieces, in_pieces

TIGHT, ABSENT = -1, -2  # in place of a level; an absent member is too faint to matter at all
# Shares of the budget: cut-off tails, the spectra of own members, and those of widened ones.
_TAILS, _OWN, _WIDENED = 0.4, 0.3, 0.3
_NEAR_THRESHOLD = 0.1  # first guess at the mean error of a member, over the most it may have
_MOST_LEVELS = 48


class Sources(NamedTuple):
    cloud: Cloud
    density: Floats
    offset: Ints
    extra: int
    group: Ints  # see `groups`


class Design(NamedTuple):
    axes: Floats
    band: float  # π over the finest spacing
    ratio: float  # of successive spacings


class Windows(NamedTuple):
    """By member."""

    level: Ints
    centre: Floats  # (n, 4): along the axes, and 1/p as it is put on the grid
    radius: Floats


class Levels(NamedTuple):
    axes: Floats
    meshes: list[Mesh]
    windows: Windows
    products: float  # multiplications to put all members on their grids
    widening: float  # of the tight members

    @property
    def tight(self) -> Ints:
        return np.flatnonzero(self.windows.level == TIGHT)

    @property
    def points(self) -> int:
        return sum(mesh.points for mesh in self.meshes)

    @property
    def operations(self) -> int:
        """Spreading and gathering; then four transforms and four transfers on each mesh."""
        sizes = np.array([mesh.points for mesh in self.meshes], float)
        return int(4 * self.products + (sizes * (10 * np.log2(sizes) + 400)).sum())


class _Limits(NamedTuple):
    source: float  # the charge that one member may lose
    target: float
    band: Floats  # by level
    ripple: Floats  # the potential at the band's edge, over the whole potential
    widening: Floats
    boldness: float  # how much more than those charges a spectrum may lose
    signs: float  # `Margins.grid_signs`


def plan_levels(
    sources: Sources, budget: Budget, design: Design, threads: int, stands_for: float = 1.0
) -> Levels:
    """`sources` may be a sample, in which each member stands for several."""
    cloud, n, margins = sources.cloud, len(sources.cloud.size), budget.margins
    bands = design.band / design.ratio ** np.arange(_MOST_LEVELS)
    # No member is made to wait for a grid beyond the one that holds the widest at full strength.
    widest = max(float(cloud.geometry[:, 3].max()), 1e-9)
    depth = math.log(max(budget.survey.total / budget.source, 1 / budget.target, 1e3))
    owned = max(int(np.count_nonzero(bands**2 * widest / 4 > depth)), 1)
    cut = cache(lambda level: _depth(budget, sources.extra, design.ratio, float(bands[level])))
    depths, ripples = np.array([cut(level) for level in range(owned)]).T

    tails = budget.share(_TAILS)
    limits = _Limits(
        margins.grid_sum * tails.source / (n * stands_for), tails.target, bands[:owned].copy(),
        ripples.copy(), widening_of(bands[:owned], depths), 1 / _NEAR_THRESHOLD, margins.grid_signs,
    )  # fmt: skip
    windows = Windows(np.empty(n, np.int8), np.empty((n, 4)), np.empty(n))
    pieces = count_pieces(threads, 4 * n)
    while True:
        bounds = np.full((pieces, int(sources.group.max()) + 1, owned + 1, COLUMNS), -np.inf)

        def job(share: Share, limits: _Limits = limits, bounds: Floats = bounds) -> Floats:
            norms, sums = np.zeros(2 * MAX_L + 1), np.zeros(2)
            _place(sources, design.axes, limits, windows, bounds[share.rank], norms, sums, share)
            return sums

        lost, products = np.sum(in_pieces(threads, job, pieces), axis=0) * stands_for
        excess = lost / budget.share(margins.grid_sum * _OWN).source
        if not excess > 1 or limits.boldness <= _OWN / _TAILS:
            break
        limits = limits._replace(boldness=max(limits.boldness / 1.5 / excess, _OWN / _TAILS))
    meshes = lay_out(bounds.max(0), bands.tolist(), lambda level: cut(level)[0])
    return Levels(design.axes, meshes, windows, products, float(limits.widening[0]))


def _depth(budget: Budget, extra: int, ratio: float, k: float) -> tuple[float, float]:
    """The y at which a pair of widened members is cut, and the level's ripple.

    Beyond the band, a pair interacts by less than exp(−y) sin(kR)/(π y R); aliasing adds as much.
    The whole potential, however smooth, leaks too: its images on one grid beat against the points
    of the next finer one, along six directions, on the way up and on the way down.
    """
    seen, ripple = budget.survey.ripple(k)
    share, ripple = budget.share(budget.margins.grid_sum * _WIDENED / 4), 2 * ripple / math.pi
    needed = max(seen * max(k, 1) ** extra / share.energy, share.largest / share.element) * ripple
    depth, exposed = math.log(max(needed, 1e5)), max(1 / budget.element, seen / budget.energy)
    leak = math.log(max(12 * budget.potential / _WIDENED * exposed, 1))
    damping = 2 * (1 - ratio**-2) + 2 * (1 - 1 / ratio) ** 2
    return max(depth - math.log(depth), leak / damping), ripple / budget.potential


@inner
def _magnitudes(
    sources: Sources, a: int, norms: Floats, charge: float, k: float, widened: float
) -> tuple[float, float]:
    """Of a member's density and of its largest product, for a potential that varies as exp(kx).

    `widened` is the part of its 1/p on the grid that is not its own. In the tail of such a window
    the product's polynomial still counts over its own width, by the moments of a Gaussian.
    """
    degree, bulk, source, target = sources.cloud.degree[a], sources.cloud.bulk[a], 0.0, charge
    arm = k * k * sources.cloud.geometry[a, 3] / SLOPE**2 + max(degree * bulk - 1, 0) * widened / 2
    growth = 1 + bulk * max(math.sqrt(arm) - 1, 0)
    for n in range(degree, -1, -1):
        source = source * k + norms[n]
        target *= growth if n else 1.0
    return source * (max(k, 1.0) if sources.extra else 1.0), target


@kernel
def _place(
    sources: Sources,
    axes: Floats,
    limits: _Limits,
    out: Windows,
    bounds: Floats,
    norms: Floats,
    sums: Floats,
    share: Share,
) -> None:
    """`sums` takes the charge that the own members' spectra lose, and the multiplications."""
    cloud, density, offset, _, group = sources
    n = len(cloud.size)
    for a in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
        inverse = cloud.geometry[a, 3]
        charge = cloud.size[a] / sharpness(inverse)
        for degree in range(cloud.degree[a] + 1):
            largest = 0.0
            for d in range(len(density)):
                square = 0.0
                for t in range(kernel_count(degree - 1), kernel_count(degree)):
                    square += density[d, offset[a] + t] ** 2
                largest = max(largest, square)
            norms[degree] = math.sqrt(largest) / (limits.signs if degree else 1.0)

        level, lost = TIGHT, 0.0
        for trial, k in enumerate(limits.band):
            y, taken = k * k * inverse / 4, k * k * NARROWING * limits.widening[trial] / 4
            if y < taken + 1:
                break
            # Beyond the band it meets the ripple. Its aliases meet the whole potential, and are
            # worst at a wave number that rises as it is narrowed.
            inside = max(2 * taken / y, 1.0)
            alias = 2 * (y - taken) * inside
            part = limits.ripple[trial] / y * math.exp(-y) + 3 * math.exp(-alias)
            source, target = _magnitudes(sources, a, norms, charge, k * inside, 0.0)
            if (
                source * part > limits.boldness * limits.source
                or target * part > limits.target * _OWN / _TAILS
            ):
                break
            level, lost = trial, source * part

        # A window of ξ widths leaves out about 2 exp(−ξ²), and a derivative brings down 2ξ/width.
        change = limits.widening[0] if level == TIGHT else -NARROWING * limits.widening[level]
        width = math.sqrt(inverse + change)
        xi2, widened = 9.0, max(change, 0.0) / (inverse + change)
        for _ in range(2 if cloud.degree[a] + sources.extra else 1):
            slope = 2 * math.sqrt(xi2 + 2) / width
            source, target = _magnitudes(sources, a, norms, charge, slope, widened)
            excess = max(source / limits.source, target / limits.target, 1e-300)
            xi2 = max(math.log(2 * excess), 2.0)
        radius = math.sqrt(xi2) * width
        out.level[a], out.radius[a], out.centre[a, 3] = level, radius, width * width
        if excess < 1 and level != TIGHT:  # a tight one may be faint only once it is widened
            out.level[a] = ABSENT
            continue
        row = bounds[group[a], level + 1]
        for k in range(3):
            x = 0.0
            for j in range(3):
                x += axes[k, j] * cloud.geometry[a, j]
            out.centre[a, k] = x
            for side, value in ((k, x), (3 + k, -x)):
                row[CENTRES + side] = max(row[CENTRES + side], value)
                row[WINDOWS + side] = max(row[WINDOWS + side], value + radius)
        row[WIDEST], row[DEPTH] = max(row[WIDEST], inverse), max(row[DEPTH], xi2)
        points = 2 * radius * limits.band[max(level, 0)] / math.pi
        sums[0] += lost
        sums[1] += 0.7 * (points + 2) * points * (points + LANES) * (cloud.degree[a] + 1.5)
