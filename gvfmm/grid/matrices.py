"""Symmetric matrices on their way in and out, each in one parallel pass.

A task's block of a stack is, for each matrix, the lower triangle over the task's own functions,
packed by rows, with half of each diagonal element.
"""

import math
from typing import Any

import numpy as np

from gvfmm.grid.tasks import Tasks
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import peek
from gvfmm.machine.threads import Share, in_parallel

_STRIP = 8  # rows or shells that are transposed together, so that whole cache lines are used
_COLUMNS = 128  # of a strip, whose mirror image stays in the first cache
_LEAST = 2**13  # elements for which a thread is worth waking


def symmetric_parts(
    dm: Floats, functions: Ints, threads: int, added: bool = True
) -> tuple[Floats, Any, float]:
    """The symmetric parts of a stack, the norms of their blocks of two shells, and the largest.

    The norms are `added` over the stack, or else its largest, in single precision. The largest of
    all is infinite if one is NaN.
    """
    parts, size = np.empty(dm.shape), np.empty((len(functions) - 1,) * 2, np.float32)
    squares = np.empty((_few(threads, dm), dm.shape[1]))
    largest = in_parallel(len(squares), _symmetrise, dm, functions, added, squares, parts, size)
    return parts, size, max(largest)


def _few(threads: int, stack: Floats) -> int:
    return min(threads, 1 + stack.size // _LEAST)


@kernel
def _symmetrise(
    dm: Floats, functions: Ints, added: bool, work: Floats, out: Floats, size: Floats, share: Share
) -> float:
    shells, n, squares, largest = len(size), dm.shape[1], work[share.rank], 0.0
    for strip in range(share.rank * _STRIP, shells, share.size * _STRIP):
        stop = min(strip + _STRIP, shells)
        for k in range(len(dm)):
            _mean_rows(dm[k], functions[strip], functions[stop], out[k])
            for s in range(strip, stop):
                for j in range(n):
                    squares[j] = 0.0
                for i in range(functions[s], functions[s + 1]):
                    for j in range(n):
                        squares[j] += out[k, i, j] ** 2
                for t in range(shells):
                    square = 0.0
                    for j in range(functions[t], functions[t + 1]):
                        square += peek(squares, j)
                    own, before = math.sqrt(square), size[s, t] if k else 0.0
                    size[s, t] = norm = own + before if added else max(own, before)
                    largest = max(largest, norm) if own == own else math.inf
    return largest


@inner
def _mean_rows(dm: Floats, first: int, stop: int, out: Floats) -> None:
    n = len(dm)
    for left in range(0, n, _COLUMNS):
        for i in range(first, stop):
            row = out[i, left : min(left + _COLUMNS, n)]
            for j in range(len(row)):
                row[j] = (peek(dm, i * n + left + j) + peek(dm, (left + j) * n + i)) / 2


def triangle_sizes(tasks: Tasks) -> Ints:
    """The doubles in each task's block of one matrix."""
    rows = np.diff(tasks.start)
    return rows * (rows + 1) // 2


@kernel
def add_triangles(
    tasks: Tasks, lower: Floats, first: int, places: Ints, pool: Floats, share: Share
) -> None:
    """`Integrand.add` for the lower triangles of the stack `lower`."""
    for row in range(share.rank, lower.shape[1], share.size):
        for k in range(len(places) - 1):
            functions = tasks.function[tasks.start[first + k] : tasks.start[first + k + 1]]
            own, high = 0, len(functions)
            while own < high:
                middle = (own + high) // 2
                own, high = (middle + 1, high) if functions[middle] < row else (own, middle)
            if own == len(functions) or functions[own] != row:
                continue
            apart = (places[k + 1] - places[k]) // len(lower)
            for matrix in range(len(lower)):
                out, at = lower[matrix, row], places[k] + matrix * apart + own * (own + 1) // 2
                for column in range(own + 1):
                    out[np.uint64(peek(functions, column))] += peek(pool, at + column)


def complete(lower: Floats, threads: int) -> None:
    """Turn what `add_triangles` has summed into the symmetric matrices."""
    in_parallel(_few(threads, lower), _mirror, lower)


@kernel
def _mirror(stack: Floats, share: Share) -> None:
    n = stack.shape[1]
    for matrix in range(len(stack)):
        for strip in range(share.rank * _STRIP, n, share.size * _STRIP):
            for j in range(strip, n):
                for i in range(strip, min(strip + _STRIP, j + 1)):
                    stack[matrix, i, j] = stack[matrix, j, i] * (2 if i == j else 1)
