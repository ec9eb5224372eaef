"""Matrices ↔ blocks, one per pair of overlapping sites.

A density block holds D_AB + D_BAᵀ, so only the symmetric part of D counts. A block of J is added
at AB and, transposed, at BA. A sparse matrix never becomes dense on the way.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import kernel
from gvfmm.machine.threads import Share, in_parallel

_PAGE = 2**18  # doubles in a huge page


class Blocks(NamedTuple):
    sites: Ints  # (site pairs, 2), sorted
    functions: Ints  # (sites + 1): first basis function
    start: Ints  # (site pairs + 1): first element; each block is stored by rows


def lay_out(sites: Ints, functions: Ints) -> Blocks:
    return Blocks(sites, functions, starts(np.diff(functions)[sites].prod(axis=1)))


def pack(blocks: Blocks, matrices: Any, threads: int) -> Floats:
    """(k, elements) from an array (k, n, n), or from a list of k sparse matrices."""
    if not isinstance(matrices, np.ndarray):
        rows, columns = _positions(blocks)
        return np.stack([(matrix + matrix.T).tocsr()[rows, columns] for matrix in matrices])
    _check_shape(blocks, matrices, len(matrices))
    packed = np.empty((len(matrices), blocks.start[-1]))  # the blocks tile it
    in_parallel(threads, _pack, blocks, read_only(matrices), packed)
    return packed


def zero_matrices(shape: tuple[int, ...], threads: int) -> Floats:
    """Zeros whose memory is claimed now, by all threads alike: page faults are slow."""
    matrices = np.zeros(shape)
    in_parallel(threads, _touch, matrices.ravel())
    return matrices


def unpack_dense(blocks: Blocks, packed: Floats, matrices: Floats, threads: int) -> Floats:
    _check_shape(blocks, matrices, len(packed))
    in_parallel(threads, _unpack, blocks, packed, matrices)
    return matrices


def unpack_sparse(blocks: Blocks, packed: Floats) -> list[Any]:
    positions, n = _positions(blocks), int(blocks.functions[-1])
    halves = [sparse.csr_array((values, positions), shape=(n, n)) for values in packed]
    return [half + half.T for half in halves]


def _check_shape(blocks: Blocks, matrices: Floats, count: int) -> None:
    n = int(blocks.functions[-1])
    if matrices.shape != (count, n, n):
        raise ValueError(f"expected {count} matrices of {n} × {n}, not the shape {matrices.shape}")


def read_only(array: Floats) -> Floats:
    """One array type, and so one compilation, whatever the caller's flags."""
    view = np.require(array, np.float64, ["C", "A"]).view()
    view.flags.writeable = False
    return view


def _positions(blocks: Blocks) -> tuple[Ints, Ints]:
    rows, columns = np.empty((2, blocks.start[-1]), np.int32)
    _list_positions(blocks, rows, columns)
    return rows, columns


@kernel
def _touch(elements: Floats, share: Share) -> None:
    for k in range(share.rank * _PAGE, len(elements), share.size * _PAGE):
        elements[k] = 0.0


@kernel
def _list_positions(blocks: Blocks, rows: Ints, columns: Ints) -> None:
    at = 0
    for pair in range(len(blocks.sites)):
        a, b = blocks.sites[pair, 0], blocks.sites[pair, 1]
        for i in range(blocks.functions[a], blocks.functions[a + 1]):
            for j in range(blocks.functions[b], blocks.functions[b + 1]):
                rows[at], columns[at] = i, j
                at += 1


@kernel
def _pack(blocks: Blocks, matrices: Floats, packed: Floats, share: Share) -> None:
    pairs = len(blocks.sites)
    for d in range(len(packed)):
        for pair in range(pairs * share.rank // share.size, pairs * (share.rank + 1) // share.size):
            a, b, at = blocks.sites[pair, 0], blocks.sites[pair, 1], blocks.start[pair]
            for i in range(blocks.functions[a], blocks.functions[a + 1]):
                for j in range(blocks.functions[b], blocks.functions[b + 1]):
                    packed[d, at] = matrices[d, i, j] + matrices[d, j, i]
                    at += 1


@kernel
def _unpack(blocks: Blocks, packed: Floats, matrices: Floats, share: Share) -> None:
    pairs = len(blocks.sites)
    for d in range(len(packed)):
        for pair in range(pairs * share.rank // share.size, pairs * (share.rank + 1) // share.size):
            a, b, at = blocks.sites[pair, 0], blocks.sites[pair, 1], blocks.start[pair]
            for i in range(blocks.functions[a], blocks.functions[a + 1]):
                for j in range(blocks.functions[b], blocks.functions[b + 1]):
                    matrices[d, i, j] += packed[d, at]
                    matrices[d, j, i] += packed[d, at]
                    at += 1
