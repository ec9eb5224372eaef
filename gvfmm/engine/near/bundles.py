"""Distributions in bundles of one vector, laid out for screening.

A bundle holds particles of one leaf and one class. Bundles are numbered by class, then leaf, so
those of any node and class are consecutive.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.accuracy.limits import Thresholds
from gvfmm.engine.tree.nodes import Tree
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros, starts
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.threads import Share, in_parallel

INVERSE_P, STRENGTH = 6, 7  # in a summary, after the lower and the upper corner
_ABSENT = -1e30  # the strength of an empty lane


class Bundles(NamedTuple):
    span: Ints  # (nodes, classes, 2): range of bundles
    particles: Ints  # (bundles, 2): range of distributions
    leaf: Ints


class Strengths(NamedTuple):
    of_charge: Floats
    of_node: Floats  # the largest in each node
    lanes: Floats  # (bundles, 5, LANES): x, y, z, 1/p and strength of each particle
    rows: Floats  # (bundles, 8): summary of each bundle
    columns: Floats  # the same, transposed
    widening: float  # of 1/α in the test for penetration

    def lower(self, step: float) -> None:
        """Take `step` from every strength."""
        for part in self.of_charge, self.of_node, self.lanes[:, 4]:
            part -= step
        self.rows[:, STRENGTH] -= step
        self.columns[STRENGTH] -= step


def make_bundles(tree: Tree) -> Bundles:
    runs = tree.runs[tree.leaves].T
    leaves, classes = len(tree.leaves), len(runs) - 1
    counts = -(-np.diff(runs, axis=0).ravel() // LANES)
    first = starts(counts)
    run = np.repeat(np.arange(len(counts)), counts)
    start = runs[:-1].ravel()[run] + LANES * (np.arange(len(run)) - first[run])
    particles = np.stack([start, np.minimum(start + LANES, runs[1:].ravel()[run])], axis=1)
    ranks = np.searchsorted(runs[0], tree.runs[:, [0, -1]])
    span = first[ranks[:, None, :] + leaves * np.arange(classes)[:, None]]
    return Bundles(np.ascontiguousarray(span), particles, tree.leaves[run % leaves])


def find_strengths(
    tree: Tree,
    bundles: Bundles,
    geometry: Floats,
    weight: Floats,
    size: Floats,
    thresholds: Thresholds,
    widening: float,
    threads: int,
) -> Strengths:
    """λ = ln(weight / √threshold) of each distribution, and the largest in each bundle and node."""
    shift = -math.log(thresholds.energy) / 2 if thresholds.energy else 1e3
    n = len(bundles.leaf)
    out = Strengths(
        np.empty(len(weight)),
        np.full(len(tree.parent), _ABSENT),
        aligned_zeros(n, 5, LANES),
        aligned_zeros(n, 8),
        np.zeros((8, n + LANES)),  # vectors are loaded from any bundle on
        widening,
    )
    in_parallel(threads, _fill, bundles, geometry, weight, size, thresholds.floor, shift, out)
    _strongest(tree, bundles, out)
    return out


@kernel
def _fill(
    bundles: Bundles,
    geometry: Floats,
    weight: Floats,
    size: Floats,
    floor: float,
    shift: float,
    out: Strengths,
    share: Share,
) -> None:
    n = len(bundles.leaf)
    for b in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
        start, stop = bundles.particles[b, 0], bundles.particles[b, 1]
        for i in range(start, stop):
            # Always finite, or an empty lane could pass the test for a partner.
            least = max(floor * size[i], 1e-300)
            out.of_charge[i] = math.log(min(weight[i], 1e300) if weight[i] > least else least)
            out.of_charge[i] += shift
        for k in range(5):
            low, high = np.inf, -np.inf
            for i in range(start, stop):
                value = geometry[i, k] if k < 4 else out.of_charge[i]
                out.lanes[b, k, i - start] = value
                low, high = min(low, value), max(high, value)
            out.rows[b, 3 + k] = out.columns[3 + k, b] = high
            if k < 3:
                out.rows[b, k] = out.columns[k, b] = low
        for lane in range(stop - start, LANES):
            out.lanes[b, 4, lane] = _ABSENT


@kernel
def _strongest(tree: Tree, bundles: Bundles, out: Strengths) -> None:
    best = out.of_node
    for b in range(len(bundles.leaf)):
        best[bundles.leaf[b]] = max(best[bundles.leaf[b]], out.columns[STRENGTH, b])
    for node in range(len(best) - 1, 0, -1):
        best[tree.parent[node]] = max(best[tree.parent[node]], best[node])
