"""The derivatives of J by the nuclei at a fixed density, and the second ones of its energy.

    J^x = J[ρ^x] + (∂(μν)|ρ)        E^xy = (ρ^x|ρ^y) + (ρ^xy|ρ)

The derivative of a distribution is a distribution at the same place, of one degree more. So the
densities ρ^x of a few atoms are a stack for the usual field, and one that is zero in most places.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gvfmm.engine.matrices.blocks import pack, unpack_dense, zero_matrices
from gvfmm.engine.matrices.expansion import Moved
from gvfmm.engine.matrices.transforms import coulomb_blocks, hermite_densities
from gvfmm.engine.particles.cloud import row_offsets
from gvfmm.engine.plan import Plan
from gvfmm.engine.tally import Tally
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.threads import interruptibly

_MOST_ATOMS = 8  # in a stack: more would share more integrals, but reach more distributions
_ROWS_PER_DENSITY = 8  # that a build holds at once
_MOVES: list[list[Moved]] = [[(k, -1) for k in range(3)], [(-1, k) for k in range(3)]]


class Motion:
    """For one symmetric density `dm`, (n, n). Coordinates are numbered 3 × atom + axis."""

    def __init__(self, plan: Plan, dm: Floats) -> None:
        self.atoms, self.functions = plan.atoms, len(dm)
        self.stage, self.limit = plan.prepare(dm[None], "gradient", Tally())
        stage, cloud = self.stage, self.stage.cloud
        self.cloud = cloud._replace(degree=cloud.degree + 1)
        self.field = plan.policy.field(plan.basis, self.cloud, plan.threads)
        self.offset = row_offsets(self.cloud.degree, 0)
        self.packed = pack(stage.products.blocks, dm[None], stage.threads)
        # Each site pair's two atoms
        self.owners = plan.basis.atom[stage.products.found.sites]

        lengths = np.diff(self.offset[:-1])
        self.of_distribution = self.owners.repeat(np.diff(stage.products.found.start), axis=0)
        moved = [[self._hermite(self.offset, move) for move in side] for side in _MOVES]
        self.weights = np.array([[weight for _, weight in side] for side in moved]).max(axis=1)
        rows = np.array([[density[0, : lengths.sum()] for density, _ in side] for side in moved])
        self.densities = self._by_coordinate(rows, self.of_distribution.repeat(lengths, axis=0))

        self.of_element = self.owners.repeat(np.diff(stage.products.blocks.start), axis=0)
        self.wide = row_offsets(self.cloud.degree, 1)
        density, weight = self._hermite(self.wide, (-1, -1))
        self.potential = self.field.potentials(density, weight, self.wide, 1, self.limit, Tally())
        blocks = np.array([[self._of_potential(move) for move in side] for side in _MOVES])
        self.blocks = self._by_coordinate(blocks, self.of_element)

    def in_the_potential(self) -> Floats:
        """(ρ^xy|ρ) as a Hessian, but for its diagonal blocks."""
        hessian = np.zeros((self.atoms, 3, self.atoms, 3))
        first = self.stage.products.blocks.start[:-1]
        for k, l in itertools.product(range(3), repeat=2):
            by_pair = np.add.reduceat(self._of_potential((k, l)) * self.packed[0], first)
            np.add.at(hessian[:, k, :, l], tuple(self.owners.T), by_pair)
        return hessian + hessian.transpose(2, 3, 0, 1)

    def in_stacks(self, memory: float) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some atoms, their J^x (atoms, 3, n, n), and their rows of the Hessian (ρ^x|ρ^y)."""
        each = 3 * 8 * (self.functions**2 + _ROWS_PER_DENSITY * int(self.offset[-1]))
        step = int(np.clip(memory // each, 1, _MOST_ATOMS))
        for first in range(0, self.atoms, step):
            some = slice(first, min(first + step, self.atoms))
            yield some, *interruptibly(self._of_atoms, some)

    def _of_atoms(self, some: slice) -> tuple[Floats, Floats]:
        stage, n, coordinates = self.stage, self.functions, slice(3 * some.start, 3 * some.stop)
        rows = self.densities[coordinates]
        density = aligned_zeros(rows.shape[0], self.offset[-1])
        density[:, : rows.shape[1]] = rows.toarray()
        is_moved = (some.start <= self.of_distribution) & (self.of_distribution < some.stop)
        weight = (self.weights * is_moved.T).sum(axis=0)
        potential = self.field.potentials(density, weight, self.offset, 0, self.limit, Tally())
        hessian = np.array([self.densities @ one[: rows.shape[1]] for one in potential])
        packed = coulomb_blocks(stage.products, self.offset, potential, stage.threads)
        packed += self.blocks[coordinates].toarray()
        matrices = zero_matrices((len(packed), n, n), stage.threads)
        unpack_dense(stage.products.blocks, packed, matrices, stage.threads)
        return matrices.reshape(-1, 3, n, n), hessian.reshape(-1, 3, self.atoms, 3)

    def _hermite(self, offset: Ints, moved: Moved) -> tuple[Floats, Floats]:
        stage = self.stage
        return hermite_densities(stage.products, offset, self.packed, stage.threads, moved)

    def _of_potential(self, moved: Moved) -> Floats:
        stage = self.stage
        return coulomb_blocks(stage.products, self.wide, self.potential, stage.threads, moved)[0]

    def _by_coordinate(self, derivatives: Floats, owners: Ints) -> Any:
        """A sparse (coordinates, m), from derivatives (2, 3, m) by the two atoms (m, 2) of each."""
        rows = 3 * owners.T[:, None] + np.arange(3)[:, None]
        columns = np.broadcast_to(np.arange(len(owners)), rows.shape)
        places, shape = (rows.ravel(), columns.ravel()), (3 * self.atoms, len(owners))
        return sparse.csr_array((derivatives.ravel(), places), shape=shape)
