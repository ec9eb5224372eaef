"""Sort all pairs of nodes into far (with an order) and near, from the root down.

A pair that is not far is replaced by its children's pairs, until two leaves are left: those are
near. So every pair of distributions is counted once, whichever rule says what is far.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.tree.nodes import Tree
from gvfmm.engine.tree.truncation import Allowance, lowest_order
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import Share, on_threads

NEAR = -1
_PARTS = 2.0**20
_MOST_THREADS = 16  # each walks all the large pairs
EQ2_A = 0.63  # the paper's a
EQ2_R = 3.0  # boxes at which l_eff = l_max


class Gap(NamedTuple):
    """How the paper's rule sets the gap between two boxes against the sum of their ranges."""

    straight: bool = False  # along the straight line between their edges, or on the widest axis
    strict: bool = False  # a far pair's gap must exceed the sum, or only reach it


class Rule(NamedTuple):
    """With no `profile`, the paper's rule; with one, the lowest order within `allowed`."""

    orders: Ints  # the paper's, by squared distance in boxes
    centre: Floats  # (nodes, 3): of the expansions
    extent: Floats  # radius of each node; of two very unequal ones only the larger is split
    profile: Floats  # see `far.errors`
    allowed: Allowance = Allowance(1.0, 1.0)
    gap: Gap = Gap()  # the paper's


class Partners(NamedTuple):
    """For each node, the nodes it meets."""

    start: Ints
    node: Ints
    order: Ints


class Interactions(NamedTuple):
    near: Partners
    far: Partners
    near_pairs: int  # of distributions
    far_pairs: int
    translations: list[int]  # by order
    errors: Floats  # (2, nodes): the sums over each one's translations, in units of `allowed`


def paper_orders(tree: Tree, l_max: int, very_fast: bool) -> Ints:
    """Eq. 2, rounded up: l_eff = l_max ln(3/a) / ln(R/a), for every R² that can occur."""
    # Two nodes meet only if their parents were near, which limits R by the widest range.
    apart = min(2 * int(tree.cell[:, 3].max()) + 8, 2 ** int(tree.tier[-1]))
    distance = np.maximum(np.sqrt(np.arange(3 * apart**2 + 1)), EQ2_R)
    ratio = math.log(EQ2_R / EQ2_A) / np.log(distance / EQ2_A)
    return np.ceil(l_max * ratio**very_fast - 1e-9).astype(np.int8)


def traverse(tree: Tree, rule: Rule, threads: int) -> Interactions:
    threads, sizes = min(threads, _MOST_THREADS), tree.runs[:, -1] - tree.runs[:, 0]
    counts, totals = (
        np.zeros((threads, 4, len(sizes)), np.int64),
        np.zeros((threads, 130), np.int64),
    )
    # A guess at the pairs, which grow with the widest range. If it is short, the walk is repeated.
    guess = min(400 * (1 + int(tree.cell[:, 3].max()) // 2) * len(sizes), 2**25) // threads
    require_memory(36 * guess * threads, "listing the translations")

    def walk(share: Share) -> Ints:
        # Each step down replaces a pair by at most 16 × 16, and goes a tier down on one side.
        stack = np.empty((256 * len(tree.tier_start) * 2, 3), np.int64)
        pairs = np.empty((guess, 6), np.int32)
        while (size := _walk(tree, rule, stack, pairs, share)) > len(pairs):
            require_memory(36 * size * threads, "listing the translations")
            pairs = np.empty((size, 6), np.int32)
        _count(pairs[:size], sizes, counts[share.rank], totals[share.rank])
        return pairs[:size]

    parts = on_threads(threads, walk)
    near_pairs, far_pairs, *orders = totals.sum(0).tolist()
    places, sums = np.empty((threads, 2, len(sizes)), np.int64), np.zeros_like(counts[0])
    for rank in range(threads):
        places[rank] = sums[:2]
        sums += counts[rank]
    near, far = (
        Partners(start, np.empty(start[-1], np.int32), np.empty(start[-1], np.int8))
        for start in map(starts, sums[:2])
    )
    on_threads(threads, lambda share: _file(parts[share.rank], near, far, places[share.rank]))
    errors = sums[2:] / _PARTS
    return Interactions(near, far, near_pairs, far_pairs, np.trim_zeros(orders, "b"), errors)


def leaves_alone(tree: Tree) -> Interactions:
    """Each leaf is near itself alone, and nothing is translated."""
    is_leaf, sizes = np.diff(tree.children) == 0, tree.runs[:, -1] - tree.runs[:, 0]
    leaves, n = np.flatnonzero(is_leaf).astype(np.int32), int(sizes[0])
    near = Partners(starts(is_leaf), leaves, np.full(len(leaves), NEAR, np.int8))
    far = Partners(0 * near.start, leaves[:0], near.order[:0])
    pairs = int((sizes * (sizes + 1) // 2)[leaves].sum())
    return Interactions(near, far, pairs, n * (n + 1) // 2 - pairs, [], np.zeros((2, len(sizes))))


@inner
def _paper_order(cell: Ints, rule: Rule, a: int, b: int) -> int:
    """Far when the gap covers the sum of the ranges. Both are in whole boxes, and squared."""
    gap = centres = 0
    for axis in range(3):
        apart = abs(cell[a, axis] - cell[b, axis])
        between = max(apart - 1, 0) ** 2
        gap = gap + between if rule.gap.straight else max(gap, between)
        centres += apart * apart
    if gap < (cell[a, 3] + cell[b, 3] + 2) ** 2 + rule.gap.strict:
        return NEAR
    return rule.orders[centres]


@inner
def _adaptive_order(rule: Rule, a: int, b: int) -> tuple[int, float, float, float]:
    distance = 0.0
    for axis in range(3):
        distance += (rule.centre[a, axis] - rule.centre[b, axis]) ** 2
    distance = math.sqrt(distance)
    if distance <= 1.000001 * (rule.extent[a] + rule.extent[b]):
        return NEAR, 0.0, 0.0, 0.0
    return lowest_order(rule.profile, a, b, distance, rule.allowed)


@kernel
def _walk(tree: Tree, rule: Rule, stack: Ints, out: Ints, share: Share) -> int:
    """Write rows while `out` has room, and return how many there are.

    A row has a, b, the order, and the errors of `lowest_order` in `_PARTS` of their allowance.
    All threads walk the large pairs, and take turns at what lies below them.
    """
    runs, children = tree.runs, tree.children
    small = runs[0, -1] // (16 + share.size // 2)
    stack[0, 0] = stack[0, 1] = stack[0, 2] = 0
    depth, found, turn = 1, 0, 0
    while depth and not share.stop[0]:
        depth -= 1
        a, b, mine = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        if len(rule.profile):
            order, energy, on_a, on_b = _adaptive_order(rule, a, b)
        else:
            order, energy, on_a, on_b = _paper_order(tree.cell, rule, a, b), 0.0, 0.0, 0.0
        open_a, open_b = children[a] < children[a + 1], children[b] < children[b + 1]
        settled = order != NEAR or not (open_a or open_b)
        if not mine and (settled or runs[a, -1] - runs[a, 0] + runs[b, -1] - runs[b, 0] < small):
            mine, turn = 1, turn + 1
            if turn % share.size != share.rank:
                continue
        if settled:
            if found < len(out):
                out[found, 0], out[found, 1], out[found, 2] = a, b, order
                out[found, 3] = math.ceil(energy / rule.allowed.energy * _PARTS)
                out[found, 4] = math.ceil(on_a / rule.allowed.element * _PARTS)
                out[found, 5] = math.ceil(on_b / rule.allowed.element * _PARTS)
            found += 1
            continue
        if open_a and open_b:
            open_a = 1.5 * rule.extent[a] >= rule.extent[b]
            open_b = 1.5 * rule.extent[b] >= rule.extent[a]
        for i in range(children[a] if open_a else a, children[a + 1] if open_a else a + 1):
            last = i + 1 if a == b else children[b + 1] if open_b else b + 1
            for j in range(children[b] if open_b else b, last):
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = i, j, mine
                depth += 1
    return found


@kernel
def _count(pairs: Ints, sizes: Ints, counts: Ints, totals: Ints) -> None:
    for k in range(len(pairs)):
        a, b, kind = pairs[k, 0], pairs[k, 1], int(pairs[k, 2] != NEAR)
        counts[kind, a] += 1
        counts[kind, b] += a != b
        counts[2, a] += pairs[k, 3]
        counts[2, b] += pairs[k, 3]
        counts[3, a] += pairs[k, 4]
        counts[3, b] += pairs[k, 5]
        totals[2 + pairs[k, 2]] += 2 * kind
        totals[kind] += sizes[a] * sizes[b] if a != b else sizes[a] * (sizes[a] + 1) // 2


@kernel
def _file(pairs: Ints, near: Partners, far: Partners, places: Ints) -> None:
    """`places` is where these pairs begin in each node's near and far list."""
    for k in range(len(pairs)):
        kind = int(pairs[k, 2] != NEAR)
        partners = far if kind else near
        for side in range(1 + (pairs[k, 0] != pairs[k, 1])):
            node = pairs[k, side]
            at = partners.start[node] + places[kind, node]
            partners.node[at], partners.order[at] = pairs[k, 1 - side], pairs[k, 2]
            places[kind, node] += 1
