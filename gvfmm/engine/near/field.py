"""The near field of all leaves.

Each pair is visited once, from the side of higher class (the later one within a class), so the
side that has to be gathered into vectors is the smaller.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.engine.arrays import Floats, Ints, aligned_zeros, starts
from gvfmm.engine.distributions import Charges
from gvfmm.engine.jit import kernel
from gvfmm.engine.lanes import LANES
from gvfmm.engine.near.pairs import PairKernels, PairSpace, interact, operations, pair_space
from gvfmm.engine.near.screening import (
    Candidates,
    Strengths,
    collect,
    penetrated_leaves,
    pick_penetrating,
    pick_whole,
)
from gvfmm.engine.simd import peek
from gvfmm.engine.threads import Share, on_threads, spread
from gvfmm.engine.traversal import Partners
from gvfmm.engine.tree import Tree

TILE = 4096  # candidates at a time: their rows stay in the second-level cache


class NearWork(NamedTuple):
    integrated: int
    corrected: int
    operations: int


class _Lists(NamedTuple):
    candidates: Candidates
    partners: Ints
    marks: Ints
    stack: Ints
    penetrated: Ints


def near_field(
    kernels: PairKernels,
    charges: Charges,
    tree: Tree,
    neighbours: Partners,
    strength: Floats,
    penetration: bool,
    density: Floats,
    threads: int,
) -> tuple[Floats, NearWork]:
    """Hermite potentials, shaped like `density`, and the work they took."""
    strengths = Strengths(strength, np.empty(len(tree.parent)))
    _strongest(tree, strengths)
    tasks = _tasks(tree, threads)
    classes, capacity = len(kernels.contraction), len(strength) + LANES

    def job(share: Share) -> tuple[Floats, Ints]:
        potential = aligned_zeros(*density.shape)
        counts = np.zeros((2, classes, classes), np.int64)
        lists = _Lists(
            Candidates(np.empty(capacity, np.int32), np.zeros((5, capacity))),
            np.empty(TILE + 2 * LANES, np.int32),
            *np.full((3, len(tree.parent)), -1, np.int32),
        )
        space = pair_space(kernels, len(density))
        _run(
            kernels, charges, tree, neighbours, strengths, penetration, tasks, density,
            potential, counts, lists, space, share,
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


def _tasks(tree: Tree, threads: int) -> Ints:
    """Rows of (leaf, first target, stride): a large leaf is dealt out to several tasks."""
    sizes = tree.runs[tree.leaves, -1] - tree.runs[tree.leaves, 0]
    largest = max(min(512, int(sizes.sum()) // (4 * threads)), 1)
    pieces = -(-sizes // largest)
    pieces[pieces > 4] += -pieces[pieces > 4] % threads
    leaf = np.repeat(tree.leaves, pieces)
    piece = np.arange(len(leaf)) - np.repeat(starts(pieces)[:-1], pieces)
    return np.stack([leaf, tree.runs[leaf, 0] + piece, np.repeat(pieces, pieces)], axis=1)


@kernel
def _strongest(tree: Tree, strengths: Strengths) -> None:
    for node in range(len(tree.parent) - 1, -1, -1):
        best = -np.inf
        if tree.children[node] == tree.children[node + 1]:
            for i in range(tree.runs[node, 0], tree.runs[node, -1]):
                best = max(best, strengths.of_charge[i])
        for child in range(tree.children[node], tree.children[node + 1]):
            best = max(best, strengths.of_node[child])
        strengths.of_node[node] = best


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
    candidates, partners, geometry = lists.candidates, lists.partners, charges.geometry
    for task in range(share.rank, len(tasks), share.size):
        leaf, first, stride = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        near = neighbours.node[neighbours.start[leaf] : neighbours.start[leaf + 1]]
        found = 0
        if penetration:
            for other in near:
                lists.marks[other] = leaf
            found = penetrated_leaves(
                tree, strengths, leaf, lists.marks, lists.stack, lists.penetrated
            )

        for degree in range(charges.degree[tree.runs[leaf, -1] - 1] + 1):
            # Candidates: near before, this leaf, near after; penetrated before, penetrated after.
            own, own_stop = tree.runs[leaf, degree], tree.runs[leaf, degree + 1]
            size = own_at = whole_stop = earlier_stop = 0
            for section in range(4):
                if section % 2 == 0 or own_stop < tree.runs[leaf, -1]:
                    size = collect(
                        tree, geometry, strengths, leaf,
                        near if section < 2 else lists.penetrated[:found],
                        degree, section % 2 == 0, section >= 2, candidates.charge, size,
                    )  # fmt: skip
                if section == 0:
                    own_at = size
                    for j in range(own, own_stop):
                        candidates.charge[size] = j
                        size += 1
                elif section == 1:
                    whole_stop = size
                elif section == 2:
                    earlier_stop = size
            for k in range(size):
                j = candidates.charge[k]
                candidates.columns[4, k] = peek(strengths.of_charge, j)
                if k >= whole_stop:
                    for column in range(4):
                        candidates.columns[column, k] = peek(geometry, 4 * j + column)

            for tile in range(0, size, TILE):
                if share.stop[0]:
                    return
                for i in range(own + (first - own) % stride, tree.runs[leaf, -1], stride):
                    same_class, strength = i < own_stop, strengths.of_charge[i]
                    stop = min(own_at + i - own + 1 if same_class else whole_stop, tile + TILE)
                    whole = pick_whole(candidates, strength, tile, stop, partners)
                    stop = min(earlier_stop if same_class else size, tile + TILE)
                    picked = pick_penetrating(
                        candidates, geometry[i], strength, max(tile, whole_stop), stop,
                        partners, whole,
                    )  # fmt: skip
                    if picked == 0:
                        continue
                    for k in range(picked):
                        partners[k] = peek(candidates.charge, peek(partners, k))
                    interact(
                        kernels, charges, i, partners, picked, whole, density, potential, space
                    )
                    counts[0, charges.degree[i], degree] += whole
                    counts[1, charges.degree[i], degree] += picked - whole
                    if share.stop[0]:
                        return
