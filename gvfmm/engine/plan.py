"""A molecule's plan, and the builds that use it.

D → blocks → Hermite densities → a field's Hermite potentials → blocks → J

Points come as rows of x, y, z and 1/exponent, which is 0 for a point without a width.
"""

from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from gvfmm.engine.accuracy.budget import Budget
from gvfmm.engine.accuracy.limits import Thresholds, Wanted
from gvfmm.engine.accuracy.survey import Overlaps
from gvfmm.engine.matrices.blocks import lay_out, pack, unpack_dense, unpack_sparse, zero_matrices
from gvfmm.engine.matrices.transforms import (
    Products,
    coulomb_blocks,
    hermite_densities,
    site_pair_gradients,
)
from gvfmm.engine.particles.basis import Basis, middle, read_basis
from gvfmm.engine.particles.cloud import Cloud, charge_over_size, row_offsets
from gvfmm.engine.particles.distributions import find_distributions
from gvfmm.engine.tally import Tally
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.memory import free_memory, require_memory
from gvfmm.machine.recent import Recent
from gvfmm.machine.threads import interruptibly
from gvfmm.stats import Stats

_AROUND = 15.0  # bohr beyond the nuclei
_KEPT_POINTS = 200_000  # the most whose fields are kept for the next call

# A method's accuracy for one density: thresholds that are given, or errors that may be spent.
Limit = TypeVar("Limit", Thresholds, Budget)
_Taken = TypeVar("_Taken", contravariant=True)


class Field(Protocol[_Taken]):
    """The interactions within one cloud."""

    threads: int  # as many as it can use

    def potentials(
        self, density: Floats, weight: Floats, offset: Ints, extra: int, limit: _Taken,
        tally: Tally,
    ) -> Floats:  # fmt: skip
        """Shaped like `density`, to `extra` degrees more. `limit` is from the same `Policy`."""


class Policy(Protocol[Limit]):
    """What a method decides."""

    def basis(self, basis: Basis) -> Basis:
        """With the sizes that its cutoffs refer to."""

    def for_density(
        self, overlaps: Overlaps, matrices: Any, job: Wanted, threads: int
    ) -> tuple[float, Limit]:
        """The pair cutoff and the limit."""

    def for_charges(self, basis: Basis, points: Floats, charges: Floats) -> tuple[float, Limit]: ...

    def field(self, basis: Basis, cloud: Cloud, threads: int) -> Field[Limit]: ...


class Group(NamedTuple):
    """Some of the points, in one cloud with a stage's distributions."""

    particles: Ints
    degree: Ints  # of the whole cloud
    field: Field[Any]


class Stage(Generic[Limit]):
    """All that depends on the geometry and the pair cutoff alone."""

    def __init__(self, basis: Basis, cutoff: float, policy: Policy[Limit], threads: int) -> None:
        found = find_distributions(basis, cutoff, threads)
        if not len(found.size):
            raise ValueError(f"a pair cutoff of {cutoff:g} leaves no distribution")
        self.products = Products(basis, found, lay_out(found.sites, basis.functions))
        self.cloud, self.offset = Cloud.of(found), row_offsets(found.degree, 0)
        self.field: Field[Limit] = policy.field(basis, self.cloud, threads)
        self.threads = self.field.threads
        # The last points that were charged and the last that were not, each with their groups
        self.beside: dict[bool, tuple[Floats, list[Group]]] = {}


class Plan(Generic[Limit]):
    """Keeps the last two stages. A result never depends on which those are."""

    def __init__(self, mol: Any, policy: Policy[Limit], threads: int, cutoff: float | None) -> None:
        """With a `cutoff` that is known before any density, its stage is made at once."""
        self.policy: Policy[Limit] = policy
        self.threads, self.atoms = threads, mol.natm
        self._stages: Recent[float, Stage[Limit]] = Recent(2)
        self._planning = Tally()
        with self._planning.timed("plan"):
            self.basis = policy.basis(read_basis(mol))
            self.origin = middle(mol.atom_coords()[self.basis.atom])
        self._overlaps = Overlaps(self.basis)
        if cutoff is not None:
            interruptibly(self.stage, cutoff)

    def stage(self, cutoff: float) -> Stage[Limit]:
        def make() -> Stage[Limit]:
            with self._planning.timed("plan"):
                return Stage(self.basis, cutoff, self.policy, self.threads)

        return self._stages.get(cutoff, make)

    def build(self, matrices: Any, memory: float = np.inf) -> tuple[Any, Stats]:
        """J of each real density in an array (k, n, n) or a list of sparse matrices.

        The stack goes in batches whose work space fits into `memory` bytes, or one by one.
        """
        return self._run(self._build, matrices, memory)

    def gradient(self, matrices: Any) -> tuple[Floats, Stats]:
        """dE_J/dR by atom, for a stack of one density."""
        return self._run(self._gradient, matrices)

    def potential(self, matrices: Any, points: Floats, memory: float) -> tuple[Floats, Stats]:
        """(k, points): each density's potential."""
        return self._run(self._potential, matrices, self._centred(points), memory)

    def charge_matrix(self, points: Floats, charges: Floats) -> tuple[Floats, Stats]:
        return self._run(self._charge_matrix, self._centred(points), charges)

    def charge_gradient(
        self, matrices: Any, points: Floats, charges: Floats
    ) -> tuple[tuple[Floats, Floats], Stats]:
        """Of Σ q V for a stack of one density: by atom, and by point."""
        return self._run(self._charge_gradient, matrices, self._centred(points), charges)

    def _centred(self, points: Floats) -> Floats:
        return points - np.r_[self.origin, 0.0]

    def _run(self, job: Any, *arguments: Any) -> tuple[Any, Stats]:
        tally = Tally()
        result = interruptibly(job, *arguments, tally)
        tally.seconds["plan"] += self._planning.seconds["plan"]
        return result, tally.stats()

    def _build(self, matrices: Any, memory: float, tally: Tally) -> Any:
        dense = isinstance(matrices, np.ndarray)
        require_memory(matrices.nbytes if dense else 0, f"J of {len(matrices)} densities")
        stage, limit = self.prepare(matrices, "matrix", tally)
        with tally.timed("matrix"):
            out: Any = zero_matrices(matrices.shape, stage.threads) if dense else []
        for batch in self._batches(stage, stage.offset, len(matrices), memory):
            density, weight = self._densities(stage, stage.offset, matrices[batch], tally)[1:]
            potential = stage.field.potentials(density, weight, stage.offset, 0, limit, tally)
            with tally.timed("matrix"):
                packed = coulomb_blocks(stage.products, stage.offset, potential, stage.threads)
                del density, potential
                if dense:
                    unpack_dense(stage.products.blocks, packed, out[batch], stage.threads)
                else:
                    out += unpack_sparse(stage.products.blocks, packed)
        return out

    def _gradient(self, matrices: Any, tally: Tally) -> Floats:
        stage, limit = self.prepare(matrices, "gradient", tally)
        offset = row_offsets(stage.cloud.degree, 1)
        self._require_space(stage, offset)
        packed, density, weight = self._densities(stage, offset, matrices, tally)
        potential = stage.field.potentials(density, weight, offset, 1, limit, tally)
        with tally.timed("matrix"):
            return self._by_atom(stage, offset, packed, potential)

    def _by_atom(self, stage: Stage, offset: Ints, packed: Floats, potential: Floats) -> Floats:
        """The gradient of a density's energy in a potential that stays."""
        parts = site_pair_gradients(stage.products, offset, packed, potential, stage.threads)
        gradient = np.zeros((self.atoms, 3))
        np.add.at(gradient, self.basis.atom[stage.products.found.sites], parts)
        return gradient

    def _potential(self, matrices: Any, points: Floats, memory: float, tally: Tally) -> Floats:
        return self._at_points(matrices, points, 0, memory, tally)[..., 0]

    def _at_points(
        self, matrices: Any, points: Floats, extra: int, memory: float, tally: Tally
    ) -> Floats:
        """(k, points, 1), or with an `extra` degree (k, points, 4): the potential and its slope."""
        stage, limit = self.prepare(matrices, "potential", tally)
        out, n = np.empty((len(matrices), len(points), 1 + 3 * extra)), len(stage.cloud.size)
        for particles, degree, field in self._groups(stage, points, False):
            offset = row_offsets(degree, extra)
            for batch in self._batches(stage, offset, len(matrices), memory):
                density, weight = self._densities(stage, offset, matrices[batch], tally)[1:]
                potential = field.potentials(density, weight, offset, extra, limit, tally)
                out[batch, particles] = potential[:, offset[n:-2, None] + np.arange(out.shape[2])]
        return out

    def _charge_matrix(self, points: Floats, charges: Floats, tally: Tally) -> Floats:
        functions = int(self.basis.functions[-1])
        require_memory(8 * functions**2, "the matrix of the charges")
        out = zero_matrices((1, functions, functions), self.threads)
        for stage, offset, potential in self._of_charges(points, charges, 0, tally):
            with tally.timed("matrix"):
                packed = coulomb_blocks(stage.products, offset, potential, stage.threads)
                unpack_dense(stage.products.blocks, packed, out, stage.threads)
        return out[0]

    def _charge_gradient(
        self, matrices: Any, points: Floats, charges: Floats, tally: Tally
    ) -> tuple[Floats, Floats]:
        slopes = self._at_points(matrices, points, 1, np.inf, tally)[0, :, 1:]
        gradient = np.zeros((self.atoms, 3))
        for stage, offset, potential in self._of_charges(points, charges, 1, tally):
            packed = pack(stage.products.blocks, matrices, stage.threads)
            gradient += self._by_atom(stage, offset, packed, potential)
        return gradient, charges[:, None] * slopes

    def _of_charges(
        self, points: Floats, charges: Floats, extra: int, tally: Tally
    ) -> Iterator[tuple[Stage, Ints, Floats]]:
        """The distributions' Hermite potentials, from each group of the charges."""
        cutoff, limit = self.policy.for_charges(self.basis, points, charges)
        stage = self.stage(cutoff)
        tally.counts["distributions"] = n = len(stage.cloud.size)
        for particles, degree, field in self._groups(stage, points, True):
            self._require_space(stage, offset := row_offsets(degree, extra))
            density = aligned_zeros(1, offset[-1])
            density[0, offset[n:-2]] = charges[particles]
            weight = np.r_[
                np.zeros(n), np.abs(charges[particles]) / charge_over_size(points[particles])
            ]
            yield stage, offset, field.potentials(density, weight, offset, extra, limit, tally)

    def _groups(self, stage: Stage, points: Floats, charged: bool) -> Iterator[Group]:
        """The points in and around the molecule, then the remote ones: they suit other routes."""
        last, groups = stage.beside.get(charged, (points[:0], []))
        if np.array_equal(last, points):
            yield from groups
            return
        low, high = self.basis.centre.min(0) - _AROUND, self.basis.centre.max(0) + _AROUND
        inside, groups = ((points[:, :3] > low) & (points[:, :3] < high)).all(1), []
        for particles in filter(len, map(np.flatnonzero, (inside, ~inside))):
            require_memory(300 * len(particles), f"sorting {len(particles):,} points")
            cloud = stage.cloud.with_points(points[particles], charged)
            field = self.policy.field(self.basis, cloud, self.threads)
            groups.append(Group(particles, cloud.degree, field))
            yield groups[-1]
        if len(points) <= _KEPT_POINTS:
            stage.beside[charged] = points, groups

    def prepare(self, matrices: Any, job: Wanted, tally: Tally) -> tuple[Stage[Limit], Limit]:
        """The stage that these densities need, and their limit."""
        with tally.timed("density"):
            cutoff, limit = self.policy.for_density(self._overlaps, matrices, job, self.threads)
        stage = self.stage(cutoff)
        tally.counts["distributions"] = len(stage.cloud.size)
        return stage, limit

    def _densities(
        self, stage: Stage, offset: Ints, matrices: Any, tally: Tally
    ) -> tuple[Floats, Floats, Floats]:
        """Their blocks, Hermite form and weights."""
        with tally.timed("density"):
            packed: Floats = pack(stage.products.blocks, matrices, stage.threads)
            return packed, *hermite_densities(stage.products, offset, packed, stage.threads)

    def _require_space(self, stage: Stage, offset: Ints) -> int:
        """Each density takes four rows, its blocks, and a potential for each thread.

        Where memory is short the near field uses fewer threads, so only one is required. A
        large stack takes one row more. Returns the bytes for each density of a stack.
        """
        blocks = int(stage.products.blocks.start[-1])
        least = 8 * (5 * int(offset[-1]) + 6 * blocks + 8 * len(offset))
        require_memory(least, "a build")
        return least + 8 * stage.threads * int(offset[-1])

    def _batches(self, stage: Stage, offset: Ints, densities: int, memory: float) -> list[slice]:
        each = self._require_space(stage, offset)
        if densities > 1:
            memory = min(memory, free_memory())
        batches = -(-densities // int(max(min(memory / each, densities), 1)))
        return [
            slice(k * densities // batches, (k + 1) * densities // batches) for k in range(batches)
        ]
