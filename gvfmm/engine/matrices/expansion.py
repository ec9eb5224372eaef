"""A product of two Cartesian Gaussians as a sum of Hermite Gaussians.

    (x − Ax)^i (x − Bx)^j exp(−a(x − Ax)² − b(x − Bx)²) ∝ Σ_t E[i, j, t] Λ_t
    E[i+1, j, t] = E[i, j, t−1]/2p + (Px − Ax) E[i, j, t] + (t + 1) E[i, j, t+1]

The coefficients are made again in every build: storing them would take more memory than all else.
"""

import math

import numpy as np

from gvfmm.engine.particles.basis import MAX_L, Basis
from gvfmm.engine.particles.distributions import Distributions
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import peek

# E is flat, with strides for (axis, i, j, t). A derivative by A raises i by one.
_J = 2 * MAX_L + 4
STEP_I = (MAX_L + 1) * _J
STEP_AXIS = (MAX_L + 3) * STEP_I
_SPARE, SIZE = 3 * STEP_AXIS, 4 * STEP_AXIS

Moved = tuple[int, int]  # the axes along which a product is differentiated by A and by B, or −1
STILL = -1, -1


@inner
def _raise_power(e: Floats, old: int, new: int, degree: int, arm: float, half: float) -> None:
    below, here = 0.0, peek(e, old)
    for t in range(degree + 1):
        above = peek(e, old + t + 1) if t + 1 < degree else 0.0
        e[np.uint64(new + t)] = half * below + arm * here + (t + 1) * above
        below, here = here, above


@inner
def expand(basis: Basis, found: Distributions, pair: int, n: int, extra: int, e: Floats) -> float:
    """Fill E for distribution n and return its prefactor, halved for a primitive with itself."""
    first, second = found.sites[pair, 0], found.sites[pair, 1]
    a, b = found.primitives[n, 0], found.primitives[n, 1]
    inverse = found.geometry[n, 3]
    along, r2 = basis.exponent[b] * inverse, 0.0
    for axis in range(3):
        ab = basis.centre[second, axis] - basis.centre[first, axis]
        r2 += ab * ab
        e[axis * STEP_AXIS] = 1.0
        for i in range(basis.top[a] + extra + 1):
            at = axis * STEP_AXIS + i * STEP_I
            if i:
                _raise_power(e, at - STEP_I, at, i, along * ab, inverse / 2)
            for j in range(1, basis.top[b] + 1):
                arm = -basis.exponent[a] * inverse * ab
                _raise_power(e, at + (j - 1) * _J, at + j * _J, i + j, arm, inverse / 2)
    volume = math.pi * inverse * math.sqrt(math.pi * inverse)
    factor = 0.5 if first == second and a == b else 1.0
    return factor * volume * math.exp(-basis.exponent[a] * along * r2)


@inner
def expand_moved(
    basis: Basis, found: Distributions, pair: int, n: int, moved: Moved, e: Floats
) -> float:
    """`expand` for a derivative of the product."""
    prefactor = expand(basis, found, pair, n, count_moves(moved), e)
    a, b = found.primitives[n, 0], found.primitives[n, 1]
    is_twice = int(moved[0] == moved[1])
    if moved[0] >= 0:
        tops = basis.top[a] + is_twice, basis.top[b]
        _differentiate(e, moved[0] * STEP_AXIS, tops, 0, basis.exponent[a], False)
    if moved[1] >= 0:
        tops = basis.top[a], basis.top[b]
        _differentiate(e, moved[1] * STEP_AXIS, tops, is_twice, basis.exponent[a], True)
    return prefactor


@inner
def count_moves(moved: Moved) -> int:
    return int(moved[0] >= 0) + int(moved[1] >= 0)


@inner
def _differentiate(
    e: Floats, first: int, tops: tuple[int, int], longer: int, exponent: float, by_b: bool
) -> None:
    """One axis's table, whose rows are `longer` already. Moving A and B together raises Λ."""
    for i in range(tops[0] + 1):
        for j in range(tops[1] + 1):
            at, length = i * STEP_I + j * _J, i + j + 1 + longer
            for t in range(length + 1):
                by_a = 2 * exponent * e[first + at + STEP_I + t]
                if i and t < length - 1:
                    by_a -= i * e[first + at - STEP_I + t]
                by_both = e[first + at + t - 1] if t else 0.0
                e[_SPARE + at + t] = by_both - by_a if by_b else by_a
    for i in range(tops[0] + 1):
        for j in range(tops[1] + 1):
            at = i * STEP_I + j * _J
            for t in range(i + j + 2 + longer):
                e[first + at + t] = e[_SPARE + at + t]


@inner
def _row(power: Ints, f: int, g: int, axis: int, moved: Moved) -> tuple[int, int]:
    """Where E[axis, i, j] starts for two monomials, and its length."""
    i, j = peek(power, 3 * f + axis), peek(power, 3 * g + axis)
    longer = int(moved[0] == axis) + int(moved[1] == axis)
    return axis * STEP_AXIS + i * STEP_I + j * _J, i + j + 1 + longer


@inner
def coefficient_rows(power: Ints, f: int, g: int, moved: Moved) -> tuple[tuple[int, int], ...]:
    return _row(power, f, g, 0, moved), _row(power, f, g, 1, moved), _row(power, f, g, 2, moved)
