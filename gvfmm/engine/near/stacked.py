"""The contraction for a stack of densities, such as TDDFT's trial vectors.

For one density the lanes of a vector hold different pairs, whose rows must be gathered and
scattered. Here the lanes hold different densities. Each R_tuv is then formed once for the whole
stack, and the two sums of `looped` are plain multiplications and additions of whole vectors.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from gvfmm.engine.near.looped import LoopTables
from gvfmm.engine.particles.hermite import kernel_count
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    VECTOR,
    Lanes,
    Place,
    advance,
    broadcast,
    read,
    read_indices,
    write,
)
from gvfmm.machine.simd import instruction

VECTORS = 32 // LANES  # of pairs at a time: their rows and R_tuv stay in the first-level cache


def is_stacked(densities: int, extra: int) -> bool:
    """Whether there are enough densities to repay forming R_tuv. A gradient has only one."""
    return densities >= 2 * LANES - 1 and not extra


def into_lanes(rows: Floats) -> Floats:
    """From (densities, components) to (groups, components × LANES), filled up with zeros."""
    out = aligned_zeros(-(-len(rows) // LANES), rows.shape[1], LANES)
    for group, start in zip(out, range(0, len(rows), LANES), strict=True):
        group[:, : len(rows) - start] = rows[start : start + LANES].T
    return out.reshape(len(out), -1)


def out_of_lanes(groups: Floats, out: Floats) -> None:
    """Fill `out` with the rows that `into_lanes` would have made these from."""
    for group, start in zip(groups, range(0, len(out), LANES), strict=True):
        np.copyto(out[start : start + LANES], group.reshape(-1, LANES).T[: len(out) - start])


@inner
def stacked_contraction(
    tables: LoopTables,
    la: int,
    lb: int,
    tensors: Floats,
    offsets: Ints,
    first: int,
    vectors: int,
    own: int,
    density: Floats,
    potential: Floats,
) -> None:
    """One group of densities, for the pairs of `vectors` vectors of `offsets` from `first` on.

    `tensors` has a row of R_tuv for each of those vectors. The target's components go in fives or
    fours, which is what the registers hold; one of the two divides the number in any class but 0.
    """
    size = kernel_count(la)
    width = 1 if size == 1 else 5 if size % 5 == 0 else 4
    pairs = tensors, tensors.shape[1], offsets, first, vectors
    for u in range(kernel_count(lb)):
        for t in range(0, size, width):
            components = tables.sums[u], t, own + t, u, tables.signs[u]
            if width == 5:
                _both_sums(5, pairs, components, density, potential)
            elif width == 4:
                _both_sums(4, pairs, components, density, potential)
            else:
                _both_sums(1, pairs, components, density, potential)


@instruction(types.void)
def _both_sums(
    builder: Any, width: Any, pairs: Any, components: Any, density: Place, potential: Place
) -> None:
    """The terms of `width` components of the target with component u of every partner."""
    tensors, apart, offsets, first, vectors = pairs
    positions, t, own, u, sign = components
    steps, sign = range(width.constant), Lanes(builder, sign)

    def slot(array: Place, number: Any, more: int = 0) -> Place:
        return advance(builder, array, builder.mul(builder.add(number, INT64(more)), INT64(LANES)))

    def get(place: Place) -> Lanes:
        return Lanes(builder, read(builder, place))

    positions = advance(builder, positions, t)
    found = (read(builder, advance(builder, positions, k), INT32) for k in steps)
    columns = [slot(tensors, builder.zext(position, INT64)) for position in found]
    ours = [get(slot(density, own, k)) * sign for k in steps]
    sums = [cgutils.alloca_once_value(builder, VECTOR([0.0] * LANES)) for _ in steps]
    their_density, their_potential = slot(density, u), slot(potential, u)
    with cgutils.for_range(builder, vectors) as loop:
        rows = [advance(builder, column, builder.mul(loop.index, apart)) for column in columns]
        where = read_indices(builder, slot(offsets, builder.add(first, loop.index)))
        for lanes in (range(k, k + 2) for k in range(0, LANES, 2)):  # two chains of sums overlap
            theirs = [get(slot(their_density, where[lane])) for lane in lanes]
            felt = [get(slot(their_potential, where[lane])) for lane in lanes]
            for row, mine, place in zip(rows, ours, sums, strict=True):
                for k, lane in enumerate(lanes):
                    element = read(builder, advance(builder, row, lane), DOUBLE)
                    r = Lanes(builder, broadcast(builder, element))
                    felt[k] += r * mine
                    total = r * theirs[k] + Lanes(builder, builder.load(place))
                    builder.store(total.value, place)
            for lane, value in zip(lanes, felt, strict=True):
                write(builder, slot(their_potential, where[lane]), value.value)
    for k, place in zip(steps, sums, strict=True):
        value = Lanes(builder, builder.load(place)) * sign + get(slot(potential, own, k))
        write(builder, slot(potential, own, k), value.value)
