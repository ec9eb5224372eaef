"""What the near field takes away from the rows of `boys.radial_derivatives`, to count it once."""

from gvfmm.gaussians.boys import RADIAL
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import (
    add,
    get,
    lane_numbers,
    put,
    splat,
    sqrt,
    where_less,
)


@inner
def subtract_points(order: int, start: int, vectors: int, out: Floats) -> None:
    """From pair `start` on, take away 1/R, which the tree supplies: the penetration is left."""
    for v in range(max(start, 0) // LANES, vectors):
        at = v * (RADIAL + order + 3)
        r2 = get(out, at + 3)
        inverse = where_less(lane_numbers(float(v * LANES)), float(start), 0.0, -1.0 / r2)
        term = inverse * sqrt(r2)
        add(out, at + RADIAL, term)
        for n in range(1, order + 1):
            term *= inverse * (2.0 * n - 1.0)
            add(out, at + RADIAL + n, term)


@inner
def subtract_widened(order: int, vectors: int, widened: Floats, out: Floats) -> None:
    """Take away the interaction of the widened pairs, which the meshes supply."""
    for v in range(vectors):
        at = v * (RADIAL + order + 3) + RADIAL
        for n in range(at, at + order + 1):
            put(out, n, get(out, n) - get(widened, n))


@inner
def halve_pair(order: int, pair: int, out: Floats) -> None:
    """A distribution's pair with itself updates it from both sides, so each counts half."""
    at = pair // LANES * (RADIAL + order + 3) + RADIAL
    offset = lane_numbers(-float(pair % LANES))
    factor = where_less(offset * offset, 0.5, splat(0.5), 1.0)
    for n in range(order + 1):
        put(out, at + n, get(out, at + n) * factor)
