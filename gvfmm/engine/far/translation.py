"""Translate a vector of expansions, each lane along its own direction, in O(l³).

Each is rotated until its direction is the z axis, translated there, where m is conserved, and
rotated back. The rotation is: turn about z, swap x ↔ z, turn about z, swap. Only the cheap turns
depend on the direction, so all lanes share every matrix and none is stored per offset.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gvfmm.engine.far.harmonics import SIDE, TranslationTables
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, gather, get, peek, put, scatter, splat, sqrt, where_less

UP, ACROSS, DOWN = 0, 1, 2

# Slots of the work space. The caller fills SHIFT (x, y, z) and ORDER (−1 in an unused lane).
SHIFT, ORDER = 0, 3
# Beside each part stands the most it takes at order l ≤ MAX_ORDER.
_POWERS = 4  # l + 1
_AZIMUTH = _POWERS + SIDE  # 2l + 2
_POLAR = _AZIMUTH + 2 * SIDE  # 2l + 2
_FIRST = _POLAR + 2 * SIDE  # 2l + 4: one degree, in fours
_SECOND = _FIRST + 2 * SIDE  # 2l + 2: one degree, and the spare of `_swap`
_ALIGNED = _SECOND + 2 * SIDE  # (l + 1)² + 1; a spare lands where the next degree is yet to go
_MOVED = _ALIGNED + SIDE * SIDE  # (l + 4)²: degrees in fours
_SLOTS = _MOVED + SIDE * SIDE


class TranslationSpace(NamedTuple):
    slots: Floats
    ends: Ints  # (2, LANES): each lane's source and target row


def translation_space() -> TranslationSpace:
    return TranslationSpace(aligned_zeros(_SLOTS * LANES), np.zeros((2, LANES), np.int32))


@cache
def operations(order: int) -> int:
    """Additions and multiplications in one translation across, padding not counted."""
    swaps = sum(l * l + l + 1 for l in range(order + 1))
    axial = sum((2 if m else 1) * (order + 1 - m) ** 2 for m in range(order + 1))
    return 8 * swaps + 2 * axial + 12 * order * (order + 1) + 3 * (order + 1) ** 2


@inner
def _phases(w: Floats, at: int, order: int, cos: Vector, sin: Vector) -> None:
    c, s = cos, sin
    for m in range(1, order + 1):
        put(w, at + 2 * m, c)
        put(w, at + 2 * m + 1, s)
        c, s = c * cos - s * sin, s * cos + c * sin


@inner
def _turn(w: Floats, at: int, l: int, phases: int, sense: float) -> None:
    for m in range(1, l + 1):
        cos, sin = get(w, phases + 2 * m), get(w, phases + 2 * m + 1) * sense
        c, s = get(w, at + l + m), get(w, at + l - m)
        put(w, at + l + m, c * cos - s * sin)
        put(w, at + l - m, s * cos + c * sin)


@inner
def _swap(tables: TranslationTables, w: Floats, source: int, out: int, l: int) -> None:
    blocks, swap = tables.blocks, tables.swap
    for block in range(peek(tables.first_block, l), peek(tables.first_block, l + 1)):
        at, row = source + peek(blocks, 7 * block), 4 * peek(blocks, 7 * block + 2)
        stop = row + 4 * peek(blocks, 7 * block + 1)
        a = b = c = d = splat(0.0)
        while row < stop:
            value = get(w, at)
            a += value * peek(swap, row)
            b += value * peek(swap, row + 1)
            c += value * peek(swap, row + 2)
            d += value * peek(swap, row + 3)
            at, row = at + 2, row + 4
        put(w, out + peek(blocks, 7 * block + 3), a)
        put(w, out + peek(blocks, 7 * block + 4), b)
        put(w, out + peek(blocks, 7 * block + 5), c)
        put(w, out + peek(blocks, 7 * block + 6), d)


@inner
def _across_axis(table: Floats, w: Floats, order: int) -> None:
    for m in range(order + 1):
        for j in range(m, order + 1, 4):
            c0 = c1 = c2 = c3 = s0 = s1 = s2 = s3 = splat(0.0)
            for l in range(m, order + 1):
                c, s = get(w, _ALIGNED + l * l + l + m), get(w, _ALIGNED + l * l + l - m)
                row = (m * SIDE + l) * SIDE + j
                c0, s0 = c0 + c * peek(table, row), s0 + s * peek(table, row)
                c1, s1 = c1 + c * peek(table, row + 1), s1 + s * peek(table, row + 1)
                c2, s2 = c2 + c * peek(table, row + 2), s2 + s * peek(table, row + 2)
                c3, s3 = c3 + c * peek(table, row + 3), s3 + s * peek(table, row + 3)
            at = _MOVED + j * j + j
            put(w, at + m, c0)
            put(w, at - m, s0)
            put(w, at + 2 * j + 2 + m, c1)
            put(w, at + 2 * j + 2 - m, s1)
            put(w, at + 4 * j + 6 + m, c2)
            put(w, at + 4 * j + 6 - m, s2)
            put(w, at + 6 * j + 12 + m, c3)
            put(w, at + 6 * j + 12 - m, s3)


@inner
def _shift_along_axis(table: Floats, w: Floats, order: int, upward: bool) -> None:
    """Moving a local expansion down is the transpose of moving a multipole up."""
    for m in range(order + 1):
        for j in range(m, order + 1):
            c = s = splat(0.0)
            for l in range(m if upward else j, j + 1 if upward else order + 1):
                low, high = min(l, j), max(l, j)
                factor = get(w, _POWERS + high - low) * peek(table, (m * SIDE + low) * SIDE + high)
                c += factor * get(w, _ALIGNED + l * l + l + m)
                s += factor * get(w, _ALIGNED + l * l + l - m)
            put(w, _MOVED + j * j + j + m, c)
            put(w, _MOVED + j * j + j - m, s)


@inner
def translate(
    tables: TranslationTables,
    kind: int,
    order: int,
    source: Floats,
    target: Floats,
    space: TranslationSpace,
) -> None:
    """Translate one row of `source` per lane and add it to a row of `target`.

    The shift is target − source across, and child − parent up or down.
    """
    w = space.slots
    x, y, z = get(w, SHIFT), get(w, SHIFT + 1), get(w, SHIFT + 2)
    flat, distance = sqrt(x * x + y * y), sqrt(x * x + y * y + z * z)
    tiny = 1e-100  # bohr; with no direction, any rotation will do
    cos, sin = where_less(flat, tiny, 1.0, y / flat), where_less(flat, tiny, 0.0, x / flat)
    _phases(w, _AZIMUTH, order, cos, sin)
    cos = where_less(distance, tiny, 1.0, z / distance)
    _phases(w, _POLAR, order, cos, where_less(distance, tiny, 0.0, flat / distance * -1.0))
    power, step = splat(1.0), 1.0 / distance if kind == ACROSS else distance
    for l in range(order + 1):
        put(w, _POWERS + l, where_less(get(w, ORDER), float(l), 0.0, power))
        power *= step

    for l in range(order + 1):
        scale = get(w, _POWERS + (l if kind == ACROSS else 0))
        for k in range(0, 2 * l + 1, 4):
            a, b, c, d = gather(source, source.shape[1], space.ends, 0, l * l + k)
            put(w, _FIRST + k, a * scale)
            put(w, _FIRST + k + 1, b * scale)
            put(w, _FIRST + k + 2, c * scale)
            put(w, _FIRST + k + 3, d * scale)
        _turn(w, _FIRST, l, _AZIMUTH, 1.0)
        _swap(tables, w, _FIRST, _SECOND, l)
        _turn(w, _SECOND, l, _POLAR, 1.0)
        _swap(tables, w, _SECOND, _ALIGNED + l * l, l)

    if kind == ACROSS:
        _across_axis(tables.across, w, order)
    else:
        _shift_along_axis(tables.shift, w, order, kind == UP)

    for l in range(order + 1):
        _swap(tables, w, _MOVED + l * l, _SECOND, l)
        _turn(w, _SECOND, l, _POLAR, -1.0)
        _swap(tables, w, _SECOND, _FIRST, l)
        _turn(w, _FIRST, l, _AZIMUTH, -1.0)
        scale = get(w, _POWERS + l) * step if kind == ACROSS else splat(1.0)
        for k in range(3):
            put(w, _FIRST + 2 * l + 1 + k, 0.0)
        for k in range(0, 2 * l + 1, 4):
            a, b = get(w, _FIRST + k) * scale, get(w, _FIRST + k + 1) * scale
            c, d = get(w, _FIRST + k + 2) * scale, get(w, _FIRST + k + 3) * scale
            scatter(target, target.shape[1], space.ends, 1, l * l + k, (a, b, c, d))
