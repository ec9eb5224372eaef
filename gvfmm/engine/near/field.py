"""The near field of all leaves.

Each pair is visited once, from the side of higher class (the later one within a class), so the
side that has to be gathered into vectors is the smaller.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.engine.accuracy.limits import WHOLE, Part
from gvfmm.engine.near.pairs import PairKernels, PairSpace, interact, operations, pair_space
from gvfmm.engine.near.screening import (
    SMALL_NODE,
    Candidates,
    Neighbourhood,
    collect_near,
    collect_penetrated,
    copy_summaries,
    pick,
    reachable_nodes,
)
from gvfmm.engine.near.stacked import into_lanes, is_stacked, out_of_lanes
from gvfmm.engine.near.tasks import deal_tasks, divide_work
from gvfmm.engine.particles.cloud import Charges
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, aligned_zeros
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, in_parallel, in_pieces
from gvfmm.machine.workspace import Workspace

TILE = 4096 // LANES  # near bundles at a time: their rows stay in the second-level cache


class NearWork(NamedTuple):
    integrated: int
    corrected: int
    operations: int


class _Lists(NamedTuple):
    candidates: Candidates
    partners: Ints
    places: Ints
    marks: Ints
    stack: Ints
    reachable: Ints


def near_field(
    kernels: PairKernels,
    charges: Charges,
    around: Neighbourhood,
    density: Floats,
    workspace: Workspace,
    threads: int,
    part: Part = WHOLE,
) -> tuple[Floats, NearWork]:
    """Hermite potentials, shaped like `density`, and the work they took."""
    tasks = deal_tasks(charges, around, divide_work(threads, density, part), part, threads)
    classes = len(kernels.contraction)
    counts = np.zeros((len(tasks), 2, classes, classes), np.int64)
    kernels = kernels._replace(stacked=is_stacked(len(density), kernels.extra))
    rows = into_lanes(density) if kernels.stacked else density
    potential = aligned_empty(*rows.shape)

    def job(share: Share) -> None:
        (own := others[share.rank - 1] if share.rank else potential).fill(0)
        _run(
            kernels, charges, around, tasks[share.rank], rows, own,
            counts[share.rank], _lists(around), pair_space(kernels, len(rows)), share,
        )  # fmt: skip

    with workspace.lend([(len(tasks) - 1, *rows.shape)]) as (others,):
        in_pieces(threads, job, len(tasks))
        if len(others):
            in_parallel(threads, _accumulate, others.reshape(len(others), -1), potential.ravel())
    if kernels.stacked:  # into the memory of `rows`, which has served
        groups, potential = potential, rows.ravel()[: density.size].reshape(density.shape)
        out_of_lanes(groups, potential)
    whole, corrected = counts.sum(0)
    flops = sum(
        int(pairs) * operations(la, lb, kernels.extra, len(density), bool(kernels.widening))
        for (la, lb), pairs in np.ndenumerate(whole + corrected)
        if pairs
    )
    return potential, NearWork(int(whole.sum()), int(corrected.sum()), flops)


def _lists(around: Neighbourhood) -> _Lists:
    """Each list is of one class, and may be written two vectors past its end.

    Before they are filtered, the candidates hold a bundle at most twice: as near and as
    penetrated. Afterwards they hold it once, and so do the lists made from them. A walk of the
    tree meets each node once.
    """
    bundles = int(np.diff(around.bundles.span[0]).max()) + 2 * LANES
    return _Lists(
        Candidates(np.empty(2 * bundles, np.int32), aligned_zeros(8 * bundles)),
        np.empty(bundles * LANES, np.int32),
        np.empty(bundles, np.int32),
        *np.full((3, len(around.tree.parent)), -1, np.int32),
    )


@kernel
def _accumulate(parts: Floats, sums: Floats, share: Share) -> None:
    """Add all rows to `sums`, each thread its own columns."""
    n = parts.shape[1]
    start, stop = n * share.rank // share.size, n * (share.rank + 1) // share.size
    out = sums[start:stop]
    for row in range(len(parts)):
        part = parts[row][start:stop]
        for k in range(len(out)):
            out[k] += part[k]


@kernel
def _run(
    kernels: PairKernels,
    charges: Charges,
    around: Neighbourhood,
    tasks: Ints,
    density: Floats,
    potential: Floats,
    counts: Ints,
    lists: _Lists,
    space: PairSpace,
    share: Share,
) -> None:
    tree, bundles, neighbours, strengths, penetration, points = around
    candidates, partners = lists.candidates, lists.partners
    for task in range(len(tasks)):
        leaf, first, stride = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        near = neighbours.node[neighbours.start[leaf] : neighbours.start[leaf + 1]]
        last, reachable = tree.runs[leaf, -1], 0
        if penetration:
            for other in near:
                lists.marks[other] = leaf
            reachable = reachable_nodes(
                tree, strengths, leaf, lists.stack, lists.reachable, SMALL_NODE
            )

        for degree in range(1 if points else charges.degree[last - 1] + 1):
            # Targets of this class meet only earlier partners; those of higher classes meet all.
            own, higher = tree.runs[leaf, degree], tree.runs[leaf, degree + 1]
            if points:
                own = higher
            own_bundle = bundles.span[leaf, degree, 0]
            own_place, nearby = collect_near(
                bundles, near, degree, own_bundle, higher < last, candidates.bundle
            )
            size = collect_penetrated(
                bundles, strengths, tree.bounds[leaf], leaf, lists.reachable[:reachable], degree,
                len(bundles.leaf) if higher < last else own_bundle, lists.marks,
                candidates.bundle, nearby,
            )  # fmt: skip
            earlier = nearby
            while earlier < size and candidates.bundle[earlier] < own_bundle:
                earlier += 1
            copy_summaries(strengths, candidates, size)

            for tile in range(0, max(nearby, 1) if size else 0, TILE):
                for i in range(own + (first - own) % stride, last, stride):
                    if share.stop[0]:
                        return
                    stop = own_place + (i - own) // LANES + 1 if i < higher else nearby
                    whole = pick(
                        bundles, strengths, candidates, charges.geometry, i, False,
                        tile, min(stop, tile + TILE), lists.places, partners, 0,
                    )  # fmt: skip
                    while i < higher and whole and partners[whole - 1] > i:
                        whole -= 1
                    stop = nearby if tile else earlier if i < higher else size
                    picked = pick(
                        bundles, strengths, candidates, charges.geometry, i, True,
                        nearby, stop, lists.places, partners, whole,
                    )  # fmt: skip
                    if picked:
                        interact(
                            kernels, charges, i, partners, picked, whole, density, potential, space
                        )
                        counts[0, charges.degree[i], degree] += whole
                        counts[1, charges.degree[i], degree] += picked - whole
