"""The upward, across and downward passes. Expansions are shaped (densities, nodes, row)."""

from functools import partial
from itertools import pairwise

import numpy as np

from gvfmm.engine.far.harmonics import (
    TranslationTables,
    leaf_tables,
    row_length,
    translation_tables,
)
from gvfmm.engine.far.leaves import leaf_multipoles, leaf_potentials, leaf_space
from gvfmm.engine.far.translation import (
    ACROSS,
    DOWN,
    ORDER,
    SHIFT,
    UP,
    TranslationSpace,
    translate,
    translation_space,
)
from gvfmm.engine.particles.cloud import Charges
from gvfmm.engine.tree.nodes import Tree
from gvfmm.engine.tree.traversal import Partners
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.passes import zeros
from gvfmm.machine.threads import Share, count_pieces, in_pieces, on_threads

_GROUP = 1024  # translations sorted by order together; their rows should stay in cache


class FarField:
    """Threads take whole branches up and down; the trunk above them has few nodes."""

    def __init__(self, tree: Tree, centre: Floats, order: int, threads: int) -> None:
        self.tree, self.centre, self.order, self.threads = tree, centre, order, threads
        nodes = len(tree.parent)
        self._families = Partners(
            tree.children, np.arange(nodes, dtype=np.int32), np.full(nodes, order, np.int8)
        )
        self.pieces = count_pieces(threads, int(tree.runs[0, -1]))
        owner, is_leaf = _owners(tree, self.pieces), np.diff(tree.children) == 0
        branches = [np.flatnonzero(owner == k) for k in range(owner.max() + 1)]
        self._leaves = [nodes[is_leaf[nodes]] for nodes in branches]
        self._branches = [nodes[~is_leaf[nodes]] for nodes in branches]
        self._trunk = np.flatnonzero(owner < 0)[1:]  # nothing is far from the root

    def multipoles(self, charges: Charges, density: Floats) -> Floats:
        """Of every node."""
        out = zeros(self.threads, len(density), len(self.centre), row_length(self.order))
        tables = leaf_tables(self.order, self.tree.runs.shape[1] - 2)

        def job(share: Share) -> None:
            leaf_multipoles(
                tables, self.order, self._leaves[share.rank], self.tree, self.centre, charges,
                density, out, leaf_space(tables, len(out)), share,
            )  # fmt: skip
            self._translate(UP, self._branches[share.rank][::-1], self._families, out, out, share)

        translation_tables(self.order)  # made once, not by every thread
        in_pieces(self.threads, job, len(self._leaves))
        on_threads(1, partial(self._translate, UP, self._trunk[::-1], self._families, out, out))
        return out

    def add_potentials(
        self, charges: Charges, far: Partners, multipoles: Floats, extra: int, potential: Floats
    ) -> None:
        local, targets = zeros(self.threads, *multipoles.shape), np.flatnonzero(np.diff(far.start))
        tables = leaf_tables(self.order, self.tree.runs.shape[1] - 2 + extra)

        def across(share: Share) -> None:
            nodes = targets[share.rank :: share.size]
            self._translate(ACROSS, nodes, far, multipoles, local, share)

        def down(share: Share) -> None:
            self._translate(DOWN, self._branches[share.rank], self._families, local, local, share)
            leaf_potentials(
                tables, self.order, extra, self._leaves[share.rank], self.tree, self.centre,
                charges, local, potential, leaf_space(tables, len(local)), share,
            )  # fmt: skip

        in_pieces(self.threads, across, self.pieces)
        on_threads(1, partial(self._translate, DOWN, self._trunk, self._families, local, local))
        in_pieces(self.threads, down, len(self._leaves))

    def _translate(
        self,
        kind: int,
        nodes: Ints,
        partners: Partners,
        source: Floats,
        target: Floats,
        share: Share,
    ) -> None:
        # A group is closed at _GROUP translations, and its last node meets each node at most once.
        queue = np.empty((len(self.centre) + _GROUP, 2), np.int64)
        places = np.empty(self.order + 2, np.int64)  # no translation is past our order
        _run(
            translation_tables(self.order), kind, nodes.copy(), self.tree.tier, partners,
            self.centre, source, target, queue, places, translation_space(), share,
        )  # fmt: skip


def _owners(tree: Tree, shares: int) -> Ints:
    """The share of each node, −1 in the trunk. Branches go to the least loaded, largest first."""
    size = tree.runs[:, -1] - tree.runs[:, 0]
    trunk = (size > size[0] / (3 * shares)) & (np.diff(tree.children) > 0)
    trunk[0] = True
    roots = np.flatnonzero(~trunk & trunk[tree.parent])
    owner, loads = np.full(len(size), -1), np.zeros(shares)
    for root in roots[np.argsort(-size[roots], kind="stable")]:
        owner[root] = loads.argmin()
        loads[owner[root]] += size[root]
    for start, stop in pairwise(tree.tier_start[1:]):
        owner[start:stop] = np.maximum(owner[start:stop], owner[tree.parent[start:stop]])
    return owner


@kernel
def _run(
    tables: TranslationTables,
    kind: int,
    nodes: Ints,
    tier: Ints,
    partners: Partners,
    centre: Floats,
    source: Floats,
    target: Floats,
    queue: Ints,
    places: Ints,
    space: TranslationSpace,
    share: Share,
) -> None:
    """Up and across, a node receives from its partners; down, it gives to them."""
    w, done = space.slots, 0
    while done < len(nodes) and not share.stop[0]:
        # Take nodes of one tier, and sort their translations by falling order.
        first, size = done, 0
        for k in range(len(places)):
            places[k] = 0
        while done < len(nodes) and size < _GROUP and tier[nodes[done]] == tier[nodes[first]]:
            for k in range(partners.start[nodes[done]], partners.start[nodes[done] + 1]):
                places[partners.order[k]] += 1
                size += 1
            done += 1
        for k in range(len(places) - 2, -1, -1):
            places[k] += places[k + 1]
        for node in nodes[first:done]:
            for k in range(partners.start[node], partners.start[node + 1]):
                places[partners.order[k]] -= 1
                place = places[partners.order[k]]
                queue[place, 0], queue[place, 1] = node, k

        for start in range(0, size, LANES):
            for lane in range(LANES):
                place = min(start + lane, size - 1)
                node, k = queue[place, 0], queue[place, 1]
                other = partners.node[k]
                space.ends[0, lane] = node if kind == DOWN else other
                space.ends[1, lane] = other if kind == DOWN else node
                w[ORDER * LANES + lane] = partners.order[k] if start + lane < size else -1
                for axis in range(3):
                    shift = centre[other, axis] - centre[node, axis]
                    w[(SHIFT + axis) * LANES + lane] = -shift if kind == ACROSS else shift
            order = np.int64(partners.order[queue[start, 1]])
            for d in range(len(source)):
                translate(tables, kind, order, source[d], target[d], space)
