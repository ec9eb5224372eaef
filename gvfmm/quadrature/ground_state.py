"""The integrands of the ground state: its density, its potential matrix and its forces."""

from collections.abc import Callable

import numpy as np

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.threads import Share
from gvfmm.quadrature.angular import CONTRACT, CURVATURE, MIX, SLOPES, VALUES
from gvfmm.quadrature.batches import BATCH
from gvfmm.quadrature.density import densities
from gvfmm.quadrature.forces import forces
from gvfmm.quadrature.functional import make_physical, weigh
from gvfmm.quadrature.matrices import add_triangles, triangle_sizes
from gvfmm.quadrature.potential import potentials
from gvfmm.quadrature.space import Job, Space, make_space, space_size
from gvfmm.quadrature.tasks import Tasks

Functional = Callable[[Floats], tuple[Floats, Floats]]  # see `functional.evaluate`


def operations(variables: int, for_forces: bool) -> list[int]:
    """The routines that these integrands call."""
    needed = {VALUES: True, SLOPES: variables == 5, MIX: variables > 1}
    needed |= {CONTRACT: variables > 1 or for_forces, CURVATURE: variables > 1 and for_forces}
    return [operation for operation, used in needed.items() if used]


class _OverDensities:
    for_forces = False

    def __init__(self, job: Job, tasks: Tasks) -> None:
        self.job, self.tasks, self.space_size = job, tasks, space_size(job, self.for_forces)

    def make_space(self, memory: Floats) -> Space:
        return make_space(self.job, self.for_forces, memory)

    def _density(self, task: int, space: Space) -> tuple[int, int, Floats]:
        """The task's range of batches, and the field of their densities."""
        job, first, stop = self.job, int(self.tasks.first[task]), int(self.tasks.stop[task])
        rho = space.rho[: len(job.dm) * job.variables * (stop - first) * BATCH]
        rho = rho.reshape(len(job.dm), job.variables, -1)
        densities(job, first, stop, space, rho)
        return first, stop, rho


class Density(_OverDensities):
    """Fills `rho` (batches, BATCH) for one matrix. Tasks share no point, so need no block."""

    def __init__(self, job: Job, tasks: Tasks) -> None:
        super().__init__(job, tasks)
        self.sizes, self.rho = 0 * tasks.first, np.empty((len(job.batches.volume), BATCH))

    def fill(self, task: int, space: Space, block: Floats) -> None:
        first, stop, rho = self._density(task, space)
        self.rho[first:stop] = rho.reshape(-1, BATCH)

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        pass


class OverFunctional(_OverDensities):
    """Adds to `result`, but for the batches whose potential may be off by more than `limit`.

    Afterwards `accepted` tells the others, and `sums` has each batch's electrons and its energy.
    """

    sizes: Ints

    def __init__(
        self, job: Job, tasks: Tasks, functional: Functional, limit: float, result: Floats
    ) -> None:
        super().__init__(job, tasks)
        self.functional, self.limit, self.result = functional, limit, result
        self.accepted = np.zeros(len(job.batches.volume), bool)
        self.sums = np.zeros((len(self.accepted), len(job.dm) + 1))
        self.sizes = self._sizes()

    def _sizes(self) -> Ints:
        raise NotImplementedError

    def _derivatives(self, task: int, space: Space) -> tuple[int, Ints, Floats]:
        """The task's first batch, which of its batches are accepted, and their weighted field."""
        first, stop, rho = self._density(task, space)
        make_physical(rho)
        per_electron, u = self.functional(rho)
        accepted, sums = self.accepted[first:stop], self.sums[first:stop]
        weigh(self.job, first, rho, per_electron, u, space, self.limit, accepted, sums)
        return first, accepted, u


class Potential(OverFunctional):
    """`result` is a stack of matrices, which `matrices.complete` finishes."""

    def _sizes(self) -> Ints:
        return len(self.result) * triangle_sizes(self.tasks)

    def fill(self, task: int, space: Space, block: Floats) -> None:
        functions = self.tasks.function[self.tasks.start[task] : self.tasks.start[task + 1]]
        block = block.reshape(len(self.result), len(block) // len(self.result))
        potentials(self.job, *self._derivatives(task, space), functions, space, block)

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        add_triangles(self.tasks, self.result, first, places, pool, share)


class Forces(OverFunctional):
    """`result` is the gradient, (atoms, 3)."""

    for_forces = True

    def _sizes(self) -> Ints:
        return np.full(len(self.tasks.first), self.result.size)

    def fill(self, task: int, space: Space, block: Floats) -> None:
        block[:] = 0
        forces(self.job, *self._derivatives(task, space), space, block.reshape(-1, 3))

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        for block in pool[: places[-1]].reshape(-1, *self.result.shape) if share.rank == 0 else ():
            self.result += block
