"""One particle's Hermite Gaussians on its box of mesh points.

    charge[i, j, k] += Σ_u Y_u[j] Σ_t X_t[i] Σ_v d_tuv Z_v[k]

X, Y and Z are Hermite Gaussians along one axis, times the spacing. The sums are taken from the
inside out, so a mesh point costs one multiplication for each degree.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.hermite import kernel_position
from gvfmm.engine.smooth.columns import kernel_mixed_row
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.functions import exp
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import address, call, get, lane_numbers, maximum, peek, put, splat, total


class Tables(NamedTuple):
    """Of one particle, or with one more axis of a batch. A side is that of the longest box."""

    factors: Floats  # (3, degrees, side): X, Y and Z
    mixed: Floats  # (`mixed_row` of t and u, side): Σ_v d_tuv Z_v, or its transpose


@inner
def tables_of(batch: Tables, particle: int) -> Tables:
    return Tables(batch.factors[particle], batch.mixed[particle])


@inner
def mix(tables: Tables, box: Ints, degree: int, density: Floats, row: int) -> None:
    degrees, vectors = tables.factors.shape[1], tables.mixed.shape[1] // LANES
    for u in range(degree + 1):
        for t in range(degree - u + 1):
            for v in range((box[2, 1] - box[2, 0]) // LANES):
                value = splat(0.0)
                for n in range(degree - u - t + 1):
                    z = get(tables.factors, (2 * degrees + n) * vectors + v)
                    value += z * peek(density, row + kernel_position(t, u, n))
                put(tables.mixed, kernel_mixed_row(t, u) * vectors + v, value)


@inner
def unmix(tables: Tables, box: Ints, degree: int, out: Floats, row: int) -> None:
    """The transpose of `mix`. It leaves `mixed` zero for the next particle."""
    degrees, vectors = tables.factors.shape[1], tables.mixed.shape[1] // LANES
    length = (box[2, 1] - box[2, 0]) // LANES
    for u in range(degree + 1):
        for t in range(degree - u + 1):
            at = kernel_mixed_row(t, u) * vectors
            for n in range(degree - u - t + 1):
                value = splat(0.0)
                for v in range(length):
                    z = get(tables.factors, (2 * degrees + n) * vectors + v)
                    value += z * get(tables.mixed, at + v)
                out[np.uint64(row + kernel_position(t, u, n))] = total(value)
            for v in range(length):
                put(tables.mixed, at + v, 0.0)


@inner
def fill_factors(sphere: Floats, box: Ints, spacing: float, degree: int, out: Floats) -> None:
    """Λ_(t+1) = 2p ((x − P) Λ_t − t Λ_(t−1)), from the first point of the box on."""
    p, vectors = 1 / sphere[4], out.shape[2] // LANES
    norm = spacing * math.sqrt(p / math.pi)
    for axis in range(3):
        first, stop = box[axis, 0], box[axis, 1]
        for v in range((stop - first + LANES - 1) // LANES):
            x = lane_numbers(first + v * LANES - sphere[axis]) * spacing
            below, here = splat(0.0), exp(maximum(x * x * -p, -150.0)) * norm
            at = axis * out.shape[1] * vectors + v
            put(out, at, here)
            for t in range(degree):
                below, here = here, (x * here - below * float(t)) * (2 * p)
                put(out, at + (t + 1) * vectors, here)


@inner
def _chord(sphere: Floats, box: Ints, axis: int, radius: float) -> tuple[int, int]:
    """The points within `radius` of the centre along an axis, from the first of the box."""
    first = max(math.ceil(sphere[axis] - radius), box[axis, 0])
    stop = min(math.floor(sphere[axis] + radius) + 1, box[axis, 1])
    return first - box[axis, 0], stop - box[axis, 0]


@inner
def visit_planes(
    field: Floats, corner: tuple[int, int, int], i: int,
    tables: Tables, sphere: Floats, box: Ints, columns: int,
) -> None:  # fmt: skip
    """Call a `column_routine` on planes i and i + 1, for the square around the sphere's disc."""
    height = max(abs(i + 0.5 - sphere[0]) - 0.5, 0.0)
    radius = math.sqrt(max(sphere[3] ** 2 - height**2, 0.0))
    (j, end), (k, stop) = _chord(sphere, box, 1, radius), _chord(sphere, box, 2, radius)
    (_, rows, row), (_, degrees, side) = field.shape, tables.factors.shape
    k = k // LANES * LANES
    vectors = (stop - k + LANES - 1) // LANES
    if j < end and vectors > 0:
        line = (i - corner[0]) * rows + box[1, 0] + j - corner[1]
        call(
            columns, address(field, line * row + box[2, 0] + k - corner[2]),
            address(tables.factors, i - box[0, 0]), address(tables.factors, degrees * side + j),
            address(tables.mixed, k), row, rows * row, side, end - j, vectors,
        )  # fmt: skip
