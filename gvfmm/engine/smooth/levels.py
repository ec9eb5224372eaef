"""Which grid each member goes on, how far its window reaches, and how large the grids are.

A Gaussian with 1/p = s has the spectrum exp(−y), y = k² s/4. A grid of spacing π/k holds it if its
charge times exp(−y) is negligible, and each member is put on the coarsest grid that holds it. There
it also meets all finer members, however tight: the product of two spectra is band-limited if one
is. The finer ones are carried with s raised by the level's widening, and its own with s lowered by
its narrowing, which saves grid points. The kernel undoes both.

Members that not even the finest grid holds are tight. They join it widened, and the near field
corrects their pairs with each other.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from gvfmm.engine.basis import MAX_L
from gvfmm.engine.budget import Budget
from gvfmm.engine.cloud import Cloud, sharpness
from gvfmm.engine.distributions import SLOPE
from gvfmm.engine.hermite import kernel_count
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, on_threads

TIGHT, ABSENT = -1, -2  # in place of a level; an absent member is too faint to matter at all
# Shares of the budget: cut-off tails, the spectra of own members, and those of widened ones.
_TAILS, _OWN, _WIDENED = 0.4, 0.3, 0.3
# The bounds on what one member loses are nearly met. Their sums over the density are not, even if
# all charges have one sign: most windows are rounded outwards, and V is far under its peak. These
# factors leave such sums at a fifth of the tolerance or less.
_SUMMED = 6.0
_SCATTERED = 30.0  # more for the components past the charge, whose losses have either sign
_NEAR_THRESHOLD = 0.1  # first guess at the mean error of a member, over the most it may have
_MOST_LEVELS = 48
_NARROWING = 0.7  # of the widening; more would keep too many faint members on finer grids


class Sources(NamedTuple):
    cloud: Cloud
    density: Floats
    offset: Ints
    extra: int


class Design(NamedTuple):
    axes: Floats
    band: float  # π over the finest spacing
    ratio: float  # of successive spacings


class Level(NamedTuple):
    spacing: float
    widening: float  # added to 1/p of the members of finer levels
    origin: Floats
    shape: tuple[int, int, int]
    reach: float  # the top level's kernel is 1/r up to here; 0 on the others

    @property
    def narrowing(self) -> float:
        """Taken from 1/p of its own members."""
        return _NARROWING * self.widening


class Windows(NamedTuple):
    """By member."""

    level: Ints
    centre: Floats  # (n, 4): along the axes, and 1/p as it is put on the grid
    radius: Floats


class Levels(NamedTuple):
    axes: Floats
    chain: list[Level]
    windows: Windows
    products: float  # multiplications to put all members on their grids

    @property
    def tight(self) -> Ints:
        return np.flatnonzero(self.windows.level == TIGHT)

    @property
    def points(self) -> int:
        return sum(math.prod(level.shape) for level in self.chain)

    @property
    def operations(self) -> int:
        """Spreading and gathering; then four transforms and four transfers on each level."""
        sizes = np.array([max(math.prod(level.shape), 1) for level in self.chain], float)
        return int(4 * self.products + (sizes * (10 * np.log2(sizes) + 400)).sum())


class _Limits(NamedTuple):
    source: float  # the charge that one member may lose
    target: float
    band: Floats  # by level
    ripple: Floats  # the potential at the band's edge, over the whole potential
    widening: Floats
    boldness: float  # how much more than those charges a spectrum may lose


def plan_levels(
    sources: Sources, budget: Budget, design: Design, threads: int, stands_for: float = 1.0
) -> Levels:
    """`sources` may be a sample, in which each member stands for several."""
    cloud, n = sources.cloud, len(sources.cloud.size)
    bands = design.band / design.ratio ** np.arange(_MOST_LEVELS)
    # No member is made to wait for a grid beyond the one that holds the widest at full strength.
    widest = max(float(cloud.geometry[:, 3].max()), 1e-9)
    depth = math.log(max(budget.survey.total / budget.source, 1 / budget.target, 1e3))
    owned = max(int(np.count_nonzero(bands**2 * widest / 4 > depth)), 1)
    depth_at = partial(_depth, budget, sources.extra, design.ratio)
    depths, ripples = np.array([depth_at(k) for k in bands[:owned]]).T

    tails = budget.share(_TAILS)
    limits = _Limits(
        _SUMMED * tails.source / (n * stands_for), tails.target, bands[:owned].copy(),
        ripples.copy(), 2 * depths / bands[:owned] ** 2, 1 / _NEAR_THRESHOLD,
    )  # fmt: skip
    windows = Windows(np.empty(n, np.int8), np.empty((n, 4)), np.empty(n))
    while True:
        bounds = np.full((threads, owned + 1, 14), -np.inf)

        def job(share: Share, limits: _Limits = limits, bounds: Floats = bounds) -> Floats:
            norms, sums = np.zeros(2 * MAX_L + 1), np.zeros(2)
            _place(sources, design.axes, limits, windows, bounds[share.rank], norms, sums, share)
            return sums

        lost, products = np.sum(on_threads(threads, job), axis=0) * stands_for
        excess = lost / budget.share(_SUMMED * _OWN).source
        if not excess > 1 or limits.boldness <= _OWN / _TAILS:
            break
        limits = limits._replace(boldness=max(limits.boldness / 1.5 / excess, _OWN / _TAILS))
    chain = _chain(bounds.max(0), bands, depths.tolist(), depth_at)
    return Levels(design.axes, chain, windows, products)


def _depth(budget: Budget, extra: int, ratio: float, k: float) -> tuple[float, float]:
    """The y at which a pair of widened members is cut, and the level's ripple.

    Beyond the band, a pair interacts by less than exp(−y) sin(kR)/(π y R); aliasing adds as much.
    The whole potential, however smooth, leaks too: its images on one grid beat against the points
    of the next finer one, along six directions, on the way up and on the way down.
    """
    seen, ripple = budget.survey.ripple(k)
    share, ripple = budget.share(_SUMMED * _WIDENED / 4), 2 * ripple / math.pi
    needed = max(seen * max(k, 1) ** extra / share.energy, share.largest / share.element) * ripple
    depth, exposed = math.log(max(needed, 1e5)), max(1 / budget.element, seen / budget.energy)
    leak = math.log(max(12 * budget.potential / _WIDENED * exposed, 1))
    damping = 2 * (1 - ratio**-2) + 2 * (1 - 1 / ratio) ** 2
    return max(depth - math.log(depth), leak / damping), ripple / budget.potential


def _chain(
    bounds: Floats,
    bands: Floats,
    depths: list[float],
    depth_at: Callable[[float], tuple[float, float]],
) -> list[Level]:
    """Boxes for the levels with members, and for as many more as make the top one cheaper.

    A row of `bounds` has, for the tight members and then each level's: the upper and the negated
    lower corner of their centres, the same of their windows, the largest 1/p, and the largest
    (radius² / (1/p)).
    """
    present = np.flatnonzero(bounds[:, 12] > -np.inf)
    if not len(present):
        return []
    last = max(int(present[-1]) - 1, 0)
    chain: list[Level] = []
    best, least, spent = chain, math.inf, 0.0
    for index, k in enumerate(bands[:-1].tolist()):
        if index + 1 == len(depths):
            depths.append(depth_at(bands[index + 1])[0])
        below, widening, above = (
            2 * depths[i] / bands[i] ** 2 for i in (max(index - 1, 0), index, index + 1)
        )
        rows = bounds[present[present <= index + 1]]
        if not len(rows):  # nothing is this fine, and its widening is never used
            chain.append(Level(math.pi / k, widening, np.zeros(3), (0, 0, 0), 0.0))
            continue
        finer = (present[present <= index + 1] <= index)[:, None]
        # Radii add in squares, and the windows at the edge are the ones that count.
        growth = finer * rows[:, 13:] * (widening + _NARROWING * below)
        corners = rows[:, :6] + np.sqrt(np.maximum(rows[:, 6:12] - rows[:, :6], 0) ** 2 + growth)
        high, low = corners.max(0).reshape(2, 3)
        extent, widest = rows[:, :6].max(0).reshape(2, 3).sum(0), 2 * rows[:, 12].max()
        spacing, decay = math.pi / k, depths[index + 1] + math.log(depths[index + 1])

        def box(period: Floats, reach: float) -> Level:
            shape = _fast_shape(np.maximum(period, high + low) / spacing + 1)  # noqa: B023
            origin = (high - low - (np.array(shape) - 1) * spacing) / 2  # noqa: B023
            return Level(spacing, widening, origin, shape, reach)  # noqa: B023

        if index >= last:
            fringe = math.sqrt(decay * (widest + 2 * widening))
            reach = float(np.linalg.norm(extent)) + fringe
            cost = spent + np.prod((extent + reach + fringe) / spacing) * (1 + (index == last))
            if cost >= least:
                break
            best, least = [*chain, box(extent + reach + fringe, reach)], cost
        chain.append(box(extent + math.sqrt(decay * (widest + 2 * above)), 0.0))
        spent += math.prod(chain[-1].shape) * (3 if index <= last else 1.5)
    return best


def _fast_shape(least: Floats) -> tuple[int, int, int]:
    """Sizes that transform fast and suit the vector loops. No row is a multiple of 512 bytes."""
    x, y, z = (math.ceil(min(size, 1e9)) for size in least)
    vectors = next_fast_len(-(-z // (2 * LANES)), True)
    vectors += vectors * 2 * LANES % 64 == 0 and vectors <= 24
    return 4 * next_fast_len(-(-x // 4)), 4 * next_fast_len(-(-y // 4)), 2 * LANES * vectors


@inner
def _magnitudes(
    sources: Sources, a: int, norms: Floats, charge: float, k: float
) -> tuple[float, float]:
    """Of a member's density and of its largest product, for a potential that varies as exp(kx)."""
    degree, source, target = sources.cloud.degree[a], 0.0, charge
    growth = 1 + sources.cloud.bulk[a] * max(
        k * math.sqrt(sources.cloud.geometry[a, 3]) / SLOPE - 1, 0
    )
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
    cloud, density, offset, _ = sources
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
            norms[degree] = math.sqrt(largest) / (_SCATTERED if degree else 1.0)

        level, lost = TIGHT, 0.0
        for trial, k in enumerate(limits.band):
            y, taken = k * k * inverse / 4, k * k * _NARROWING * limits.widening[trial] / 4
            if y < taken + 1:
                break
            # Beyond the band it meets the ripple. Its aliases meet the whole potential, and are
            # worst at a wave number that rises as it is narrowed.
            inside = max(2 * taken / y, 1.0)
            alias = 2 * (y - taken) * inside
            part = limits.ripple[trial] / y * math.exp(-y) + 3 * math.exp(-alias)
            source, target = _magnitudes(sources, a, norms, charge, k * inside)
            if (
                source * part > limits.boldness * limits.source
                or target * part > limits.target * _OWN / _TAILS
            ):
                break
            level, lost = trial, source * part

        # A window of ξ widths leaves out about 2 exp(−ξ²), and a derivative brings down 2ξ/width.
        change = limits.widening[0] if level == TIGHT else -_NARROWING * limits.widening[level]
        width = math.sqrt(inverse + change)
        xi2 = 9.0
        for _ in range(2 if cloud.degree[a] + sources.extra else 1):
            source, target = _magnitudes(sources, a, norms, charge, 2 * math.sqrt(xi2 + 2) / width)
            excess = max(source / limits.source, target / limits.target, 1e-300)
            xi2 = max(math.log(2 * excess), 2.0)
        radius = math.sqrt(xi2) * width
        out.level[a], out.radius[a], out.centre[a, 3] = level, radius, width * width
        if excess < 1 and level != TIGHT:  # a tight one may be faint only once it is widened
            out.level[a] = ABSENT
            continue
        for k in range(3):
            x = 0.0
            for j in range(3):
                x += axes[k, j] * cloud.geometry[a, j]
            out.centre[a, k] = x
            for column, value in ((k, x), (3 + k, -x), (6 + k, x + radius), (9 + k, radius - x)):
                bounds[level + 1, column] = max(bounds[level + 1, column], value)
        bounds[level + 1, 12] = max(bounds[level + 1, 12], inverse)
        bounds[level + 1, 13] = max(bounds[level + 1, 13], xi2)
        side = 2 * radius * limits.band[max(level, 0)] / math.pi
        sums[0] += lost
        sums[1] += 0.7 * (side + 2) * side * (side + LANES) * (cloud.degree[a] + 1.5)
