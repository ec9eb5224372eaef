"""How far the terms that were skipped in a batch may have moved an element of the potential.

The screening cannot know the functional's derivatives u beforehand, and assumes that they are of
the size ρ^⅓. They are far larger where one spin is small beside the other, and a meta-GGA's are
large and steep wherever one orbital is all of a spin's density. Once u is known,

    δV ≈ Σ_points w φ² s δρ_σ / ρ_σ

with φ the largest function at the point, and s the change in u for a relative change in a spin's
ρ, ∇ρ and τ. A batch whose δV is too large is integrated again with tighter limits.
"""

import math

from gvfmm.grid.batches import VECTORS
from gvfmm.grid.budget import WEAKEST
from gvfmm.grid.space import Job, Space
from gvfmm.grid.survey import LENGTH
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, get, largest, maximum, splat, sqrt, total

_VACUUM = 1e-16  # bohr⁻³: functionals take any lower density for none
_UNIFORM = 0.3 * (6 * math.pi**2) ** (2 / 3)  # τ / ρ^(5/3) for one spin of the uniform gas


@inner
def potential_error(job: Job, batch: int, slot: int, rho: Floats, u: Floats, space: Space) -> float:
    """δV in hartree for the batch that is number `slot` in the fields. `u` has no weights yet."""
    worst = cut = felt = covered = splat(0.0)
    for v in range(VECTORS):
        weight = _absolute(get(job.layout.batches.points, (4 * batch + 3) * VECTORS + v))
        size, through_alpha, inverse = _at_points(rho, u, slot * VECTORS + v)
        square = get(space.largest_square, slot * VECTORS + v)
        change = square * (maximum(size, WEAKEST) + through_alpha)
        worst = maximum(worst, change * inverse)
        cut += weight * change * sqrt(inverse)
        felt, covered = felt + weight * square * size, covered + weight * square
    # δρ_σ is from pairs that were dropped, whose electrons may all be at the worst point, and
    # from primitives and shells that are under exp(−depth).
    error = space.dropped[slot] * largest(worst)
    error += (
        2 * total(cut) * math.exp(-job.layout.lists.depth[batch]) * math.sqrt(job.limits.largest)
    )
    if total(covered) > 0:  # the pairs that are left out of V itself
        error += job.limits.pair * total(felt) / (total(covered) * space.strength[slot])
    return error


@inner
def _at_points(rho: Floats, u: Floats, v: int) -> tuple[Vector, Vector, Vector]:
    """The size of u, what a meta-GGA's α adds to s, and 1 / ρ of the smaller spin."""
    size = through_alpha = inverse = splat(0.0)
    variables, apart = u.shape[1], u.shape[2] // LANES
    for at in range(v, len(u) * variables * apart, variables * apart):
        density, own = maximum(get(rho, at), _VACUUM), _absolute(get(u, at))
        inverse = maximum(inverse, 1.0 / density)
        if variables > 1:
            own += sqrt(_square(u, at, apart)) * (1 / LENGTH)
        if variables > 4:
            tau = maximum(get(rho, at + 4 * apart), _VACUUM)
            inverse, by_tau = maximum(inverse, 1.0 / tau), _absolute(get(u, at + 4 * apart))
            # They are functions of α = (τ − τ_W) / τ_uniform, a small difference of large terms
            excess = _absolute(tau - _square(rho, at, apart) / (8.0 * density))
            part = by_tau * (tau / density + 0.5 / LENGTH**2)
            through_alpha += part * tau / (_UNIFORM * _about_five_thirds(density) + excess)
            own += by_tau * (0.5 / LENGTH**2)
        size = maximum(size, own)
    return size, through_alpha, inverse


@inner
def _about_five_thirds(x: Vector) -> Vector:
    """The power 1 + 1/2 + 1/8 + 1/32 + 1/128."""
    root = sqrt(x)
    power = x * root
    for _ in range(3):
        root = sqrt(sqrt(root))
        power *= root
    return power


@inner
def _absolute(x: Vector) -> Vector:
    return maximum(x, 0.0 - x)


@inner
def _square(field: Floats, at: int, apart: int) -> Vector:
    x, y, z = get(field, at + apart), get(field, at + 2 * apart), get(field, at + 3 * apart)
    return x * x + y * y + z * z
