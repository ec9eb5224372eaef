"""Blocks of products of basis functions, and which of them count (Das and Basu-Ghose, Eqs. 4-7).

Block [ab] holds the products of a function on fragment a and one on fragment b. It is kept when
some pair of their shells overlaps by at least the cut-off. Two kept blocks [ab] and [a'b'] are
near when one of [aa'], [ab'], [ba'], [bb'] is kept, and distant otherwise.
"""

from collections.abc import Iterable

import numpy as np
from pyscf import gto

from gvfmm.fragments.arrays import Flags, Floats, Ints
from gvfmm.fragments.partition import Fragments, owners


class Blocks:
    """The kept blocks of a molecule, and the layout of vectors over their products.

    Attributes:
        kept: (fragments, fragments), symmetric.
        pairs: (blocks, 2), the kept [ab] with a >= b, sorted.
        p, q: (products,), the two functions of each product, in PySCF's numbering. Block k owns
            `start[k]:start[k + 1]`. A diagonal block lists each unordered product once.
        weight: (products,), how often a product occurs in a full matrix: 1 if p = q, else 2.
        borrows: (fragments, functions), the fragment's own functions and the neighbours' that
            overlap with them (Eq. 18).
        overlap: (functions, functions), S with the dropped blocks set to zero (Eq. 20).
    """

    def __init__(
        self,
        mol: gto.Mole,
        fragments: Fragments,
        cutoff: float,
        bonds: Iterable[tuple[int, int]] = (),
    ) -> None:
        self.mol, self.fragments = mol, fragments
        self.atom_owner = owners(fragments, mol.natm)
        self.shell_owner = self.atom_owner[mol._bas[:, gto.ATOM_OF]]
        if bare := sorted(set(range(len(fragments))) - set(self.shell_owner.tolist())):
            raise ValueError(f"fragment {bare[0]} has no basis functions")
        shell_sizes = np.diff(mol.ao_loc)
        self.function_owner = np.repeat(self.shell_owner, shell_sizes)
        everyone = range(len(fragments))
        self.functions = [np.flatnonzero(self.function_owner == a) for a in everyone]

        self.true_overlap = overlap = mol.intor_symmetric("int1e_ovlp")
        above = _shell_overlaps(overlap, mol.ao_loc) >= cutoff
        reaches = np.array([above[self.shell_owner == a].any(axis=0) for a in everyone])
        self.borrows: Flags = np.repeat(reaches, shell_sizes, axis=1)
        self.kept = np.array([reaches[:, self.shell_owner == a].any(axis=1) for a in everyone])
        for i, j in bonds:  # A pair function needs its block at any bond length.
            self.kept[self.atom_owner[i], self.atom_owner[j]] = True
        self.kept |= self.kept.T

        self.pairs = np.argwhere(np.tril(self.kept))
        products = [self._products(a, b) for a, b in self.pairs]
        self.start = np.cumsum([0] + [len(p) for p, _ in products])
        self.p = np.concatenate([p for p, _ in products])
        self.q = np.concatenate([q for _, q in products])
        self.weight = np.where(self.p == self.q, 1.0, 2.0)
        self.overlap = self.unpack(self.pack(overlap))

    def __len__(self) -> int:
        return len(self.pairs)

    def neighbours(self, block: int) -> Flags:
        """The fragments that overlap with either fragment of a block."""
        a, b = self.pairs[block]
        return self.kept[a] | self.kept[b]

    def near(self, block: int) -> Flags:
        """Which of the blocks up to and including this one are near it."""
        return np.asarray(self.neighbours(block)[self.pairs[: block + 1]].any(axis=1))

    def span(self, block: int) -> slice:
        """Where a block's products lie."""
        return slice(self.start[block], self.start[block + 1])

    def products_of(self, chosen: Flags) -> Ints:
        """The products of the blocks chosen among the first `len(chosen)`."""
        return np.flatnonzero(np.repeat(chosen, np.diff(self.start[: len(chosen) + 1])))

    def pack(self, matrices: Floats) -> Floats:
        """Symmetric (..., n, n) matrices as (..., products)."""
        return matrices[..., self.p, self.q]

    def unpack(self, vectors: Floats) -> Floats:
        """(..., products) as symmetric (..., n, n) matrices, zero in the dropped blocks."""
        n = len(self.function_owner)
        matrices = np.zeros((*vectors.shape[:-1], n, n))
        matrices[..., self.p, self.q] = matrices[..., self.q, self.p] = vectors
        return matrices

    def _products(self, a: int, b: int) -> tuple[Ints, Ints]:
        # In the order of PySCF's integrals (b a|, so that blocks [ab], [a b+1] form one slice.
        on_a, on_b = self.functions[a], self.functions[b]
        if a == b:
            i, j = np.tril_indices(len(on_a))
            return on_a[i], on_a[j]
        return np.tile(on_a, len(on_b)), np.repeat(on_b, len(on_a))


def _shell_overlaps(overlap: Floats, ao_loc: Ints) -> Floats:
    """Frobenius norm of each shell pair's overlap, which does not change under rotation."""
    first = ao_loc[:-1]
    squares = np.add.reduceat(np.add.reduceat(overlap**2, first, axis=0), first, axis=1)
    # Cartesian shells from d on are not normalised; scale each shell as a whole.
    scale = np.add.reduceat(overlap.diagonal(), first) / np.diff(ao_loc)
    return np.sqrt(squares / np.outer(scale, scale))
