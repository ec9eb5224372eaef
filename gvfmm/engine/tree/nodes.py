"""The tree of occupied boxes.

A distribution has four integer coordinates: its finest box, and its range in boxes less one.
Halving all four gives the next tier up, so a node is one box's distributions of one range, and
its particles are consecutive in Morton order. Nodes are numbered tier by tier from the root.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.cloud import Cloud
from gvfmm.machine.arrays import Floats, Ints, ranks, starts
from gvfmm.machine.jit import kernel

_TIERS_PER_KEY = 15  # four bits each


class Tree(NamedTuple):
    parent: Ints
    children: Ints  # (nodes + 1): the children of k are children[k] .. children[k + 1]
    tier: Ints
    tier_start: Ints  # (tiers + 2): first node of each tier
    cell: Ints  # (nodes, 4): coordinates in the node's own tier
    runs: Ints  # (nodes, classes + 1): first and last bound its particles; in a leaf, each class
    bounds: Floats  # (nodes, 7): lower and upper corner of the particles' centres, largest 1/p
    leaves: Ints  # in the order of their particles


def build_tree(cloud: Cloud, cells: Ints, tiers: int, leaf_size: int) -> tuple[Tree, Ints]:
    """Split nodes of more than `leaf_size` particles, `tiers` times at most.

    Also returns the order of the distributions: by leaf, then class, then falling size.
    """
    n = len(cells)
    keys = np.zeros((tiers // _TIERS_PER_KEY + 1, n), np.int64)
    _morton_keys(cells, tiers, keys)
    order = ranks(keys[0]) if len(keys) == 1 else np.lexsort(keys)
    parting_tier = np.zeros(n, np.int8)
    _partings(cells, order, tiers, parting_tier)

    start, stop, parent = [np.array([0])], [np.array([n])], [np.array([-1])]
    first_node = 0
    for tier in range(1, tiers + 1):
        cuts = np.append(np.flatnonzero(parting_tier <= tier), n)
        above = np.searchsorted(start[-1], cuts[:-1], side="right") - 1
        split = stop[-1] - start[-1] > leaf_size
        kept = (above >= 0) & (cuts[:-1] < stop[-1][above]) & split[above]
        if not kept.any():
            break
        parent.append(first_node + above[kept])
        first_node += len(start[-1])
        start.append(cuts[:-1][kept])
        stop.append(cuts[1:][kept])

    tier_sizes = np.array([len(nodes) for nodes in start])
    tier_of = np.repeat(np.arange(len(start)), tier_sizes)
    first, last, parents = (np.concatenate(column) for column in (start, stop, parent))
    children = 1 + starts(np.bincount(parents[1:], minlength=len(parents)))
    leaves = np.flatnonzero(np.diff(children) == 0)
    leaves = leaves[np.argsort(first[leaves])]

    kinds = cloud.kinds()
    classes = int(kinds.max()) + 1
    run = np.repeat(np.arange(len(leaves)), (last - first)[leaves]) * classes + kinds[order]
    smallness = np.clip(100 - 4 * np.log(cloud.size[order]), 0, 1023).astype(np.int64)
    cell = cells[order[first]] >> (tiers - tier_of)[:, None]
    order = order[ranks(run * 1024 + smallness)]
    runs = np.repeat(first[:, None], classes + 1, axis=1)
    runs[leaves, :-1] = starts(np.bincount(run, minlength=len(leaves) * classes))[:-1].reshape(
        -1, classes
    )
    runs[:, -1] = last

    bounds = np.empty((len(parents), 7))
    tree = Tree(parents, children, tier_of, starts(tier_sizes), cell, runs, bounds, leaves)
    _bound(tree, cloud.geometry, order)
    return tree, order


@kernel
def _partings(cells: Ints, order: Ints, tiers: int, out: Ints) -> None:
    """The tier at which each particle parts from the one before."""
    for i in range(1, len(order)):
        differing, tier = 0, tiers + 1
        for axis in range(4):
            differing |= cells[order[i], axis] ^ cells[order[i - 1], axis]
        while differing:
            differing, tier = differing >> 1, tier - 1
        out[i] = tier


@kernel
def _morton_keys(cells: Ints, tiers: int, keys: Ints) -> None:
    for i in range(len(cells)):
        for bit in range(tiers):
            code = 0
            for axis in range(4):
                code = 2 * code + (cells[i, axis] >> bit & 1)
            keys[bit // _TIERS_PER_KEY, i] |= code << 4 * (bit % _TIERS_PER_KEY)


@kernel
def _bound(tree: Tree, geometry: Floats, order: Ints) -> None:
    bounds = tree.bounds
    for node in range(len(bounds) - 1, -1, -1):
        for k in range(7):
            sign, largest = -1.0 if k < 3 else 1.0, -np.inf
            if tree.children[node] == tree.children[node + 1]:
                for i in range(tree.runs[node, 0], tree.runs[node, -1]):
                    largest = max(largest, sign * geometry[order[i], k if k < 3 else k - 3])
            for child in range(tree.children[node], tree.children[node + 1]):
                largest = max(largest, sign * bounds[child, k])
            bounds[node, k] = sign * largest
