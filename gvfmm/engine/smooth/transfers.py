"""Charges from a mesh to the next coarser one, and potentials back by the transpose.

Each charge is widened into a Gaussian, which factorises: one banded matrix acts along each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.smooth.layout import Mesh
from gvfmm.machine.arrays import Floats, Ints, aligned_empty
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import get, peek, put, splat
from gvfmm.machine.threads import Share, in_pieces

_ROWS, _COLUMNS = 4, 2 * LANES  # of a block in registers; the sides of a mesh are multiples
_MOST_BLOCKS = 4  # of rows in a slab, which should stay in the cache


class Banded(NamedTuple):
    """One matrix for each axis, the last transposed, with the columns that each block uses."""

    matrices: list[Floats]
    bands: list[Ints]


class Transfer:
    def __init__(self, fine: Mesh, coarse: Mesh, widening: float, depth: float) -> None:
        """The Gaussian has 1/p = `widening`, and is cut off at exp(−depth)."""
        matrices, norm = [], coarse.spacing / math.sqrt(math.pi * widening)
        for axis in range(3):
            x, y = (g.origin[axis] + g.spacing * np.arange(g.shape[axis]) for g in (coarse, fine))
            decay = (x[:, None] - y) ** 2 / widening
            matrices.append(np.exp(-decay, where=decay < depth, out=np.zeros_like(decay)) * norm)
        self.up, self.down = _banded(*matrices), _banded(*(matrix.T for matrix in matrices))


def carry(sums: list[tuple[Floats, list[tuple[Banded, Floats]]]], adds: bool, threads: int) -> None:
    """Set each field to the sum of its terms, or add that. A task is a slab of its planes."""
    planes = sum(len(out) for out, _ in sums)
    step = _ROWS * min(max(planes // (4 * _ROWS * threads), 1), _MOST_BLOCKS)
    slabs = [(out, terms, first) for out, terms in sums for first in range(0, len(out), step)]

    def job(share: Share) -> None:
        out, terms, first = slabs[share.rank]
        for k, (banded, field) in enumerate(terms):
            _slab(banded, field, first, out[first : first + step], adds or k > 0, share)

    in_pieces(threads, job, len(slabs))


def _slab(banded: Banded, field: Floats, first: int, out: Floats, adds: bool, share: Share) -> None:
    """The product along z is the dearest, so it acts on the side that has fewer rows."""
    (x, y, z), (x_bands, y_bands, z_bands), n = *banded, len(out)

    def along_y(planes: Floats, result: Floats, adds: bool) -> Floats:
        _multiply(y, planes, y_bands, False, adds, result, share)
        return result

    def along_z(planes: Floats, result: Floats, adds: bool) -> Floats:
        rows = planes.reshape(1, -1, planes.shape[2])
        _multiply(rows, z, z_bands, True, adds, result.reshape(1, -1, result.shape[2]), share)
        return result

    planes = aligned_empty(n, *field.shape[1:])
    x, x_bands = x[:, first : first + n], x_bands[first // _ROWS : (first + n) // _ROWS]
    flat = field.reshape(1, len(field), -1)
    _multiply(x, flat, x_bands, False, False, planes.reshape(1, n, -1), share)
    if out.shape[1] < field.shape[1]:
        along_z(along_y(planes, aligned_empty(n, out.shape[1], field.shape[2]), False), out, adds)
    else:
        along_y(along_z(planes, aligned_empty(n, field.shape[1], out.shape[2]), False), out, adds)


def _banded(x: Floats, y: Floats, z: Floats) -> Banded:
    matrices = [np.ascontiguousarray(matrix)[None] for matrix in (x, y, z.T)]
    return Banded(matrices, [_bands(x, _ROWS), _bands(y, _ROWS), _bands(z, _COLUMNS)])


def _bands(matrix: Floats, rows: int) -> Ints:
    """(blocks, 2): the range of columns that each block of rows uses."""
    used = matrix.reshape(-1, rows, matrix.shape[1]).sum(1) > 0
    first, stop = used.argmax(1), used.shape[1] - used[:, ::-1].argmax(1)
    return np.stack([first, np.where(used.any(1), stop, first)], axis=1)


@kernel
def _multiply(
    left: Floats, right: Floats, bands: Ints, by_column: bool, adds: bool, out: Floats, share: Share
) -> None:
    """left[0] @ right[n] goes to out[n]. The inner loop over blocks runs along the band."""
    inner, vectors = left.shape[2], right.shape[2] // LANES
    rows, columns = out.shape[1] // _ROWS, vectors // 2
    for line in range(len(out) * (rows if by_column else columns)):
        for block in range(0 if share.stop[0] else len(bands)):
            n = 0 if by_column else line // columns
            i, j = (line, block) if by_column else (block, line - n * columns)
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
            for k in range(bands[block, 0], bands[block, 1]):
                at, row = (n * inner + k) * vectors + 2 * j, _ROWS * i * inner + k
                first, second = get(right, at), get(right, at + 1)
                a, b = peek(left, row), peek(left, row + inner)
                c, d = peek(left, row + 2 * inner), peek(left, row + 3 * inner)
                a0, a1, b0, b1 = a0 + first * a, a1 + second * a, b0 + first * b, b1 + second * b
                c0, c1, d0, d1 = c0 + first * c, c1 + second * c, d0 + first * d, d1 + second * d
            at = (n * out.shape[1] + _ROWS * i) * vectors + 2 * j
            for first, second in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
                put(out, at, first + get(out, at) if adds else first)
                put(out, at + 1, second + get(out, at + 1) if adds else second)
                at += vectors
