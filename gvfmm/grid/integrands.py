"""What the driver sums: densities at the points, and the matrices or forces of a field u."""

import numpy as np

from gvfmm.grid.angular import CONTRACT, CURVATURE, MIX, SLOPES, VALUES
from gvfmm.grid.batches import BATCH, put_at_points
from gvfmm.grid.density import density_field
from gvfmm.grid.fields import expect
from gvfmm.grid.forces import forces
from gvfmm.grid.matrices import add_triangles, triangle_sizes
from gvfmm.grid.potential import potentials
from gvfmm.grid.space import Job, Source, Space, make_space, space_size
from gvfmm.grid.tasks import Tasks
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.threads import Share


def operations(variables: int, for_forces: bool) -> list[int]:
    """The routines that these integrands call."""
    needed = {VALUES: True, SLOPES: variables == 5, MIX: variables > 1}
    needed |= {CONTRACT: variables > 1 or for_forces, CURVATURE: variables > 1 and for_forces}
    return [operation for operation, used in needed.items() if used]


class _OverBatches:
    for_forces = False

    def __init__(self, job: Job, tasks: Tasks) -> None:
        self.job, self.tasks, self.space_size = job, tasks, space_size(job, self.for_forces)

    def make_space(self, memory: Floats) -> Space:
        return make_space(self.job, self.for_forces, memory)

    def _batches(self, task: int) -> tuple[int, int]:
        return int(self.tasks.first[task]), int(self.tasks.stop[task])


class Density(_OverBatches):
    """Fills the field `rho` (variables, points) of one matrix, and each point's largest φ².

    Tasks have no point in common, so they need no block.
    """

    def __init__(self, job: Job, tasks: Tasks) -> None:
        super().__init__(job, tasks)
        self.sizes = np.zeros_like(tasks.first)
        self.largest_square = np.empty(job.layout.batches.place.size)
        self.rho = np.empty((job.variables, len(self.largest_square)))

    def fill(self, task: int, space: Space, block: Floats) -> None:
        first, stop = self._batches(task)
        expect(self.job, first, stop, space)
        rho = density_field(self.job, first, stop, space)
        self.rho[:, first * BATCH : stop * BATCH] = rho[0]
        self.largest_square[first * BATCH : stop * BATCH] = space.largest_square[: rho.shape[2]]

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        pass


class OverField(_OverBatches):
    """Adds to `result` the batches that `source` accepts."""

    def __init__(self, job: Job, tasks: Tasks, source: Source, result: Floats) -> None:
        super().__init__(job, tasks)
        self.source, self.result = source, result
        self.sizes = self._sizes()

    def _sizes(self) -> Ints:
        raise NotImplementedError

    def _field(self, task: int, space: Space) -> tuple[int, Ints, Floats]:
        """The task's first batch, which of its batches are accepted, and their field."""
        first, stop = self._batches(task)
        u = self.source.field(first, stop, space)
        return first, self.source.accepted[first:stop], u


class Potential(OverField):
    """`result` is a stack of matrices, which `matrices.complete` finishes."""

    def _sizes(self) -> Ints:
        return len(self.result) * triangle_sizes(self.tasks)

    def fill(self, task: int, space: Space, block: Floats) -> None:
        functions = self.tasks.function[self.tasks.start[task] : self.tasks.start[task + 1]]
        block = block.reshape(len(self.result), len(block) // len(self.result))
        potentials(self.job, *self._field(task, space), functions, space, block)

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        add_triangles(self.tasks, self.result, first, places, pool, share)


class Forces(OverField):
    """`result` is the gradient, (atoms, 3). `by_point` gets that by each point, (points, 3)."""

    for_forces = True

    def __init__(
        self, job: Job, tasks: Tasks, source: Source, result: Floats, by_point: Floats | None = None
    ) -> None:
        super().__init__(job, tasks, source, result)
        self.by_point = by_point

    def _sizes(self) -> Ints:
        return np.full(len(self.tasks.first), self.result.size)

    def fill(self, task: int, space: Space, block: Floats) -> None:
        block[:] = 0
        first, accepted, u = self._field(task, space)
        moved = np.zeros((0 if self.by_point is None else len(accepted), 3, BATCH))
        forces(self.job, first, accepted, u, space, block.reshape(-1, 3), moved)
        if self.by_point is not None:
            put_at_points(self.job.layout.batches, first, moved.swapaxes(1, 2), self.by_point)

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        for block in pool[: places[-1]].reshape(-1, *self.result.shape) if share.rank == 0 else ():
            self.result += block
