"""Which level of the meshes each particle goes on, and the window in which it is spread there.

The levels are ever coarser meshes. Each particle is put on the coarsest one that holds its
spectrum. There it meets the level's other particles, and also all finer ones, however tight: the
product of two spectra is band-limited if one of them is. The finer particles are carried with their
1/p raised by the level's *widening*. The level's own are spread with 1/p lowered by its
*narrowing*, which saves mesh points. The kernel of `convolution` undoes both.

Particles that not even the finest mesh holds are *tight*. They join it widened, and the near field
corrects their pairs with each other. `errors` derives the rules, and `layout` places the meshes.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gvfmm.engine.accuracy.budget import Budget
from gvfmm.engine.particles.basis import MAX_L
from gvfmm.engine.particles.cloud import Cloud
from gvfmm.engine.particles.hermite import kernel_count
from gvfmm.engine.smooth.errors import (
    TIGHT,
    Allowed,
    Bands,
    coarsest_level,
    depth_and_edge,
    window_depth,
)
from gvfmm.engine.smooth.layout import NARROWING, Bounds, Mesh, enclose, lay_out, widening_of
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, count_pieces, in_pieces

ABSENT = -2  # in place of a level, for a particle that is too weak to matter at all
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
    """By particle."""

    level: Ints
    centre: Floats  # (n, 4): along the axes, and 1/p as it is put on the mesh
    radius: Floats


class Levels(NamedTuple):
    axes: Floats
    meshes: list[Mesh]
    windows: Windows
    products: float  # multiplications to put all particles on their meshes
    widening: float  # of the tight particles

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


class _Placed(NamedTuple):
    """What one piece of the particles adds up to."""

    bounds: Bounds
    lost: float  # the charge that their spectra lose
    products: float


def plan_levels(
    sources: Sources, budget: Budget, design: Design, threads: int, stands_for: float = 1.0
) -> Levels:
    """`sources` may be a sample, in which each particle stands for several."""
    cloud, n = sources.cloud, len(sources.cloud.size)
    every = design.band / design.ratio ** np.arange(_MOST_LEVELS)
    # No particle is made to wait for a mesh beyond the one that holds the widest at full strength.
    widest = max(float(cloud.geometry[:, 3].max()), 1e-9)
    depth = math.log(max(budget.survey.total / budget.source, 1 / budget.target, 1e3))
    owned = max(int(np.count_nonzero(every**2 * widest / 4 > depth)), 1)
    of_level = cache(lambda k: depth_and_edge(budget, sources.extra, design.ratio, float(every[k])))
    depths, edges = np.array([of_level(level) for level in range(owned)]).T
    bands = Bands(every[:owned].copy(), edges.copy(), widening_of(every[:owned], depths))
    windows = Windows(np.empty(n, np.int8), np.empty((n, 4)), np.empty(n))
    groups = int(sources.group.max()) + 1

    def job(allowed: Allowed, share: Share) -> _Placed:
        bounds, norms = Bounds.of_nothing(groups, owned + 1), np.zeros(2 * MAX_L + 2)
        given = sources, design.axes, bands, allowed, budget.margins.mesh_signs
        return _Placed(bounds, *_place(*given, windows, bounds, norms, share))

    allowed: Allowed | None = Allowed.of(budget, n * stands_for)
    while allowed:
        placed = in_pieces(threads, partial(job, allowed), count_pieces(threads, 4 * n))
        allowed = allowed.tightened(budget, sum(piece.lost for piece in placed) * stands_for)
    bounds = Bounds.around([piece.bounds for piece in placed])
    meshes = lay_out(bounds, every.tolist(), lambda level: of_level(level)[0])
    products = sum(piece.products for piece in placed) * stands_for
    return Levels(design.axes, meshes, windows, products, float(bands.widening[0]))


@inner
def _fill_norms(sources: Sources, a: int, signs: float, norms: Floats) -> None:
    """By degree, the largest among the densities. `signs` is `Margins.mesh_signs`."""
    for degree in range(sources.cloud.degree[a] + 1):
        largest = 0.0
        for d in range(len(sources.density)):
            square = 0.0
            for t in range(kernel_count(degree - 1), kernel_count(degree)):
                square += sources.density[d, sources.offset[a] + t] ** 2
            largest = max(largest, square)
        norms[degree] = math.sqrt(largest) / (signs if degree else 1.0)


@kernel
def _place(
    sources: Sources,
    axes: Floats,
    bands: Bands,
    allowed: Allowed,
    signs: float,
    out: Windows,
    bounds: Bounds,
    norms: Floats,
    share: Share,
) -> tuple[float, float]:
    """Fill `out` and `bounds`. Return the charge that the spectra lose, and the multiplications."""
    cloud, n, all_lost, products = sources.cloud, len(sources.cloud.size), 0.0, 0.0
    for a in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
        _fill_norms(sources, a, signs, norms)
        level, lost = coarsest_level(cloud, a, norms, sources.extra, bands, allowed)
        change = bands.widening[0] if level == TIGHT else -NARROWING * bands.widening[level]
        depth, is_negligible = window_depth(cloud, a, norms, sources.extra, change, allowed)
        width = math.sqrt(cloud.geometry[a, 3] + change)
        radius = math.sqrt(depth) * width
        out.level[a], out.radius[a], out.centre[a, 3] = level, radius, width * width
        if is_negligible and level != TIGHT:  # a tight one may be weak only once it is widened
            out.level[a] = ABSENT
            continue
        for k in range(3):
            x = 0.0
            for j in range(3):
                x += axes[k, j] * cloud.geometry[a, j]
            out.centre[a, k] = x
        enclose(
            bounds, sources.group[a], level + 1, out.centre[a], radius, cloud.geometry[a, 3], depth
        )
        points = 2 * radius * bands.band[max(level, 0)] / math.pi
        all_lost += lost
        products += 0.7 * (points + 2) * points * (points + LANES) * (cloud.degree[a] + 1.5)
    return all_lost, products
