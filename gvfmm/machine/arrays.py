"""Array types, and work space that vector loads can use at full speed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a 64-byte cache line."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def starts(counts: Ints) -> Ints:
    """Where each of consecutive runs begins, followed by the total."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
