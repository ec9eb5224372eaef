"""The axes along which the grids lie, and Hermite components in those axes."""

import numpy as np

from gvfmm.engine.hermite import components, count, kernel_count, lowering, position
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel
from gvfmm.machine.simd import peek
from gvfmm.machine.threads import Share, spread

_MARGIN = 10.0  # bohr: about what a grid adds to the extent of the centres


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
    triples = np.array(components(top))
    matrix = np.zeros((count(top), count(top)))
    matrix[0, 0] = 1.0
    raised = [position(*(triples + step).T) for step in np.eye(3, dtype=int)]
    for column, triple in enumerate(components(top)[1:], 1):
        axis, lower = lowering(triple)[:2]
        rows = slice(count(sum(lower) - 1), count(sum(lower)))
        for new in range(3):
            matrix[raised[new][rows], column] += axes[new, axis] * matrix[rows, position(*lower)]
    return matrix


def turn(
    matrix: Floats, rows: Floats, offset: Ints, degree: Ints, extra: int, out: Floats, threads: int
) -> None:
    """Multiply each of one density's rows by `matrix`, which keeps the degrees apart."""
    spread(threads, _turn, np.ascontiguousarray(matrix), rows, offset, degree, extra, out)


@kernel
def _turn(
    matrix: Floats, rows: Floats, offset: Ints, degree: Ints, extra: int, out: Floats, share: Share
) -> None:
    members, side = len(degree), len(matrix)
    for a in range(members * share.rank // share.size, members * (share.rank + 1) // share.size):
        for n in range(degree[a] + extra + 1):
            for t in range(kernel_count(n - 1), kernel_count(n)):
                value = 0.0
                for u in range(kernel_count(n - 1), kernel_count(n)):
                    value += peek(matrix, t * side + u) * peek(rows, offset[a] + u)
                out[np.uint64(offset[a] + t)] = value
