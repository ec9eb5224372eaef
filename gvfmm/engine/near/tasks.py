"""Share the near field out by estimated cost: by measured time, the bits would vary."""

import numpy as np

from gvfmm.engine.accuracy.constants import COSTS
from gvfmm.engine.accuracy.limits import WHOLE, Part
from gvfmm.engine.near.screening import Neighbourhood, reachable_nodes
from gvfmm.engine.particles.cloud import Charges
from gvfmm.engine.particles.hermite import kernel_count
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.memory import free_memory
from gvfmm.machine.threads import Share, on_threads

_RUNS = 4  # of leaves, in the smallest portion
_SAMPLED = 3  # pairs for each target, of each of the two kinds, that estimate a leaf's cost
_BUNDLE = 1.0  # nanoseconds to test one for a target
_MOST_TARGETS = 512  # in a task
_TAPER = 0.72, 0.18, 0.1
_SPARE_BYTES = 2**25  # for each further step of the taper


def divide_work(threads: int, density: Floats, part: Part = WHOLE) -> Floats:
    """Each portion needs potentials of its own, so there are fewer where memory is short.

    Where that repays them, small portions follow the large ones, and go to whichever thread is
    free. A part has too few targets for that.
    """
    threads = max(min(threads, free_memory(threads * density.nbytes) // (2 * density.nbytes)), 1)
    cheap = len(density) == 1 < threads and 2**19 < density.nbytes < _SPARE_BYTES / threads
    return np.repeat(_TAPER if cheap and part.of == 1 else 1.0, threads) / threads


def deal_tasks(
    charges: Charges, around: Neighbourhood, portions: Floats, part: Part, threads: int
) -> list[Ints]:
    """For each portion, rows of (leaf, first target, stride), in the order of the leaves."""
    tree, cost = around.tree, np.ones(len(around.tree.parent))

    def estimate(share: Share) -> None:
        _estimate(charges, around, np.full((3, len(cost)), -1, np.int32), cost, share)

    if len(portions) > 1 < len(tree.leaves):
        on_threads(threads, estimate)
    cost, sizes = cost[tree.leaves], np.diff(tree.runs[tree.leaves][:, [0, -1]]).ravel()
    by_size = sizes / (_MOST_TARGETS * part.of)
    wanted = np.maximum(cost / cost.sum() * 3 / portions.min(), by_size)
    multiple = len(portions) if part.of > 1 else 1  # so that a part's few tasks divide evenly
    pieces = multiple * np.ceil(wanted / multiple).astype(np.int64)
    leaf, stride = np.repeat(tree.leaves, pieces), np.repeat(pieces, pieces) * part.of
    piece = np.arange(len(leaf)) - np.repeat(starts(pieces)[:-1], pieces)
    first = tree.runs[leaf, 0] + piece * part.of + part.first
    cost = np.repeat(cost, pieces) / stride
    # Neighbouring leaves go together, since they share their partners in the cache.
    run = (cost.cumsum() / cost.sum() * _RUNS / portions.min()).astype(np.int64)
    run = np.cumsum((np.diff(run, prepend=-1) > 0) | (stride > 1)) - 1
    costs, owner = np.bincount(run, cost), np.empty(run[-1] + 1, np.int64)
    _least_loaded(
        costs, np.argsort(-costs, kind="stable"), portions, np.zeros(len(portions)), owner
    )
    owner = owner[run]
    tasks = np.stack([leaf, first, stride], axis=1)
    return np.split(
        tasks[np.argsort(owner, kind="stable")],
        starts(np.bincount(owner, minlength=len(portions)))[1:-1],
    )


@inner
def _sampled_cost(
    charges: Charges, around: Neighbourhood, leaf: int, nodes: Ints, far: bool, marks: Ints
) -> float:
    """Of the leaf's pairs with `nodes`, from pairs taken in even steps through both."""
    runs, strengths, geometry = around.tree.runs, around.strengths, charges.geometry
    first, targets, partners = runs[leaf, 0], runs[leaf, -1] - runs[leaf, 0], 0
    for node in nodes:
        partners += runs[node, -1] - runs[node, 0]
    step = partners // (_SAMPLED * targets) + 1
    cost, turn, ahead = 0.0, 0, leaf % step
    for node in nodes:
        b = runs[node, 0] + ahead
        while b < runs[node, -1]:
            turn = turn + 1 if turn + 1 < targets else 0
            a, r2 = first + turn, 0.0
            for k in range(3 if far else 0):
                r2 += (geometry[a, k] - geometry[b, k]) ** 2
            inverse = geometry[a, 3] + geometry[b, 3] + strengths.widening
            la, lb = np.int64(charges.degree[a]), np.int64(charges.degree[b])
            if around.points:
                visited = geometry[a, 3] > 0 == geometry[b, 3]
            else:
                visited = (la > lb) | ((la == lb) & (b <= a))
            visited &= r2 < (strengths.of_charge[a] + strengths.of_charge[b]) * inverse
            visited &= not (far and marks[node] == leaf)
            pair = COSTS.pairs + far * COSTS.searched + (strengths.widening > 0) * COSTS.widened
            cost += visited * (pair + COSTS.terms * kernel_count(la) * kernel_count(lb))
            b += step
        ahead = b - runs[node, -1]
    return targets * (cost * step + _BUNDLE * partners / LANES**2)


@kernel
def _estimate(
    charges: Charges, around: Neighbourhood, lists: Ints, cost: Floats, share: Share
) -> None:
    tree, neighbours, marks = around.tree, around.neighbours, lists[0]
    for k in range(share.rank, len(tree.leaves), share.size):
        leaf = tree.leaves[k]
        near = neighbours.node[neighbours.start[leaf] : neighbours.start[leaf + 1]]
        cost[leaf] += _sampled_cost(charges, around, leaf, near, False, marks)
        if around.penetration:
            for other in near:
                marks[other] = leaf
            size = reachable_nodes(tree, around.strengths, leaf, lists[1], lists[2], 0)
            cost[leaf] += _sampled_cost(charges, around, leaf, lists[2][:size], True, marks)


@kernel
def _least_loaded(cost: Floats, order: Ints, portions: Floats, loads: Floats, owner: Ints) -> None:
    for task in order:
        best = 0
        for rank in range(len(loads)):
            best = rank if loads[rank] < loads[best] else best
        owner[task] = best
        loads[best] += cost[task] / portions[best]
