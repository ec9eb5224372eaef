"""Single passes over large arrays, shared out among threads."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvfmm.machine.arrays import Floats, Ints, aligned_empty, aligned_zeros
from gvfmm.machine.threads import Share, on_threads, side_by_side

_LEAST = 2**18  # doubles that are worth a thread
_SCATTERED = 2**15  # the same, where they lie all over memory


def zeros(threads: int, *shape: int) -> Floats:
    """`aligned_zeros`, with the work shared out."""
    if threads == 1 or math.prod(map(int, shape)) < 2 * _LEAST:
        return aligned_zeros(*shape)
    clear(threads, (out := aligned_empty(*shape)).ravel())
    return out


def clear(threads: int, values: Floats) -> None:
    """Set a flat array to zero."""
    threads = min(threads, len(values) // _LEAST + 1)
    on_threads(threads, lambda share: values[_part(len(values), share)].fill(0))


def take(threads: int, values: NDArray[Any], places: Ints) -> NDArray[Any]:
    """`values[places]`, for a flat array."""
    out, threads = np.empty(len(places), values.dtype), min(threads, len(places) // _SCATTERED + 1)

    def job(share: Share) -> None:
        part = _part(len(out), share)
        values.take(places[part], out=out[part], mode="clip")

    on_threads(threads, job)
    return out


def sum_of_squares(threads: int, values: Floats) -> float:
    """Of a flat array, in one pass that wakes no BLAS thread. Any `threads` gives the same bits."""
    parts = [values[first : first + _LEAST] for first in range(0, len(values), _LEAST)]
    return float(sum(side_by_side(threads, [partial(np.einsum, "i,i", v, v) for v in parts])))


def _part(length: int, share: Share) -> slice:
    return slice(length * share.rank // share.size, length * (share.rank + 1) // share.size)
