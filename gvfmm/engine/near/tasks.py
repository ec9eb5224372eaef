"""Share the near field out by estimated cost: by measured time, the bits would vary."""

import numpy as np

from gvfmm.engine.hermite import kernel_count
from gvfmm.engine.near.bundles import STRENGTH, Bundles, Strengths
from gvfmm.engine.policies import WHOLE, Part
from gvfmm.engine.traversal import Partners
from gvfmm.engine.tree import Tree
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import kernel

_MOST_TARGETS = 512  # in a task
_TAPER = 0.72, 0.18, 0.1
_SPARE_BYTES = 2**25  # for each further step of the taper


def divide_work(threads: int, density: Floats, part: Part = WHOLE) -> Floats:
    """Each portion needs potentials of its own. Where that repays them, small portions follow the
    large ones, and go to whichever thread is free. A part has too few targets for that.
    """
    cheap = len(density) == 1 < threads and 2**19 < density.nbytes < _SPARE_BYTES / threads
    return np.repeat(_TAPER if cheap and part.of == 1 else 1.0, threads) / threads


def deal_tasks(
    tree: Tree,
    bundles: Bundles,
    neighbours: Partners,
    strengths: Strengths,
    points: bool,
    portions: Floats,
    part: Part = WHOLE,
) -> list[Ints]:
    """For each portion, rows of (leaf, first target, stride), in the order of the leaves."""
    cost = np.zeros(len(tree.parent))
    _estimate(tree, bundles, strengths, neighbours, int(points), cost)
    cost, sizes = cost[tree.leaves], np.diff(tree.runs[tree.leaves][:, [0, -1]]).ravel()
    by_size = sizes / (_MOST_TARGETS * part.of)
    share = np.maximum(cost / max(cost.sum(), 1.0) * 3 / portions.min(), by_size)
    multiple = len(portions) if part.of > 1 else 1  # so that a part's few tasks divide evenly
    pieces = multiple * np.ceil(share / multiple).astype(np.int64)
    leaf, stride = np.repeat(tree.leaves, pieces), np.repeat(pieces, pieces) * part.of
    piece = np.arange(len(leaf)) - np.repeat(starts(pieces)[:-1], pieces)
    first = tree.runs[leaf, 0] + piece * part.of + part.first
    cost = np.repeat(cost, pieces) / stride
    owner = np.empty(len(leaf), np.int64)
    _least_loaded(cost, np.argsort(-cost, kind="stable"), portions, np.zeros(len(portions)), owner)
    tasks = np.stack([leaf, first, stride], axis=1)
    return np.split(
        tasks[np.argsort(owner, kind="stable")],
        starts(np.bincount(owner, minlength=len(portions)))[1:-1],
    )


@kernel
def _estimate(
    tree: Tree,
    bundles: Bundles,
    strengths: Strengths,
    neighbours: Partners,
    lowest: int,
    cost: Floats,
) -> None:
    """A target's partners grow with its strength and class, and with how crowded its leaf is."""
    for leaf in tree.leaves:
        crowd = 0.0
        for other in neighbours.node[neighbours.start[leaf] : neighbours.start[leaf + 1]]:
            crowd += tree.runs[other, -1] - tree.runs[other, 0]
        for degree in range(lowest, bundles.span.shape[1]):
            for b in range(bundles.span[leaf, degree, 0], bundles.span[leaf, degree, 1]):
                reach = max(strengths.columns[STRENGTH, b] + strengths.of_node[0], 1.0)
                targets = bundles.members[b, 1] - bundles.members[b, 0]
                cost[leaf] += targets * reach**3 * kernel_count(degree) * np.sqrt(crowd)


@kernel
def _least_loaded(cost: Floats, order: Ints, portions: Floats, loads: Floats, owner: Ints) -> None:
    for task in order:
        best = 0
        for rank in range(len(loads)):
            best = rank if loads[rank] < loads[best] else best
        owner[task] = best
        loads[best] += cost[task] / portions[best]
