"""The upward, across and downward passes. Expansions are shaped (densities, nodes, row)."""

from dataclasses import dataclass

import numpy as np

from gvfmm.engine.arrays import Floats, Ints, aligned_zeros
from gvfmm.engine.distributions import Charges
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
    RESULT,
    SHIFT,
    UP,
    TranslationSpace,
    translate,
    translation_space,
)
from gvfmm.engine.jit import kernel
from gvfmm.engine.lanes import LANES
from gvfmm.engine.simd import get, put, total
from gvfmm.engine.threads import Share, on_threads
from gvfmm.engine.traversal import Partners
from gvfmm.engine.tree import Tree

_FEW_NODES = 6  # translating so few takes less time than waking the threads


@dataclass(frozen=True)
class FarField:
    tree: Tree
    centre: Floats  # (nodes, 3): of the expansions
    order: int
    threads: int

    def multipoles(self, charges: Charges, density: Floats) -> Floats:
        """Of every node."""
        tree = self.tree
        out = aligned_zeros(len(density), len(tree.parent), row_length(self.order))
        tables = leaf_tables(self.order, tree.runs.shape[1] - 2)
        arguments = tables, self.order, tree, self.centre, charges, density, out
        on_threads(
            self.threads,
            lambda share: leaf_multipoles(*arguments, leaf_space(tables, len(out)), share),
        )
        for tier in range(len(tree.tier_start) - 3, 0, -1):
            self._translate(UP, *tree.tier_start[tier : tier + 2], self._families(), out, out)
        return out

    def add_potentials(
        self, charges: Charges, far: Partners, multipoles: Floats, extra: int, potential: Floats
    ) -> None:
        tree, local = self.tree, aligned_zeros(*multipoles.shape)
        self._translate(ACROSS, 0, len(tree.parent), far, multipoles, local)
        for tier in range(1, len(tree.tier_start) - 2):
            self._translate(DOWN, *tree.tier_start[tier : tier + 2], self._families(), local, local)
        tables = leaf_tables(self.order, tree.runs.shape[1] - 2 + extra)
        arguments = tables, self.order, extra, tree, self.centre, charges, local, potential
        on_threads(
            self.threads,
            lambda share: leaf_potentials(*arguments, leaf_space(tables, len(local)), share),
        )

    def _families(self) -> Partners:
        nodes = len(self.tree.parent)
        order = np.full(nodes, self.order, np.int8)
        return Partners(self.tree.children, np.arange(nodes, dtype=np.int32), order)

    def _translate(
        self, kind: int, start: int, stop: int, partners: Partners, source: Floats, target: Floats
    ) -> None:
        tables = translation_tables(self.order)
        nodes = start + np.flatnonzero(np.diff(partners.start[start : stop + 1]))

        def job(share: Share) -> None:
            queue = np.empty(len(self.centre), np.int64)
            _run(
                tables, kind, nodes, partners, self.centre, source, target,
                queue, np.empty(self.order + 2, np.int64), translation_space(), share,
            )  # fmt: skip

        if len(nodes) <= _FEW_NODES:
            job(Share(0, 1, np.zeros(1, np.int64)))
        else:
            on_threads(self.threads, job)


@kernel
def _run(
    tables: TranslationTables,
    kind: int,
    nodes: Ints,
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
    w = space.slots
    for node in nodes[share.rank :: share.size]:
        if share.stop[0]:
            return
        # Sort by falling order, so that the lanes of a vector need about the same.
        first, size = partners.start[node], partners.start[node + 1] - partners.start[node]
        for k in range(len(places)):
            places[k] = 0
        for k in range(first, first + size):
            places[partners.order[k]] += 1
        for k in range(len(places) - 2, -1, -1):
            places[k] += places[k + 1]
        for k in range(first, first + size):
            places[partners.order[k]] -= 1
            queue[places[partners.order[k]]] = k
        columns = (partners.order[queue[0]] + 1) ** 2

        for d in range(len(source)):
            for start in range(0, size, LANES):
                for lane in range(LANES):
                    k = queue[min(start + lane, size - 1)]
                    other = partners.node[k]
                    space.sources[lane] = node if kind == DOWN else other
                    w[ORDER * LANES + lane] = partners.order[k] if start + lane < size else -1
                    for axis in range(3):
                        shift = centre[other, axis] - centre[node, axis]
                        w[(SHIFT + axis) * LANES + lane] = -shift if kind == ACROSS else shift
                translate(tables, kind, np.int64(partners.order[queue[start]]), source[d], space)
                if kind == DOWN:
                    for lane in range(min(LANES, size - start)):
                        row = target[d, partners.node[queue[start + lane]]]
                        for k in range(columns):
                            row[k] += w[(RESULT + k) * LANES + lane]
                    for k in range(columns):
                        put(w, RESULT + k, 0.0)
            if kind != DOWN:
                for k in range(columns):
                    target[d, node, k] += total(get(w, RESULT + k))
                    put(w, RESULT + k, 0.0)
