"""The near field of all leaves.

Each pair is visited once, from the side of higher class (the later one within a class), so the
side that has to be gathered into vectors is the smaller.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.engine.distributions import Charges
from gvfmm.engine.near.bundles import Bundles, Strengths
from gvfmm.engine.near.pairs import PairKernels, PairSpace, interact, operations, pair_space
from gvfmm.engine.near.screening import (
    Candidates,
    collect_near,
    collect_penetrated,
    copy_summaries,
    pick,
    reachable_nodes,
)
from gvfmm.engine.near.tasks import deal_tasks
from gvfmm.engine.traversal import Partners
from gvfmm.engine.tree import Tree
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, on_threads, spread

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
    tree: Tree,
    bundles: Bundles,
    neighbours: Partners,
    strengths: Strengths,
    penetration: bool,
    density: Floats,
    threads: int,
) -> tuple[Floats, NearWork]:
    """Hermite potentials, shaped like `density`, and the work they took."""
    tasks = deal_tasks(tree, bundles, strengths, neighbours, threads)
    # Before it filters, a list of candidates holds a bundle at most twice: as near and as
    # penetrated. Appending and padding write up to two vectors past its end.
    classes, capacity = len(kernels.contraction), 2 * len(bundles.leaf) + 2 * LANES

    def job(share: Share) -> tuple[Floats, Ints]:
        potential = aligned_zeros(*density.shape)
        counts = np.zeros((2, classes, classes), np.int64)
        lists = _Lists(
            Candidates(np.empty(capacity, np.int32), aligned_zeros(8 * capacity)),
            np.empty(capacity * LANES, np.int32),
            np.empty(capacity, np.int32),
            *np.full((3, len(tree.parent)), -1, np.int32),
        )
        space = pair_space(kernels, len(density))
        _run(
            kernels, charges, tree, bundles, neighbours, strengths, penetration,
            tasks[share.rank], density, potential, counts, lists, space, share,
        )  # fmt: skip
        return potential, counts

    (potential, counts), *others = on_threads(threads, job)
    for part, part_counts in others:
        spread(threads, _accumulate, potential.ravel(), part.ravel())
        counts += part_counts
    flops = sum(
        int(pairs) * operations(la, lb, kernels.extra, len(density))
        for (la, lb), pairs in np.ndenumerate(counts.sum(0))
        if pairs
    )
    return potential, NearWork(int(counts[0].sum()), int(counts[1].sum()), flops)


@kernel
def _accumulate(out: Floats, part: Floats, share: Share) -> None:
    start, stop = len(out) * share.rank // share.size, len(out) * (share.rank + 1) // share.size
    out, part = out[start:stop], part[start:stop]
    for k in range(len(out)):
        out[k] += part[k]


@kernel
def _run(
    kernels: PairKernels,
    charges: Charges,
    tree: Tree,
    bundles: Bundles,
    neighbours: Partners,
    strengths: Strengths,
    penetration: bool,
    tasks: Ints,
    density: Floats,
    potential: Floats,
    counts: Ints,
    lists: _Lists,
    space: PairSpace,
    share: Share,
) -> None:
    candidates, partners = lists.candidates, lists.partners
    for task in range(len(tasks)):
        leaf, first, stride = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        near = neighbours.node[neighbours.start[leaf] : neighbours.start[leaf + 1]]
        last, reachable = tree.runs[leaf, -1], 0
        if penetration:
            for other in near:
                lists.marks[other] = leaf
            reachable = reachable_nodes(tree, strengths, leaf, lists.stack, lists.reachable)

        for degree in range(charges.degree[last - 1] + 1):
            # Targets of this class meet only earlier partners; those of higher classes meet all.
            own, higher = tree.runs[leaf, degree], tree.runs[leaf, degree + 1]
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
