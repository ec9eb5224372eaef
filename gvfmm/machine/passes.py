"""Single passes over large arrays, shared out among threads."""

import math
from functools import partial

import numpy as np

from gvfmm.machine.arrays import Floats, aligned_empty, aligned_zeros
from gvfmm.machine.threads import on_threads, side_by_side

_LEAST = 2**18  # doubles that are worth a thread


def zeros(threads: int, *shape: int) -> Floats:
    """`aligned_zeros`, with the work shared out."""
    if (threads := min(threads, math.prod(map(int, shape)) // _LEAST)) < 2:
        return aligned_zeros(*shape)
    parts = np.array_split((out := aligned_empty(*shape)).ravel(), threads)
    on_threads(threads, lambda share: parts[share.rank].fill(0))
    return out


def sum_of_squares(threads: int, values: Floats) -> float:
    """Of a flat array, in one pass that wakes no BLAS thread. Any `threads` gives the same bits."""
    parts = [values[first : first + _LEAST] for first in range(0, len(values), _LEAST)]
    return float(sum(side_by_side(threads, [partial(np.einsum, "i,i", v, v) for v in parts])))
