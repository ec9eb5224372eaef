"""Which of `Adaptive`'s routes is cheapest, from a fixed sample of the particles.

The costs in `constants` are never timings of the run at hand, so the same input takes the same
route, unless its meshes would take over half the free memory. They set the speed alone: every route
keeps the tolerance.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gvfmm.engine.accuracy.budget import EXPANDED, Budget
from gvfmm.engine.accuracy.constants import Work
from gvfmm.engine.near.thresholds import usual_thresholds
from gvfmm.engine.particles.cloud import Cloud
from gvfmm.engine.particles.hermite import count
from gvfmm.engine.smooth.field import BYTES_PER_POINT
from gvfmm.engine.smooth.frame import choose_axes
from gvfmm.engine.smooth.groups import find_groups
from gvfmm.engine.smooth.levels import Design, Levels, Sources, plan_levels
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel
from gvfmm.machine.memory import free_memory
from gvfmm.machine.threads import Share, in_parallel, side_by_side

_FEWEST_PARTICLES = 800  # for any route but the box
_FEWEST_POINTS, _FEWEST_PRODUCTS = 4e5, 1e4  # of any set of meshes, and for each particle
_NEAR_LEAVES = 3.0  # bohr: about how far apart the particles of near leaves are
_FURTHER_DENSITY = 40  # terms: what it costs a pair to fetch and store the rows of one more
_RATIO = 1.55
_STEP = 1.15  # between the bands that are tried
_AT_ONCE = 11  # bands; with threads to spare, some are tried before they are asked for


class Route(NamedTuple):
    name: str  # "box", "tree" or "meshes"
    work: Work  # as estimated
    sources: Sources | None = None  # these two are for the meshes
    levels: Levels | None = None


class Router:
    """Keeps what the geometry fixes: the sample, the groups, and the axes of the meshes."""

    def __init__(self, cloud: Cloud, threads: int) -> None:
        self.cloud, self.threads, n = cloud, threads, len(cloud.size)
        size = min(round(3 * math.sqrt(n)) + 200, n)
        self.chosen = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
        self.sample, self.each = cloud.take(self.chosen), n / size

    @cached_property
    def group(self) -> Ints:
        return find_groups(self.cloud.geometry)

    @cached_property
    def frame(self) -> tuple[Floats, float]:
        """The axes that suit the largest group, and a band with some tens of points a particle."""
        group = self.group[self.chosen]
        centres = self.sample.geometry[group == np.bincount(group).argmax(), :3]
        axes = choose_axes(centres)
        volume = np.prod(np.ptp(np.einsum("ij,nj->in", axes, centres), axis=1) + 12)
        return axes, min(math.pi * (30 * len(centres) * self.each / volume) ** (1 / 3), 20.0)

    def choose(
        self, density: Floats, weight: Floats, offset: Ints, extra: int, budget: Budget,
        forced: str | None,
    ) -> Route:  # fmt: skip
        """A `forced` route is taken whatever it costs, unless its meshes are out of all measure."""
        n, densities = len(weight), len(density)
        if n < _FEWEST_PARTICLES and not forced:
            return Route("box", Work())
        table = self._table(weight, extra, densities, budget)
        whole, close = self._pairs(table, 0.0, _NEAR_LEAVES**2, densities, self.threads)
        tree = close._replace(tree_particles=n * (1 + densities) / 2, trees=1)
        routes = {"box": Route("box", whole), "tree": Route("tree", tree)}
        if forced in routes:
            return routes[forced]
        best = min(routes.values(), key=lambda route: route.work.nanoseconds())
        to_beat = math.inf if forced else best.work.nanoseconds()
        least = Work(products=_FEWEST_PRODUCTS * n, points=_FEWEST_POINTS).nanoseconds()
        if to_beat < densities * least:
            return best

        sources = Sources(self.cloud, density, offset, extra, self.group)
        budget = budget.portion(EXPANDED)
        cost, band, work = self._best_band(sources, table, budget, to_beat)
        if cost >= to_beat:
            return best
        levels = plan_levels(sources, budget, Design(self.frame[0], band, _RATIO), self.threads)
        # The sample may have missed a few remote particles, which leave the meshes mostly empty.
        if Work(points=densities * levels.points).nanoseconds() > 3 * cost:
            return routes["tree"] if forced else best
        return Route("meshes", work, sources, levels)

    def _best_band(
        self, sources: Sources, table: Floats, budget: Budget, to_beat: float
    ) -> tuple[float, float, Work]:
        """Walk downhill from the first guess. The sample makes the slope rough, so a small rise
        does not end the walk.
        """
        (axes, first), chosen, densities = self.frame, self.chosen, len(sources.density)
        sampled = sources._replace(
            cloud=self.sample, offset=sources.offset[chosen], group=sources.group[chosen]
        )

        def on_meshes(band: float) -> tuple[float, float, Work]:
            levels = plan_levels(sampled, budget, Design(axes, band, _RATIO), 1, self.each)
            rest = self._pairs(table[levels.tight], 2 * levels.widening, 0.0, densities, 1)[1]
            work = rest._replace(
                widened=rest.pairs,
                mesh_particles=densities * len(sources.group),
                products=densities * levels.products,
                points=densities * levels.points,
                meshes=densities * len(levels.meshes),
            )
            needed = BYTES_PER_POINT * levels.points
            crowding = 1 + 1e3 * max(2 * needed / max(free_memory(needed), 1) - 1, 0)
            return work.nanoseconds() * crowding, band, work

        known: dict[int, tuple[float, float, Work]] = {}

        def trial(*steps: int) -> tuple[float, float, Work]:
            """At the first of `steps`. The others are likely to be next."""
            if steps[0] not in known:
                ahead = [k for k in steps if k not in known][: max(self.threads // 2, 1)]
                jobs = [partial(on_meshes, first * _STEP**k) for k in ahead]
                known.update(zip(ahead, side_by_side(self.threads, jobs), strict=True))
            return known[steps[0]]

        best = start = trial(*sorted(range(-_AT_ONCE // 2 + 1, _AT_ONCE // 2 + 1), key=abs))
        for step in (1, -1) if start[0] < 1.5 * to_beat else ():
            k, last = step, start
            while 1e-3 < first * _STEP**k < 100 and last[0] < 1.06 * best[0]:
                last = trial(*range(k, k + _AT_ONCE * step, step))
                k, best = k + step, min(best, last)
        return best

    def _table(self, weight: Floats, extra: int, densities: int, budget: Budget) -> Floats:
        """The rows that `_count_pairs` takes."""
        sample, size = self.sample, len(self.chosen)
        energy, floor, _ = usual_thresholds(budget, self.cloud, weight)
        strength = np.log(np.maximum(weight[self.chosen], floor * sample.size))
        components = count(sample.degree + extra / 2) * math.sqrt(densities)
        label = np.arange(size) >= size - sample.points if self.cloud.points else np.arange(size)
        return np.c_[sample.geometry, strength - math.log(energy) / 2, components, label]

    def _pairs(
        self, rows: Floats, widening: float, least: float, densities: int, threads: int
    ) -> tuple[Work, Work]:
        """The pairs that screening leaves, and those of them that overlap."""
        counts = in_parallel(
            min(threads, len(rows) // 100 + 1), _count_pairs, rows, widening, least
        )
        pairs, terms, close, close_terms = (np.sum(counts, axis=0) * self.each**2).tolist()
        more = _FURTHER_DENSITY * (densities - 1)
        whole = Work(pairs, terms + more * pairs)
        return whole, Work(close, close_terms + more * close, searched=close)


@kernel
def _count_pairs(
    rows: Floats, widening: float, least: float, share: Share
) -> tuple[float, float, float, float]:
    """A row has the centre, 1/p, the strength, the components, and a label.

    Equal labels do not pair.
    """
    pairs = terms = close = close_terms = 0.0
    for a in range(share.rank, len(rows), share.size):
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
