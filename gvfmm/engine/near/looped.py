"""R_tuv and its contraction as table-driven vector loops, for classes too large to unroll.

R_tuv are the derivatives of f(R) at P_a − P_b, from R^n_000 = (1/R d/dR)^n f:

    R^n_(t+1)uv = X R^(n+1)_tuv + t R^(n+1)_(t−1)uv
    V_a[t] += Σ_u (−1)^|u| R[t + u] d_b[u],    V_b[u] += (−1)^|u| Σ_t R[t + u] d_a[t]
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.hermite import components, kernel_count, position
from gvfmm.gaussians.boys import RADIAL
from gvfmm.gaussians.monomials import lowering
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, add, gather, get, peek, put, scatter, splat


class LoopTables(NamedTuple):
    steps: Ints  # (components, 4): `monomials.lowering` as positions
    sums: Ints  # (t, u): position of component t + u
    signs: Floats  # (−1)^degree


@cache
def loop_tables(top: int) -> LoopTables:
    """For densities and potentials up to degree `top`; one more covers the padding to fours."""
    steps = [(0, 0, 0, 0)]
    for triple in components(2 * top)[1:]:
        axis, one, two, factor = lowering(triple)
        steps.append((axis, position(*one), position(*two), factor))
    triples = np.array(components(top + 1))
    sums = position(*(triples[:, None] + triples).transpose(2, 0, 1))
    return LoopTables(
        np.array(steps, np.int32), np.ascontiguousarray(sums, np.int32), (-1.0) ** triples.sum(1)
    )


@inner
def looped_tensors(
    steps: Ints, order: int, radial: Floats, first: int, vectors: int, tensors: Floats
) -> None:
    """A row of R_tuv for each of `vectors` vectors of pairs, from number `first` of `radial` on.

    Each level n overwrites the last, from the top component down.
    """
    stride, row = RADIAL + order + 3, tensors.shape[1] // LANES
    for n in range(order, -1, -1):
        for k in range(kernel_count(order - n) - 1, 0, -1):
            axis, factor = first * stride + peek(steps, 4 * k), float(peek(steps, 4 * k + 3))
            one, two = peek(steps, 4 * k + 1), peek(steps, 4 * k + 2)
            for v in range(vectors):
                value = get(radial, axis + v * stride) * get(tensors, v * row + one)
                put(tensors, v * row + k, value + get(tensors, v * row + two) * factor)
        for v in range(vectors):
            put(tensors, v * row, get(radial, (first + v) * stride + RADIAL + n))


@inner
def four_potentials(
    sums: Ints, first: int, tensor: Floats, density: Floats, size: int
) -> tuple[Vector, Vector, Vector, Vector]:
    a = b = c = d = splat(0.0)
    for u in range(size):
        row, weight = u * sums.shape[1] + first, get(density, u)
        a += get(tensor, peek(sums, row)) * weight
        b += get(tensor, peek(sums, row + 1)) * weight
        c += get(tensor, peek(sums, row + 2)) * weight
        d += get(tensor, peek(sums, row + 3)) * weight
    return a, b, c, d


@inner
def looped_contraction(
    tables: LoopTables,
    classes: tuple[int, int, int],
    tensor: Floats,
    offsets: Ints,
    slot: int,
    own: int,
    density: Floats,
    potential: Floats,
    sums: Floats,
    work: Floats,
) -> None:
    """One vector of pairs.

    Components go in fours, which `Charges` pads its rows to. Those past the degree read `tensor`
    one degree past its end, so the padding of `potential` and `sums` receives junk.
    """
    la, lb, extra = classes
    signs = tables.signs
    for u in range(0, kernel_count(lb), 4):
        columns = gather(density, 1, offsets, slot, u)
        for k in range(4):
            put(work, u + k, columns[k] * peek(signs, u + k))
    for t in range(0, kernel_count(la + extra), 4):
        values = four_potentials(tables.sums, t, tensor, work, kernel_count(lb))
        for k in range(4):
            add(sums, t + k, values[k])
    for t in range(kernel_count(la)):
        put(work, t, peek(density, own + t))
    for u in range(0, kernel_count(lb + extra), 4):
        a, b, c, d = four_potentials(tables.sums, u, tensor, work, kernel_count(la))
        a, b = a * peek(signs, u), b * peek(signs, u + 1)
        c, d = c * peek(signs, u + 2), d * peek(signs, u + 3)
        scatter(potential, 1, offsets, slot, u, (a, b, c, d))
