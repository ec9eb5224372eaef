"""The axes along which the meshes lie, and Hermite components in those axes."""

from functools import cache

import numpy as np

from gvfmm.engine.particles.hermite import count, kernel_count, position
from gvfmm.gaussians.monomials import lowering, powers
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel
from gvfmm.machine.simd import peek
from gvfmm.machine.threads import Share, in_parallel

_MARGIN = 10.0  # bohr: about what a mesh adds to the extent of the centres


def choose_axes(centres: Floats) -> Floats:
    """Orthonormal rows: the given axes or the principal ones, whichever box is smaller.

    The longest comes last, where rows are padded, and the next first, where threads divide it.
    """
    about = centres - centres.mean(0)
    options = np.eye(3), np.linalg.eigh(np.einsum("ni,nj->ij", about, about))[1].T
    extents = [np.ptp(np.einsum("ij,nj->in", axes, about), axis=1) for axes in options]
    best = int(np.prod(extents[1] + _MARGIN) < 0.97 * np.prod(extents[0] + _MARGIN))
    return options[best][np.argsort(extents[best])[[1, 0, 2]]]


def turning_matrix(axes: Floats, top: int) -> Floats:
    """Column t holds the derivative ∂^t as a sum of derivatives along `axes`."""
    matrix = np.zeros((count(top), count(top)))
    matrix[0, 0] = 1.0
    for degree in range(1, top + 1):
        rows, raised, axis, lower = _steps(degree)
        columns = slice(count(degree - 1), count(degree))
        for new in range(3):
            matrix[raised[new], columns] += axes[new, axis] * matrix[rows, lower]
    return matrix


@cache
def _steps(degree: int) -> tuple[slice, list[Ints], list[int], list[int]]:
    """The components one degree lower, their steps up each axis, and this degree's steps down."""
    below, down = np.array(powers(degree - 1)), [lowering(triple) for triple in powers(degree)]
    raised = [position(*(below + step).T) for step in np.eye(3, dtype=int)]
    rows = slice(count(degree - 2), count(degree - 1))
    return rows, raised, [step[0] for step in down], [position(*step[1]) for step in down]


def turn(
    matrix: Floats, rows: Floats, offset: Ints, degree: Ints, extra: int, out: Floats, threads: int
) -> None:
    """Multiply each of one density's rows by `matrix`, which keeps the degrees apart."""
    in_parallel(threads, _turn, np.ascontiguousarray(matrix), rows, offset, degree, extra, out)


@kernel
def _turn(
    matrix: Floats, rows: Floats, offset: Ints, degree: Ints, extra: int, out: Floats, share: Share
) -> None:
    particles, side = len(degree), len(matrix)
    for a in range(
        particles * share.rank // share.size, particles * (share.rank + 1) // share.size
    ):
        for n in range(degree[a] + extra + 1):
            for t in range(kernel_count(n - 1), kernel_count(n)):
                value = 0.0
                for u in range(kernel_count(n - 1), kernel_count(n)):
                    value += peek(matrix, t * side + u) * peek(rows, offset[a] + u)
                out[np.uint64(offset[a] + t)] = value
