"""The field of trial densities through a response kernel: u_x = w Σ_y f_xy ρ_y.

x and y run over the spins and the variables. A trial density has both signs, and f grows without
bound as the ground state's density falls. So nothing is assumed of either. An electron that the
trial density leaves out moves an element of the matrix by at most the batch's gain, the largest
‖f‖ φ². The potential is screened afterwards, by the largest ‖u‖.
"""

import math
from collections.abc import Callable

import numpy as np

from gvfmm.grid.batches import VECTORS
from gvfmm.grid.density import density_field
from gvfmm.grid.space import Job, Space
from gvfmm.grid.survey import LENGTH
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import get, largest, maximum, put, splat, sqrt, total

Kernel = Callable[[Ints], Floats]  # from places in the grid to the symmetric f, (x, y, places)

_DROPPED = 10.0  # times the potential's limit on a pair: the bound for one batch's density
_UNLISTED = 10.0  # about how many pairs lie just under `Limits.negligible`


class Response:
    """`job.dm` has the spins of each trial density in turn.

    A batch is not accepted if its matrix may be off by more than `limit`.
    """

    def __init__(self, kernel: Kernel, job: Job, limit: float) -> None:
        self.kernel, self.job, self.limit = kernel, job, limit
        self.accepted = np.zeros(len(job.layout.batches.volume), bool)

    def field(self, first: int, stop: int, space: Space) -> Floats:
        f = self.kernel(self.job.layout.batches.place[first:stop].ravel())
        norms = np.empty(f.shape[2])
        if not math.isfinite(_expect(self.job, first, f, norms, space)):
            raise ValueError("the functional's second derivatives are not finite on this grid")
        rho = density_field(self.job, first, stop, space)
        u = np.empty_like(rho)
        _respond(self.job, first, f, norms, rho, u, space, self.limit, self.accepted[first:stop])
        return u


@inner
def _scale(variable: int) -> float:
    """Of ρ, ∇ρ or τ for two functions whose norms in `survey` are 1."""
    return 1.0 if variable == 0 else 1 / LENGTH if variable < 4 else 0.5 / LENGTH**2


@inner
def _top(job: Job, batch: int) -> float:
    """The largest square of a shell's norm."""
    first, lists = job.layout.lists.start[batch], job.layout.lists
    return lists.norm[first] ** 2 if first < lists.start[batch + 1] else job.limits.negligible


@kernel
def _expect(job: Job, first: int, f: Floats, norms: Floats, space: Space) -> float:
    """Fill `norms` with ‖f‖, and return their sum. The gain takes φ² at its mean."""
    apart, everywhere = len(norms) // LANES, splat(0.0)
    for slot in range(apart // VECTORS):
        most = splat(1e-100)
        for v in range(slot * VECTORS, (slot + 1) * VECTORS):
            square = splat(0.0)
            for x in range(len(f)):
                for y in range(len(f)):
                    scale = _scale(x % job.variables) * _scale(y % job.variables)
                    part = get(f, (x * len(f) + y) * apart + v) * scale
                    square += part * part
            put(norms, v, sqrt(square))
            most, everywhere = maximum(most, get(norms, v)), everywhere + get(norms, v)
        top = _top(job, first + slot)
        gain = largest(most) * top / job.layout.batches.volume[first + slot]
        space.allowed[slot] = _DROPPED * job.limits.pair / gain
        space.strength[slot] = (
            3 * job.limits.pair / top
        )  # the large shells count for `largest_square`
    return total(everywhere)


@kernel
def _respond(
    job: Job,
    first: int,
    f: Floats,
    norms: Floats,
    rho: Floats,
    u: Floats,
    space: Space,
    limit: float,
    accepted: Ints,
) -> None:
    apart, rows, limits = len(accepted) * VECTORS, len(f), job.limits
    for slot in range(len(accepted)):
        batch, gain, most = first + slot, splat(0.0), splat(1e-100)
        for v in range(slot * VECTORS, (slot + 1) * VECTORS):
            weight = get(job.layout.batches.points, (4 * batch + 3 - slot) * VECTORS + v)
            gain = maximum(gain, get(norms, v) * get(space.largest_square, v))
            for at in range(v, len(rho) * job.variables * apart, rows * apart):
                square = splat(0.0)
                for x in range(rows):
                    value = splat(0.0)
                    for y in range(rows):
                        value += get(f, (x * rows + y) * apart + v) * get(rho, at + y * apart)
                    put(u, at + x * apart, weight * value)
                    square += value * value * _scale(x % job.variables) ** 2
                most = maximum(most, square)
        space.strength[slot] = strength = math.sqrt(largest(most))
        lost = space.dropped[slot] + _UNLISTED * limits.negligible * limits.largest
        error = largest(gain) * lost + limits.negligible * strength
        accepted[slot] = limit == np.inf or error <= limit
