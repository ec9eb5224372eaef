"""A potential that is known at the points, and the screening that suits a positive density."""

import numpy as np

from gvfmm.grid.batches import BATCH
from gvfmm.grid.budget import WEAKEST
from gvfmm.grid.space import Job, Space
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import kernel


class Known:
    """A field (variables, points) that is no stronger than a functional's, and is known before."""

    def __init__(self, u: Floats, job: Job) -> None:
        self.u = u
        self.job = job
        self.accepted = np.ones(len(job.layout.batches.volume), bool)

    def field(self, first: int, stop: int, space: Space) -> Floats:
        expect(self.job, first, stop, space)
        weights = self.job.layout.batches.points[first:stop, 3].ravel()
        return (self.u[:, first * BATCH : stop * BATCH] * weights)[None]


@kernel
def expect(job: Job, first: int, stop: int, space: Space) -> None:
    """Set the screening for a potential ρ^⅓, with the electrons from the diagonal blocks."""
    lists, limits = job.layout.lists, job.limits
    for batch in range(first, stop):
        electrons, top = 0.0, limits.negligible
        for k in range(lists.start[batch], lists.start[batch + 1]):
            electrons += limits.size[lists.shell[k], lists.shell[k]] * lists.norm[k] ** 2
            top = max(top, lists.norm[k] ** 2)
        strength = max((electrons / job.layout.batches.volume[batch]) ** (1 / 3), WEAKEST)
        allowed = min(limits.energy / strength, limits.relative * electrons / top)
        space.allowed[batch - first], space.strength[batch - first] = allowed, strength
