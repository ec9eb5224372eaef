"""Array types, and work space that vector loads can use at full speed."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a 64-byte cache line."""
    return _aligned(np.zeros(math.prod(map(int, shape)) + 8), shape)


def aligned_empty(*shape: int) -> Floats:
    return _aligned(np.empty(math.prod(map(int, shape)) + 8), shape)


def _aligned(raw: Floats, shape: tuple[int, ...]) -> Floats:
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip - 8].reshape(shape)


def ranks(keys: Ints) -> Ints:
    """A stable `argsort` of keys from 0 up. With their places attached they sort much faster."""
    bits = len(keys).bit_length()
    if int(keys.max()) >> 63 - bits:
        return np.argsort(keys, kind="stable")
    return np.sort(keys << bits | np.arange(len(keys))) & (1 << bits) - 1


def starts(counts: Ints) -> Ints:
    """Where each of consecutive runs begins, followed by the total."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
