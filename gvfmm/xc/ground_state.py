"""The field of the ground state: the functional's derivatives at the points."""

from collections.abc import Callable

import numpy as np

from gvfmm.grid.batches import BATCH, put_at_points
from gvfmm.grid.density import density_field
from gvfmm.grid.fields import expect
from gvfmm.grid.space import Job, Space
from gvfmm.machine.arrays import Floats
from gvfmm.xc.functional import make_physical, weigh

Functional = Callable[[Floats], tuple[Floats, Floats]]  # see `functional.evaluate`


class Derivatives:
    """The functional's, but for the batches whose potential may be off by more than `limit`.

    Afterwards `sums` has the electrons and the energy of each of the others. `by_weight`, in the
    order of the grid, gets the energy density.
    """

    def __init__(
        self, functional: Functional, job: Job, limit: float, by_weight: Floats | None = None
    ) -> None:
        self.by_weight = by_weight
        self.functional, self.job, self.limit = functional, job, limit
        self.accepted = np.zeros(len(job.layout.batches.volume), bool)
        self.sums = np.zeros((len(self.accepted), len(job.dm) + 1))

    def field(self, first: int, stop: int, space: Space) -> Floats:
        expect(self.job, first, stop, space)
        make_physical(rho := density_field(self.job, first, stop, space))
        per_electron, u = self.functional(rho)
        if self.by_weight is not None:
            density = (per_electron * rho[:, 0].sum(axis=0)).reshape(-1, BATCH)
            put_at_points(self.job.layout.batches, first, density, self.by_weight)
        accepted, sums = self.accepted[first:stop], self.sums[first:stop]
        weigh(self.job, first, rho, per_electron, u, space, self.limit, accepted, sums)
        return u
