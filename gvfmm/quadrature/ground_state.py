"""The fields of the ground state, and the screening that suits a positive density."""

from collections.abc import Callable

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import kernel
from gvfmm.quadrature.batches import BATCH
from gvfmm.quadrature.budget import WEAKEST
from gvfmm.quadrature.density import density_field
from gvfmm.quadrature.functional import make_physical, weigh
from gvfmm.quadrature.space import Job, Space

Functional = Callable[[Floats], tuple[Floats, Floats]]  # see `functional.evaluate`


class Derivatives:
    """The functional's, but for the batches whose potential may be off by more than `limit`.

    Afterwards `sums` has the electrons and the energy of each of the others.
    """

    def __init__(self, functional: Functional, job: Job, limit: float) -> None:
        self.functional, self.job, self.limit = functional, job, limit
        self.accepted = np.zeros(len(job.batches.volume), bool)
        self.sums = np.zeros((len(self.accepted), len(job.dm) + 1))

    def field(self, first: int, stop: int, space: Space) -> Floats:
        expect(self.job, first, stop, space)
        make_physical(rho := density_field(self.job, first, stop, space))
        per_electron, u = self.functional(rho)
        accepted, sums = self.accepted[first:stop], self.sums[first:stop]
        weigh(self.job, first, rho, per_electron, u, space, self.limit, accepted, sums)
        return u


class Known:
    """A field (variables, points) that is no stronger than a functional's, and is known before."""

    def __init__(self, u: Floats, job: Job, limit: float) -> None:
        self.u, self.job, self.accepted = u, job, np.ones(len(job.batches.volume), bool)

    def field(self, first: int, stop: int, space: Space) -> Floats:
        expect(self.job, first, stop, space)
        weights = self.job.batches.points[first:stop, 3].ravel()
        return (self.u[:, first * BATCH : stop * BATCH] * weights)[None]


@kernel
def expect(job: Job, first: int, stop: int, space: Space) -> None:
    """Set the screening for a potential ρ^⅓, with the electrons from the diagonal blocks."""
    lists, limits = job.lists, job.limits
    for batch in range(first, stop):
        electrons, top = 0.0, limits.negligible
        for k in range(lists.start[batch], lists.start[batch + 1]):
            electrons += limits.size[lists.shell[k], lists.shell[k]] * lists.norm[k] ** 2
            top = max(top, lists.norm[k] ** 2)
        strength = max((electrons / job.batches.volume[batch]) ** (1 / 3), WEAKEST)
        allowed = min(limits.energy / strength, limits.relative * electrons / top)
        space.allowed[batch - first], space.strength[batch - first] = allowed, strength
