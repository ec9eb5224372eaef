"""Where `Paper` puts each distribution, for pictures and for checks of its rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvfmm.engine.particles.basis import read_basis
from gvfmm.engine.particles.cloud import Cloud
from gvfmm.engine.particles.distributions import find_distributions
from gvfmm.engine.tree.traversal import Gap
from gvfmm.machine.arrays import Floats, Ints


@dataclass(frozen=True)
class Layout:
    centres: Floats  # (n, 3), bohr, in the molecule's own frame
    exponents: Floats
    origin: Floats
    edge: float
    cells: Ints  # (n, 3)
    ranges: Ints
    gap: Gap

    def near(self, i: int) -> NDArray[np.bool_]:
        """Which distributions are in the near field of distribution i."""
        between = np.maximum(np.abs(self.cells - self.cells[i]) - 1, 0) ** 2
        squared = between.sum(axis=1) if self.gap.straight else between.max(axis=1)
        return squared < (self.ranges + self.ranges[i]) ** 2 + self.gap.strict


def paper_layout(mol: Any, paper: Any) -> Layout:
    policy, basis = paper._policy(), read_basis(mol)
    found = find_distributions(basis, policy.pair_cutoff, 1)
    lattice = policy.lattice(basis, Cloud.of(found))
    shift = mol.atom_coord(basis.atom[0]) - basis.centre[0]
    return Layout(
        found.geometry[:, :3] + shift,
        1 / found.geometry[:, 3],
        lattice.origin + shift,
        lattice.edge,
        lattice.cells[:, :3],
        lattice.cells[:, 3] + 1,
        policy.gap,
    )
