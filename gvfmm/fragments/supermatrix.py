"""The two-electron supermatrix between near blocks (Das and Basu-Ghose, Eqs. 7-9).

    J_pq = Σ (pq|rs) D_rs        K_pr = Σ (pq|rs) D_qs

It is held as one strip for each block B: the integrals of B with the near blocks up to B itself.
PySCF computes them. Strips are stored while memory allows, and the rest made again at each use.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pyscf.gto import moleintor

from gvfmm.fragments.arrays import Floats, Ints
from gvfmm.fragments.blocks import Blocks
from gvfmm.machine.jit import kernel

# The fraction of `mol.max_memory` that stored strips may take.
STORED_SHARE = 0.25


class Strip(NamedTuple):
    """Integrals (partners, own products). Those within the block itself are halved, so that
    the whole supermatrix is the sum of all strips and their transposes."""

    own: slice
    partners: Ints
    integrals: Floats


class Supermatrix:
    """J and K from the pairs of near blocks."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        mol = blocks.mol
        # With the shells sorted by fragment, a fragment is a slice.
        order = np.argsort(blocks.shell_owner, kind="stable")
        self._tables = (mol._atm, np.ascontiguousarray(mol._bas[order]), mol._env)
        self._first_shell = np.cumsum([0, *np.bincount(blocks.shell_owner)]).tolist()
        self._name = mol._add_suffix("int2e")

        sizes = np.diff(blocks.start)
        counts = np.array(
            [sizes[k] * sizes[: k + 1][blocks.near(k)].sum() for k in range(len(blocks))]
        )
        self.size = int(counts.sum())
        if (megabytes := 8e-6 * counts.max()) > mol.max_memory:
            raise MemoryError(
                f"the integrals of one block need {megabytes:,.0f} MB, more than mol.max_memory = "
                f"{mol.max_memory:,.0f} MB: use smaller fragments or a larger overlap_cutoff"
            )
        stored = np.count_nonzero(8e-6 * np.cumsum(counts) <= STORED_SHARE * mol.max_memory)
        self._stored = list(self._compute(range(stored)))

    def strips(self) -> Iterator[Strip]:
        """Every strip, in the order of the blocks."""
        yield from self._stored
        yield from self._compute(range(len(self._stored), len(self.blocks)))

    def contract(self, packed: Floats, matrices: Floats | None = None) -> tuple[Floats, Floats]:
        """J of densities packed as (products, k), and K of symmetric `matrices` (m, n, n)."""
        blocks = self.blocks
        if matrices is None:
            matrices = np.empty((0, *blocks.overlap.shape))
        charges = np.ascontiguousarray(packed * blocks.weight[:, None])
        matrices = np.ascontiguousarray(matrices)
        j, k = np.zeros_like(charges), np.zeros_like(matrices)
        for own, partners, integrals in self.strips():
            for rows, there in _stretches(partners):
                j[own] += integrals[rows].T @ charges[there]
                j[there] += integrals[rows] @ charges[own]
            if len(matrices):
                bra = (blocks.p[partners], blocks.q[partners], blocks.weight[partners])
                ket = (blocks.p[own], blocks.q[own], blocks.weight[own])
                for density, exchange in zip(matrices, k, strict=True):
                    _add_exchange(integrals, bra, ket, density, exchange)
        return j, k + k.transpose(0, 2, 1)

    def _compute(self, which: range) -> Iterator[Strip]:
        if not which:
            return
        blocks = self.blocks
        optimiser = moleintor.make_cintopt(*self._tables, self._name)
        for block in which:
            near, own = blocks.near(block), blocks.span(block)
            partners = blocks.products_of(near)
            integrals = np.empty((len(partners), own.stop - own.start))
            a, b = blocks.pairs[block]
            row = 0
            for c, first, last in _runs(blocks.pairs[: block + 1][near].tolist()):
                shells = self._shells(first, last, c) + self._shells(b, b, a)
                symmetry = (("s1", "s2kl"), ("s2ij", "s4"))[c == first][int(a == b)]
                part = moleintor.getints4c(
                    self._name,
                    *self._tables,
                    shls_slice=shells,
                    aosym=symmetry,
                    cintopt=optimiser,
                    out=integrals[row:],
                )
                row += part.size // integrals.shape[1]
            integrals[-integrals.shape[1] :] *= 0.5
            yield Strip(own, partners, integrals)

    def _shells(self, first: int, last: int, other: int) -> tuple[int, ...]:
        shell = self._first_shell
        return shell[first], shell[last + 1], shell[other], shell[other + 1]


def _runs(pairs: list[list[int]]) -> list[list[int]]:
    """Blocks [a first] to [a last] that follow each other; a diagonal block runs alone."""
    runs: list[list[int]] = []
    for a, b in pairs:
        if runs and a != b and runs[-1][0] == a and runs[-1][2] == b - 1:
            runs[-1][2] = b
        else:
            runs.append([a, b, b])
    return runs


def _stretches(indices: Ints) -> Iterator[tuple[slice, slice]]:
    """Consecutive indices, as a slice of `indices` and as a slice of what they index."""
    ends = (np.flatnonzero(np.diff(indices) != 1) + 1).tolist()
    for start, stop in pairwise([0, *ends, len(indices)]):
        yield slice(start, stop), slice(indices[start], indices[stop - 1] + 1)


Products = tuple[Ints, Ints, Floats]


@kernel
def _add_exchange(integrals: Floats, bra: Products, ket: Products, dm: Floats, k: Floats) -> None:
    """Add to `k` a matrix that, with its transpose, is this strip's part of K."""
    for row in range(integrals.shape[0]):
        p, q, weight = bra[0][row], bra[1][row], 0.25 * bra[2][row]
        k_p, k_q, dm_p, dm_q = k[p], k[q], dm[p], dm[q]
        for column in range(integrals.shape[1]):
            r, s = np.uint64(ket[0][column]), np.uint64(ket[1][column])
            value = integrals[row, column] * weight * ket[2][column]
            k_p[r] += value * dm_q[s]
            k_p[s] += value * dm_q[r]
            k_q[r] += value * dm_p[s]
            k_q[s] += value * dm_p[r]
