"""The blocked supermatrix with point charges, as a method for `gvfmm.Coulomb`."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from gvfmm.fragments.arrays import Floats
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.distant import DistantBlocks
from gvfmm.fragments.partition import as_cutoff, as_fragments, heavy_atom_fragments
from gvfmm.fragments.supermatrix import Supermatrix
from gvfmm.machine.cores import limited_blas, openmp_threads
from gvfmm.stats import Stats


@dataclass(frozen=True)
class PointCharge:
    """J by Das and Basu-Ghose's Eqs. 7-11: near blocks exactly, distant ones as point charges.

    It is a method for `Coulomb`, with no error control and no gradient. In `Coulomb.stats`,
    distributions are the products of contracted functions in kept blocks, and boxes are the kept
    blocks.

    Args:
        fragments: lists of atom indices that together hold each atom once. `None` takes each
            heavy atom with its hydrogens, in whatever molecule the method is used on.
        overlap_cutoff: two fragments whose shells all overlap by less have no block. With 0,
            nothing is dropped or approximated.

    Example:
        >>> mol = molecules.ethane().to_pyscf("sto-3g")
        >>> dm = scf.hf.init_guess_by_minao(mol)
        >>> j = gvfmm.Coulomb(mol, gvfmm.fragments.PointCharge(overlap_cutoff=0)).get_j(dm)
        >>> print(abs(j - scf.RHF(mol).get_j(dm=dm)).max() < 1e-9)
        True
    """

    fragments: Sequence[Sequence[int]] | None = None
    overlap_cutoff: float = 1e-3

    def __post_init__(self) -> None:
        if self.fragments is not None:
            object.__setattr__(self, "fragments", as_fragments(self.fragments))
        object.__setattr__(self, "overlap_cutoff", as_cutoff(self.overlap_cutoff))

    def _plan(self, mol: gto.Mole, threads: int) -> "PointChargePlan":
        return PointChargePlan(mol, self, threads)


class PointChargePlan:
    """What `PointCharge` keeps from one density to the next."""

    def __init__(self, mol: gto.Mole, method: PointCharge, threads: int) -> None:
        started = time.perf_counter()
        fragments = as_fragments(method.fragments or heavy_atom_fragments(mol))
        self.threads = threads
        with openmp_threads(threads), limited_blas(1):
            self.blocks = Blocks(mol, fragments, method.overlap_cutoff)
            self.near = Supermatrix(self.blocks)
            self.distant = DistantBlocks(self.blocks)
        # A strip holds its own block's pairs of products in both orders.
        sizes = np.diff(self.blocks.start)
        self.near_pairs = self.near.size - int((sizes * (sizes - 1) // 2).sum())
        self.seconds = time.perf_counter() - started

    def build(self, dms: Floats) -> tuple[Floats, Stats]:
        """J for real symmetric densities of shape (k, n, n)."""
        marks = [time.perf_counter()]
        with openmp_threads(self.threads), limited_blas(1):
            packed = self.blocks.pack(dms).T
            marks.append(time.perf_counter())
            j, _ = self.near.contract(packed)
            marks.append(time.perf_counter())
            j += self.distant.coulomb(packed)
            marks.append(time.perf_counter())
            js = self.blocks.unpack(j.T)
            marks.append(time.perf_counter())
        phases = ("density", "near_field", "far_field", "matrix")
        products = len(self.blocks.p)
        interactions = products * (products + 1) // 2
        return js, Stats(
            distributions=products,
            boxes=len(self.blocks),
            interactions=interactions,
            far_field=interactions - self.near_pairs,
            near_field=self.near_pairs,
            integrated=self.near_pairs,
            seconds={
                "plan": self.seconds,
                **dict(zip(phases, np.diff(marks).tolist(), strict=True)),
            },
        )
