"""Solid harmonics, and the constant tables of the far field.

Υ_l^m is the coefficient of w^m in (z + (x + iy) w/2 − (x − iy)/(2w))^l / l!, so that

    Υ_l^m(a + b) = Σ_jk Υ_j^k(a) Υ_(l−j)^(m−k)(b),    Υ_l^(−m) = (−1)^m conj Υ_l^m.

Expansions are stored in real harmonics S_lm = N_lm Re Υ_l^m (Im Υ_l^|m| for m < 0), at l² + l + m,
normalised so that 1/|x − y| = Σ S_lm(y) S_lm(x) / |x|^(2l+1). Rotations of these are orthogonal.
A multipole is M_lm = Σ q S_lm(y − centre); a local expansion is φ(x) = Σ L_lm S_lm(x − centre).
"""

from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.hermite import components
from gvfmm.machine.arrays import Floats, Ints, starts

MAX_ORDER = 30
SIDE = MAX_ORDER + 5  # the axial tables are read four degrees at a time: up to MAX_ORDER + 3


class TranslationTables(NamedTuple):
    """The swap x ↔ z is split into blocks of four outputs, whose inputs lie two apart."""

    first_block: Ints  # by degree
    blocks: Ints  # (blocks, 7): first input, inputs, first coefficient, four outputs
    swap: Floats  # (coefficients, 4)
    across: Floats  # (m, l, j): M_lm → L_jm along z, at unit distance
    shift: Floats  # (m, j, l): M_jm → M_lm along z, at unit distance


class LeafTables(NamedTuple):
    norm: Floats  # N_lm
    inverse: Floats  # 1/(l² − m²) at l² + l + m
    moments: Floats  # (Hermite component, 2 top + 1, 2): its ∂^tuv Υ_j^k, from k = −j; Re and Im


def row_length(order: int) -> int:
    """Whole cache lines, and at least three spare columns: they are read and written in fours."""
    return ((order + 1) ** 2 + 10) // 8 * 8


def norms(order: int) -> Floats:
    pairs = [(l, m) for l in range(order + 1) for m in range(-l, l + 1)]
    return np.sqrt([float(factorial(l + m) * factorial(l - m) * (2 if m else 1)) for l, m in pairs])


def real_harmonics(order: int, points: Floats) -> Floats:
    """S_lm at (n, 3) points, shaped ((order + 1)², n)."""
    x, y, z = points.T
    r2 = x * x + y * y + z * z
    values = np.empty(((order + 1) ** 2, len(points)), points.dtype)
    diagonal = np.ones_like(x) + 0j
    for m in range(order + 1):
        below, here = 0 * diagonal, diagonal
        for l in range(m, order + 1):
            values[l * l + l - m], values[l * l + l + m] = here.imag, here.real
            below, here = here, ((2 * l + 1) * z * here - r2 * below) / ((l + 1) ** 2 - m * m)
        diagonal = diagonal * (x + 1j * y) / (2 * m + 2)
    return values * norms(order)[:, None]


def swap_matrices(order: int) -> list[Floats]:
    """For each degree, X with S(z, y, x) = X S(x, y, z), fitted on points over the sphere."""
    k = np.arange(6 * order + 9)
    z, angle = 1 - (2 * k + 1) / len(k), k * np.pi * (3 - np.sqrt(5))
    points = np.stack(
        [np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], 1
    )
    plain = real_harmonics(order, points.astype(np.longdouble))
    swapped = real_harmonics(order, points[:, ::-1].astype(np.longdouble))
    matrices = []
    for l in range(order + 1):
        a, b = plain[l * l : (l + 1) ** 2], swapped[l * l : (l + 1) ** 2]
        inverse = np.linalg.pinv(a.astype(float))
        fit = b @ inverse
        matrices.append((fit + (b - fit @ a) @ inverse).astype(float))  # one step of refinement
    return matrices


@cache
def translation_tables(order: int) -> TranslationTables:
    if not 0 <= order <= MAX_ORDER:  # the work space of a translation has room for no more
        raise ValueError(f"the order of an expansion must be from 0 to {MAX_ORDER}, not {order}")
    blocks, coefficients, counts, at = [], [], [], 0
    for l, matrix in enumerate(swap_matrices(order)):
        # The swap keeps cosines and sines apart, and exchanges the parities in x and z.
        groups = [g for g in (range(l + k, 2 * l + 1, 2) for k in (0, 1)) if g]
        groups += [g for g in (range(k, l, 2) for k in (0, 1)) if g]
        counts.append(sum(-(-len(group) // 4) for group in groups))
        padded = np.vstack([matrix, np.zeros(2 * l + 1)])
        for group in groups:
            inputs = max(groups, key=lambda other: np.abs(matrix[group[0], other]).sum())
            for k in range(0, len(group), 4):
                outputs = [*group[k : k + 4], *[2 * l + 1] * 3][:4]  # spares go past the degree
                blocks.append([inputs[0], len(inputs), at, *outputs])
                coefficients.append(padded[np.ix_(outputs, inputs)].T)
                at += len(inputs)

    return TranslationTables(
        starts(np.array(counts)),
        np.array(blocks, np.int64),
        np.ascontiguousarray(np.concatenate(coefficients)),
        *_axial_tables(order),
    )


def _axial_tables(order: int) -> tuple[Floats, Floats]:
    f = np.array([float(factorial(n)) for n in range(2 * SIDE)])
    m, l, j = np.indices((order + 1, SIDE, SIDE), sparse=True)
    norm_l, norm_j = np.sqrt(f[l + m] * f[abs(l - m)]), np.sqrt(f[j + m] * f[abs(j - m)])
    return (-1.0) ** (j + m) * f[l + j] / (norm_l * norm_j), norm_j / (norm_l * f[abs(j - l)])


@cache
def leaf_tables(order: int, top: int) -> LeafTables:
    """`top` is the highest Hermite degree."""
    moments = np.zeros((len(components(top)), 2 * top + 1, 2))
    for row, triple in zip(moments, components(top), strict=True):
        series = np.ones(1, complex)
        for factor, n in zip(([-0.5, 0, 0.5], [0.5j, 0, 0.5j], [0, 1, 0]), triple, strict=True):
            for _ in range(n):
                series = np.convolve(series, np.array(factor))
        row[: len(series)] = np.stack([series.real, series.imag], axis=1)
    gaps = [max(l * l - m * m, 1) for l in range(order + 1) for m in range(-l, l + 1)]
    return LeafTables(norms(order), 1 / np.array(gaps, float), moments)
