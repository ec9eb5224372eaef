"""One distribution against a list of partners of one class, updating both sides.

Two passes over a batch, each short enough to stay in the first-level cache: radial derivatives,
then the contraction. Only the last is repeated per density. It has three forms: `unrolled` for the
common classes, `looped` for the others, and `stacked` for many densities.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gvfmm.engine.near import polynomials
from gvfmm.engine.near.corrections import halve_pair, subtract_points, subtract_widened
from gvfmm.engine.near.looped import LoopTables, loop_tables, looped_contraction, looped_tensors
from gvfmm.engine.near.stacked import VECTORS, is_stacked, stacked_contraction
from gvfmm.engine.near.unrolled import contraction_routine, is_unrolled
from gvfmm.engine.particles.cloud import Charges
from gvfmm.engine.particles.hermite import count, kernel_count
from gvfmm.gaussians.boys import RADIAL, BoysTable, boys_table, radial_derivatives
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import address, call, get, peek, put, total

BATCH = 128 // LANES  # vectors of pairs per pass of the radial derivatives


class PairKernels(NamedTuple):
    boys: BoysTable
    loops: LoopTables
    contraction: Ints  # routine address by class of the target and the partners; 0 if looped
    extra: int  # degrees by which potentials exceed densities: 1 for gradients
    widening: float = 0.0  # if not zero, every pair is integrated less its twin of wider 1/α
    stacked: bool = False  # densities and potentials are laid out by `stacked.into_lanes`


class PairSpace(NamedTuple):
    """One thread's work space, for the highest order and class that its kernels can meet.

    The looped form works in fours, so it reaches up to three components past a degree.
    """

    radial: Floats  # twice BATCH vectors of RADIAL + order + 3 slots: as they are, and widened
    tensors: Floats  # rows, each one vector of R_tuv, which is read to one degree more
    sums: Floats  # (densities, slots): the target's potential, lane by lane, and three spares
    work: Floats  # one side's density, and three spares
    rows: Ints  # of the Boys table: one for each pair of a batch
    offsets: Ints  # the same, of the partners' Hermite rows


@cache
def pair_kernels(classes: tuple[int, ...], extra: int) -> PairKernels:
    """Compile or load what the given classes need."""
    top = max(classes, default=0)
    contraction = np.zeros((top + 1, top + 1), np.int64)
    for la in classes:
        for lb in (lb for lb in classes if lb <= la and is_unrolled(la, lb, extra)):
            contraction[la, lb] = contraction_routine(la, lb, extra).address
    tables = boys_table(2 * top + extra), loop_tables(top + extra)
    return PairKernels(*tables, contraction, extra)


def pair_space(kernels: PairKernels, densities: int) -> PairSpace:
    order = len(kernels.boys.limit) - 1
    side = count(len(kernels.contraction) - 1 + kernels.extra) + 3
    return PairSpace(
        radial=aligned_zeros(2, BATCH * (RADIAL + order + 3) * LANES),
        tensors=aligned_zeros(VECTORS if kernels.stacked else 1, count(order + 1) * LANES),
        sums=aligned_zeros(densities, side * LANES),
        work=aligned_zeros(side * LANES),
        rows=np.zeros(BATCH * LANES, np.int32),
        offsets=np.zeros(BATCH * LANES, np.int32),
    )


@cache
def operations(la: int, lb: int, extra: int, densities: int, widened: bool = False) -> int:
    """Additions and multiplications for one pair of these classes, padding not counted."""
    order = la + lb + extra
    radial = (32 + (17 + 5 * order if order else 0)) * (1 + widened)
    if is_unrolled(la, lb, extra) and not is_stacked(densities, extra):
        on_a = polynomials.operations(lb, la + extra, False) + count(la + extra)
        on_b = polynomials.operations(la, lb + extra, True) + count(lb + extra)
        return int(radial + (on_a + on_b) * densities)
    factors = np.minimum(loop_tables(la + extra).steps[:, 3], 2)
    tensor = sum(int((1 + factors[1 : count(n)]).sum()) for n in range(order + 1))
    terms = count(la + extra) * count(lb) + count(la) * count(lb + extra)
    return radial + tensor + 2 * terms * densities


@inner
def near_radials(
    kernels: PairKernels,
    charges: Charges,
    order: int,
    target: int,
    partners: Ints,
    first: int,
    vectors: int,
    whole: int,
    penetration: bool,
    space: PairSpace,
) -> None:
    """Fill `space.radial[0]` for what the tree or the meshes leave of each pair."""
    for k in range(2 if kernels.widening else 1):
        radial_derivatives(
            kernels.boys, order, charges.geometry, target, k * kernels.widening, partners,
            first, vectors, space.rows, space.radial[k],
        )  # fmt: skip
    if kernels.widening:
        subtract_widened(order, vectors, space.radial[1], space.radial[0])
    elif penetration:
        subtract_points(order, whole, vectors, space.radial[0])


@inner
def interact(
    kernels: PairKernels,
    charges: Charges,
    target: int,
    partners: Ints,
    size: int,
    whole: int,
    density: Floats,
    potential: Floats,
    space: PairSpace,
) -> None:
    """The first `whole` of `size` partners interact in full, the rest by penetration alone.

    If the target is its own partner, it is the last of the first kind. `size` is at least one,
    and `partners` needs `LANES` − 1 places after it, which are overwritten.
    """
    la, lb = np.int64(charges.degree[target]), np.int64(charges.degree[partners[0]])
    order = la + lb + kernels.extra
    own = np.int64(charges.offset[target])
    vectors = (size + LANES - 1) // LANES
    for k in range(size, vectors * LANES):
        partners[k] = len(charges.degree)  # the padding row: no density, and far from all

    for first in range(0, vectors, BATCH):
        batch = min(BATCH, vectors - first)
        for k in range(batch * LANES):
            space.offsets[k] = peek(charges.offset, peek(partners, first * LANES + k))
        left = whole - first * LANES
        near_radials(
            kernels, charges, order, target, partners, first, batch, left, whole < size, space
        )
        if 0 < left <= batch * LANES and partners[whole - 1] == target:
            halve_pair(order, left - 1, space.radial[0])

        if kernels.stacked:
            _contract_stack(kernels, la, lb, own, batch, density, potential, space)
        else:
            _contract_each(kernels, la, lb, own, batch, density, potential, space)

    used = kernel_count(la + kernels.extra)
    for d in range(0 if kernels.stacked else len(density)):
        for t in range(used):
            potential[d, own + t] += total(get(space.sums[d], t))
        for t in range(used + 3):
            put(space.sums[d], t, 0.0)


@inner
def _contract_each(
    kernels: PairKernels, la: int, lb: int, own: int, batch: int, density: Floats,
    potential: Floats, space: PairSpace,
) -> None:  # fmt: skip
    """The target's own potential is left in `space.sums`."""
    radial, contract, order = space.radial[0], kernels.contraction[la, lb], la + lb + kernels.extra
    for d in range(len(density) if contract else 0):
        call(
            contract, batch, address(space.offsets, 0), address(radial, 0),
            address(density[d], own), address(density[d], 0), address(potential[d], 0),
            address(space.sums[d], 0),
        )  # fmt: skip
    tensor = space.tensors[0]
    for v in range(0 if contract else batch):
        looped_tensors(kernels.loops.steps, order, radial, v, 1, space.tensors)
        for d in range(len(density)):
            looped_contraction(
                kernels.loops, (la, lb, kernels.extra), tensor, space.offsets, v, own,
                density[d], potential[d], space.sums[d], space.work,
            )  # fmt: skip


@inner
def _contract_stack(
    kernels: PairKernels, la: int, lb: int, own: int, batch: int, density: Floats,
    potential: Floats, space: PairSpace,
) -> None:  # fmt: skip
    for first in range(0, batch, VECTORS):
        vectors = min(VECTORS, batch - first)
        looped_tensors(kernels.loops.steps, la + lb, space.radial[0], first, vectors, space.tensors)
        for group in range(len(density)):
            stacked_contraction(
                kernels.loops, la, lb, space.tensors, space.offsets, first, vectors, own,
                density[group], potential[group],
            )  # fmt: skip
