"""The radial part of a shell at the points of a batch: R_n = Σ c (−2α)ⁿ exp(−α r²)."""

from gvfmm.gaussians.shells import Shells
from gvfmm.grid.batches import ROW, VECTORS, Batches
from gvfmm.machine.arrays import Floats
from gvfmm.machine.functions import exp
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import Vector, get, maximum, peek, put, splat

_FLOOR = -120.0  # of an exponent: products of a few such values are still normal numbers


@inner
def live_primitives(shells: Shells, shell: int, batches: Batches, batch: int, depth: float) -> int:
    """How many of the first primitives may exceed exp(−depth) in the batch's box."""
    square = 0.0
    for k in range(3):
        centre = shells.centre[shell, k]
        gap = max(batches.low[batch, k] - centre, centre - batches.high[batch, k], 0.0)
        square += gap * gap
    first, stop = shells.primitives[shell], shells.primitives[shell + 1]
    while stop > first and shells.exponent[stop - 1] * square > shells.log_size[stop - 1] + depth:
        stop -= 1
    return stop - first


@inner
def radial_parts(
    shells: Shells, shell: int, live: int, points: Floats, vector: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """r², R₀, R₁ and R₂ from `live` primitives. `vector` is where the points' x are."""
    x = get(points, vector) - peek(shells.centre, 3 * shell)
    y = get(points, vector + VECTORS) - peek(shells.centre, 3 * shell + 1)
    z = get(points, vector + 2 * VECTORS) - peek(shells.centre, 3 * shell + 2)
    square, first = x * x + y * y + z * z, peek(shells.primitives, shell)
    r0 = r1 = r2 = splat(0.0)
    for p in range(first, first + live):
        alpha = peek(shells.exponent, p)
        gaussian = exp(maximum(square * -alpha, _FLOOR)) * peek(shells.coefficient, p)
        r0, r1, r2 = r0 + gaussian, r1 + gaussian * alpha, r2 + gaussian * (alpha * alpha)
    return square, r0, r1 * -2.0, r2 * 4.0


@inner
def fill_radial(
    shells: Shells, shell: int, live: int, points: Floats, batch: int, count: int, out: Floats
) -> None:
    """Store R₀, R₁ and, if `count` is 3, R₂ as rows."""
    for v in range(VECTORS):
        _, r0, r1, r2 = radial_parts(shells, shell, live, points, 4 * VECTORS * batch + v)
        put(out, v, r0)
        put(out, ROW + v, r1)
        if count == 3:
            put(out, 2 * ROW + v, r2)
