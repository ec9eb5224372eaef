"""Charges from a grid to the next coarser one, and potentials back by the transpose.

Each charge is widened into a Gaussian, which factorises: one banded matrix acts along each axis.
"""

import math

import numpy as np

from gvfmm.engine.smooth.levels import Level
from gvfmm.machine.arrays import Floats, Ints, aligned_empty
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import get, peek, put, splat
from gvfmm.machine.threads import Share, spread

_ROWS, _COLUMNS = 4, 2 * LANES  # of a block in registers; the sides of a grid are multiples


class Transfer:
    def __init__(self, fine: Level, coarse: Level, widening: float, depth: float) -> None:
        """The Gaussian has 1/p = `widening`, and is cut off at exp(−depth)."""
        self.matrices = []
        for axis in range(3):
            x, y = (g.origin[axis] + g.spacing * np.arange(g.shape[axis]) for g in (coarse, fine))
            decay = (x[:, None] - y) ** 2 / widening
            values = (
                np.exp(-np.minimum(decay, depth)) * coarse.spacing / math.sqrt(math.pi * widening)
            )
            self.matrices.append(np.where(decay < depth, values, 0.0))

    def up(self, charges: Floats, out: Floats | None, threads: int) -> Floats:
        """Adds to `out`, if there is one; so does `down`."""
        x, y, z = self.matrices
        return _along(z, 2, _along(y, 1, _along(x, 0, charges, threads), threads), threads, out)

    def down(self, potential: Floats, out: Floats, threads: int) -> None:
        x, y, z = (matrix.T for matrix in self.matrices)
        _along(x, 0, _along(y, 1, _along(z, 2, potential, threads), threads), threads, out)


def _along(
    matrix: Floats, axis: int, field: Floats, threads: int, out: Floats | None = None
) -> Floats:
    shape = (*field.shape[:axis], len(matrix), *field.shape[axis + 1 :])
    adds, out = out is not None, aligned_empty(*shape) if out is None else out
    before, inner = math.prod(shape[:axis]), field.shape[axis]
    if axis == 2:
        left, right = field.reshape(1, before, inner), np.ascontiguousarray(matrix.T)[None]
        bands, result = _bands(matrix, _COLUMNS), out.reshape(1, before, -1)
    else:
        left, right = np.ascontiguousarray(matrix)[None], field.reshape(before, inner, -1)
        bands, result = _bands(matrix, _ROWS), out.reshape(before, len(matrix), -1)
    spread(threads, _multiply, left, right, bands, axis == 2, adds, result)
    return out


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
    lines = len(out) * (rows if by_column else columns)
    for line in range(lines * share.rank // share.size, lines * (share.rank + 1) // share.size):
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
