"""VV10's double sum over a tree of skeletons.

Up the tree, each node's skeleton is chosen from those of its two halves. A node larger than the
kernel's own range serves only partners that are some way off: the kernel is smoother there, and has
fallen as R⁻⁶, so the skeleton stays small. Pairs of nodes then sum the true kernel between their
skeletons, and the sums are interpolated down to the points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gvfmm.grid.ordering import compact_order
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.memory import require_memory
from gvfmm.machine.simd import load, peek, put, splat
from gvfmm.machine.threads import in_pieces
from gvfmm.xc.vv10.skeletons import (
    CHARGE,
    KAPPA,
    OMEGA,
    Skeleton,
    find_skeleton,
    interpolate,
)

_LEAF = 256  # points
_SMALL = 0.75  # bohr: a node of this radius serves every partner, and itself
_APART = 1.5  # a larger one keeps its partners this many times its further radius away
_RANGE = 2.0  # bohr² over the functional's b: κ/ω in a valence shell
_SMOOTH = 1.5  # the model kernel's length over the true one's
_MARGIN = 0.15  # measured: the energy is then off by about a twentieth of `tol`
_BYTES_PER_POINT = 1500


class Tree(NamedTuple):
    """Nodes are numbered tier by tier, from the root."""

    edges: Ints  # (nodes, 2): the first point, and the one after the last
    child: Ints  # the first of two, or 0 for a leaf
    tiers: list[range]
    low: Floats  # (nodes, 3): corners of the bounding box
    high: Floats
    clearance: Floats  # the least distance from this box to a partner's


def pair_sums(points: Floats, b: float, tol: float, threads: int, *, with_slopes: bool) -> Floats:
    """For each point, S = Σ' q' / (g g' (g + g')), −∂S/∂ln κ and −∂S/∂ln ω; then ∇S if asked.

    `points` has the rows that `skeletons` names. `tol` is the error allowed in Σ importance × S,
    over the usual size of S.
    """
    require_memory(_BYTES_PER_POINT * points.shape[1], "VV10")
    order = compact_order(points[:3].T, _LEAF, threads)
    points = np.take(points, order, axis=1)
    tree, skeletons = _make_tree(points[:3]), dict[int, Skeleton]()

    def cluster(node: int) -> Floats:
        if first := tree.child[node]:
            return np.hstack([skeletons[first].points, skeletons[first + 1].points])
        return points[:, slice(*tree.edges[node])]

    def up(node: int) -> None:
        stretch = 1 + tree.clearance[node] ** 2 / (_RANGE * b)
        allowed = _MARGIN * tol * stretch**1.5 / math.sqrt(len(tree.child))
        length = _SMOOTH * math.sqrt(_RANGE * b * stretch)
        skeletons[node] = find_skeleton(cluster(node), length, allowed)

    def down(node: int) -> None:
        values = interpolate(skeletons[node], sums.pop(node), cluster(node))
        if first := tree.child[node]:
            count = sums[first].shape[1]
            sums[first] += values[:, :count]
            sums[first + 1] += values[:, count:]
        else:
            out[-1][:, order[slice(*tree.edges[node])]] = values

    pairs = _find_pairs(tree)
    tiers = _used(tree, pairs)  # between nodes of equal size, one may be only a source
    for tier in reversed(tiers):
        _for_each(threads, up, tier)
    chosen, out = {node: one.points for node, one in skeletons.items()}, list[Floats]()
    for summed in (_sum_pairs, _sum_slopes) if with_slopes else (_sum_pairs,):
        sums = _between(summed, chosen, pairs, threads)
        out.append(np.empty((3, len(order))))
        for tier in tiers:
            _for_each(threads, down, tier)
    return np.vstack(out)


def _for_each(threads: int, job: Callable[[int], None], nodes: list[int]) -> None:
    in_pieces(threads, lambda share: job(nodes[share.rank]), len(nodes))


def _make_tree(places: Floats) -> Tree:
    """It repeats the splits of `compact_order`."""
    edges, child, tiers = [(0, places.shape[1])], [], [range(1)]
    while tiers[-1]:
        for start, stop in edges[tiers[-1].start :]:
            middle = start + -(-(stop - start) // _LEAF) // 2 * _LEAF
            child.append(len(edges) if middle > start else 0)
            edges += [(start, middle), (middle, stop)] if middle > start else []
        tiers.append(range(tiers[-1].stop, len(edges)))
    low = np.array([places[:, start:stop].min(axis=1) for start, stop in edges])
    high = np.array([places[:, start:stop].max(axis=1) for start, stop in edges])
    further = np.maximum(np.linalg.norm(high - low, axis=1) / 2 - _SMALL, 0)
    clearance = np.where(child, _APART * further, 0)
    return Tree(np.array(edges), np.array(child), tiers[:-1], low, high, clearance)


def _find_pairs(tree: Tree) -> Ints:
    """(2, pairs): targets in rising order, and their sources. Two points meet in one of them."""
    pairs, found = np.zeros((2, 1), np.int64), []
    while pairs.size:
        gaps = np.maximum((tree.low[pairs] - tree.high[pairs[::-1]]).max(axis=0), 0)
        needed = tree.clearance[pairs]
        clear = np.linalg.norm(gaps, axis=1) >= needed.max(axis=0)
        found.append(pairs[:, clear])
        pairs, side = pairs[:, ~clear], needed[:, ~clear].argmax(axis=0)
        split = np.arange(2)[:, None] == side
        pairs = np.hstack([np.where(split, tree.child[pairs] + k, pairs) for k in range(2)])
    pairs = np.hstack(found)
    return np.take(pairs, np.lexsort(pairs[::-1]), axis=1)


def _used(tree: Tree, paired: Ints) -> list[list[int]]:
    """Tier by tier, the nodes that are `paired` or lie below one that is."""
    used = np.isin(np.arange(len(tree.child)), paired)
    for node in np.flatnonzero(tree.child):
        used[tree.child[node] :][:2] |= used[node]
    return [[node for node in tier if used[node]] for tier in tree.tiers]


def _between(
    summed: Callable[..., None], points: dict[int, Floats], pairs: Ints, threads: int
) -> dict[int, Floats]:
    """The sums at each node's skeleton, from the skeletons that it is paired with."""
    nodes = sorted(points)
    counts = np.zeros(nodes[-1] + 1, np.int64)
    counts[nodes] = [points[node].shape[1] for node in nodes]
    first = starts(counts)
    rows = np.hstack([*(points[node][: CHARGE + 1] for node in nodes), np.zeros((6, LANES))])
    rows = np.ascontiguousarray(rows)
    rows[OMEGA:CHARGE] = np.exp(rows[OMEGA:CHARGE])
    listed, sums = np.searchsorted(pairs[0], np.arange(len(first))), {}

    def job(node: int) -> None:
        out = np.empty((3, counts[node] + -counts[node] % LANES))
        summed(rows, first, node, pairs[1, listed[node] : listed[node + 1]], out)
        sums[node] = out[:, : counts[node]].copy()

    _for_each(threads, job, nodes)
    return sums


@kernel
def _sum_pairs(rows: Floats, first: Ints, target: int, sources: Ints, out: Floats) -> None:
    """The last vector of the target runs on into the next node, or into the spare points."""
    n, apart = rows.shape[1], out.shape[1] // LANES
    for v in range(apart):
        at = first[target] + v * LANES
        x, y, z = load(rows, at), load(rows, n + at), load(rows, 2 * n + at)
        omega, kappa = load(rows, OMEGA * n + at), load(rows, KAPPA * n + at)
        plain = by_kappa = by_omega = splat(0.0)
        for source in sources:
            for j in range(first[source], first[source + 1]):
                dx, dy, dz = x - peek(rows, j), y - peek(rows, n + j), z - peek(rows, 2 * n + j)
                square = dx * dx + dy * dy + dz * dz
                g = omega * square + kappa
                other = square * peek(rows, OMEGA * n + j) + peek(rows, KAPPA * n + j)
                both = g + other
                inverse = 1.0 / (g * other * both)
                term = inverse * peek(rows, CHARGE * n + j)
                slope = term * inverse * (other * (g + both))
                plain, by_kappa = plain + term, by_kappa + slope
                by_omega += slope * square
        put(out, v, plain)
        put(out, apart + v, by_kappa * kappa)
        put(out, 2 * apart + v, by_omega * omega)


@kernel
def _sum_slopes(rows: Floats, first: Ints, target: int, sources: Ints, out: Floats) -> None:
    """The same for ∇S, at fixed ω and κ."""
    n, apart = rows.shape[1], out.shape[1] // LANES
    for v in range(apart):
        at = first[target] + v * LANES
        x, y, z = load(rows, at), load(rows, n + at), load(rows, 2 * n + at)
        omega, kappa = load(rows, OMEGA * n + at), load(rows, KAPPA * n + at)
        by_x = by_y = by_z = splat(0.0)
        for source in sources:
            for j in range(first[source], first[source + 1]):
                dx, dy, dz = x - peek(rows, j), y - peek(rows, n + j), z - peek(rows, 2 * n + j)
                square, its_omega = dx * dx + dy * dy + dz * dz, peek(rows, OMEGA * n + j)
                g, other = omega * square + kappa, square * its_omega + peek(rows, KAPPA * n + j)
                both = g + other
                inverse = 1.0 / (g * other * both)
                growth = omega * other * (g + both) + g * (other + both) * its_omega
                slope = growth * inverse * inverse * peek(rows, CHARGE * n + j)
                by_x, by_y, by_z = by_x + slope * dx, by_y + slope * dy, by_z + slope * dz
        for axis, part in enumerate((by_x, by_y, by_z)):
            put(out, axis * apart + v, part * -2.0)
