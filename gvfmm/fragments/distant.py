"""Distant blocks as point charges (Das and Basu-Ghose, Eqs. 10 and 11).

(pq|rs) ≈ S_pq S_rs / |R_pq - R_rs|
"""

import numpy as np
from scipy.spatial.distance import cdist

from gvfmm.fragments.arrays import Floats
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.sites import charge_sites


class DistantBlocks:
    """J from the pairs of distant blocks. Products that share a site are summed first."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self.charge = blocks.pack(blocks.overlap)
        self.position = charge_sites(blocks.mol, blocks.p, blocks.q)
        block_of = np.repeat(np.arange(len(blocks)), np.diff(blocks.start))
        sites, self._site_of = np.unique(
            np.column_stack([block_of, self.position]), axis=0, return_inverse=True
        )
        self._sites = np.ascontiguousarray(sites[:, 1:])
        self._first_site = np.searchsorted(sites[:, 0], np.arange(len(blocks) + 1))

    def coulomb(self, packed: Floats) -> Floats:
        """J of densities packed as (products, k)."""
        charges = np.zeros((len(self._sites), packed.shape[1]))
        np.add.at(charges, self._site_of, (self.blocks.weight * self.charge)[:, None] * packed)
        potential = np.zeros_like(charges)
        first, counts = self._first_site, np.diff(self._first_site)
        for block in range(len(self.blocks)):
            far = np.flatnonzero(np.repeat(~self.blocks.near(block), counts[: block + 1]))
            own = slice(first[block], first[block + 1])
            inverse = 1 / cdist(self._sites[own], self._sites[far])
            potential[own] += inverse @ charges[far]
            potential[far] += inverse.T @ charges[own]
        return self.charge[:, None] * potential[self._site_of]
