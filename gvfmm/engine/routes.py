"""Which of `Adaptive`'s routes is cheapest, from a fixed sample of the members.

Costs are in nanoseconds on one core of a Zen 3, fitted to sheets, chains, clusters and drugs in
bases from minimal to augmented triple zeta. They are constants, never timings, so that the same
input takes the same route, unless its grids would take over half the free memory. They set the
speed alone: every route keeps the tolerance.
"""

import math

import numpy as np

from gvfmm.engine.budget import EXPANDED, Budget
from gvfmm.engine.hermite import count
from gvfmm.engine.near.thresholds import usual_thresholds
from gvfmm.engine.smooth.field import BYTES_PER_POINT
from gvfmm.engine.smooth.frame import choose_axes
from gvfmm.engine.smooth.levels import Design, Levels, Sources, plan_levels
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import kernel
from gvfmm.machine.memory import free_memory

_PAIR, _TERM = 8.0, 0.17  # a pair in one box, and each product of two Hermite components
_SEARCH = 9.0  # more for a pair that has to be found
_WIDENED = 6.0  # and for its widened twin
_TREE_MEMBER, _TREE = 3500.0, 4e6
_GRID_MEMBER, _PRODUCT, _POINT, _LEVEL = 600.0, 0.2, 70.0, 1.5e6
_FEWEST_POINTS, _FEWEST_PRODUCTS = 4e5, 1e4  # of any chain of grids, and for each member
_NEAR_LEAVES = 3.0  # bohr: about how far apart the members of near leaves are
_RATIO = 1.55
_STEP = 1.15  # between the bands that are tried


def choose_route(
    sources: Sources, weight: Floats, budget: Budget, route: str | None, threads: int
) -> tuple[str, Levels | None]:
    """The route, and for the grids their levels. A given `route` leaves only those open."""
    cloud, n, densities = sources.cloud, len(weight), len(sources.density)
    if route in ("box", "tree") or (not route and n < 800):
        return route or "box", None
    size = min(round(3 * math.sqrt(n)) + 200, n)
    chosen = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
    sample, each = cloud.take(chosen), n / size
    energy, floor, _ = usual_thresholds(budget, weight, cloud.size)
    strength = np.log(np.maximum(weight[chosen], floor * sample.size)) - math.log(energy) / 2
    components = count(sample.degree + sources.extra / 2) * math.sqrt(densities * _TERM)
    label = np.arange(size) >= size - sample.points if cloud.points else np.arange(size)
    table = np.c_[sample.geometry, strength, components, label]

    def near(rows: Floats, widening: float, least: float, extra: float) -> tuple[float, float]:
        pairs, terms, close, close_terms = np.array(_count_pairs(rows, widening, least)) * each**2
        return _PAIR * pairs + terms, (_PAIR + _SEARCH + extra) * close + close_terms

    costs = {}
    if not route:
        costs["box"], penetration = near(table, 0.0, _NEAR_LEAVES**2, 0.0)
        costs["tree"] = penetration + _TREE + _TREE_MEMBER * n * (1 + densities) / 2
        least = _POINT * _FEWEST_POINTS + _PRODUCT * _FEWEST_PRODUCTS * n
        if min(costs.values()) < densities * least:
            return min(costs, key=costs.__getitem__), None

    axes, room = choose_axes(sample.geometry[:, :3]), max(free_memory(), 1)
    sampled = Sources(sample, sources.density, sources.offset[chosen], sources.extra)

    def on_grids(band: float) -> float:
        levels = plan_levels(sampled, budget.share(EXPANDED), Design(axes, band, _RATIO), 1, each)
        if not levels.chain:
            return 0.0
        smooth = _PRODUCT * levels.products + _POINT * levels.points + _LEVEL * len(levels.chain)
        rest = near(table[levels.tight], 2 * levels.chain[0].widening, 0.0, _WIDENED)[1]
        crowding = 1 + 1e3 * max(2 * BYTES_PER_POINT * levels.points / room - 1, 0)
        return rest + densities * (smooth + _GRID_MEMBER * n) * crowding

    # Start from some tens of grid points for each member, and walk downhill. The sample makes the
    # slope rough, so a small rise does not end the walk.
    volume = np.prod(np.ptp(np.einsum("ij,nj->in", axes, sample.geometry[:, :3]), axis=1) + 12)
    first = min(math.pi * (30 * n / volume) ** (1 / 3), 20.0)
    tried = {first: on_grids(first)}
    hopeful = tried[first] < 1.5 * min(costs.values(), default=np.inf)
    for step in (_STEP, 1 / _STEP) if hopeful else ():
        band = first
        while 1e-3 < band * step < 100 and tried[band] < 1.06 * min(tried.values()):
            band *= step
            tried[band] = on_grids(band)
    band = min(tried, key=tried.__getitem__)
    costs["grids"] = tried[band]
    route = min(costs, key=costs.__getitem__)
    if route != "grids":
        return route, None
    levels = plan_levels(sources, budget.share(EXPANDED), Design(axes, band, _RATIO), threads)
    # The sample may have missed a few remote members, which leave the grids mostly empty.
    return (
        ("tree", None) if densities * _POINT * levels.points > 3 * costs[route] else (route, levels)
    )


@kernel
def _count_pairs(rows: Floats, widening: float, least: float) -> tuple[float, float, float, float]:
    """The pairs that screening leaves and their terms; then those of them that overlap.

    A row has the centre, 1/p, the strength, the components, and a label. Equal labels do not pair.
    """
    pairs = terms = close = close_terms = 0.0
    for a in range(len(rows)):
        for b in range(a):
            strength = rows[a, 4] + rows[b, 4]
            counted = 1.0 * ((strength > 0) & (rows[a, 6] != rows[b, 6]))
            r2 = 0.0
            for k in range(3):
                r2 += (rows[a, k] - rows[b, k]) ** 2
            overlap = counted * (r2 < max(strength * (rows[a, 3] + rows[b, 3] + widening), least))
            pairs, terms = pairs + counted, terms + counted * rows[a, 5] * rows[b, 5]
            close, close_terms = close + overlap, close_terms + overlap * rows[a, 5] * rows[b, 5]
    return pairs, terms, close, close_terms
