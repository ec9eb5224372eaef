"""Density blocks → Hermite densities, and Hermite potentials → blocks of J or a gradient.

    (x − Ax)^i (x − Bx)^j exp(−a(x − Ax)² − b(x − Bx)²) ∝ Σ_t E[i, j, t] Λ_t
    E[i+1, j, t] = E[i, j, t−1]/2p + (Px − Ax) E[i, j, t] + (t + 1) E[i, j, t+1]

The coefficients are made again in every build: storing them would take more memory than all else.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.arrays import Floats, Ints, aligned_zeros
from gvfmm.engine.basis import MAX_L, Basis
from gvfmm.engine.blocks import Blocks
from gvfmm.engine.distributions import SLOPE, Charges, Distributions
from gvfmm.engine.hermite import kernel_count, kernel_position
from gvfmm.engine.jit import inner, kernel
from gvfmm.engine.simd import peek
from gvfmm.engine.threads import Share, on_threads

# E is flat, with strides for (axis, i, j, t). Gradients raise i by one.
_J = 2 * MAX_L + 4
_I = (MAX_L + 1) * _J
_AXIS = (MAX_L + 2) * _I
_DEAL = 8  # consecutive site pairs per task, so that threads seldom write to one cache line


class Products(NamedTuple):
    """Everything that links blocks to Hermite rows."""

    basis: Basis
    found: Distributions
    blocks: Blocks
    place: Ints  # each distribution's row in the order of the tree


def hermite_densities(
    products: Products, charges: Charges, packed: Floats, threads: int
) -> tuple[Floats, Floats]:
    """(densities, components), and each distribution's largest weight among the densities."""
    density, weight = aligned_zeros(len(packed), charges.offset[-1]), np.empty(len(charges.degree))
    arguments = products, charges.offset, packed, density, weight
    on_threads(threads, lambda share: _to_hermite(*arguments, np.zeros(3 * _AXIS), share))
    return density, weight


def coulomb_blocks(products: Products, charges: Charges, potential: Floats, threads: int) -> Floats:
    packed = np.zeros((len(potential), products.blocks.start[-1]))
    arguments = products, charges.offset, potential, packed
    on_threads(threads, lambda share: _to_blocks(*arguments, np.zeros(3 * _AXIS), share))
    return packed


def site_pair_gradients(
    products: Products, charges: Charges, packed: Floats, potential: Floats, threads: int
) -> Floats:
    """(site pairs, 2, 3): dE_J/dA and dE_J/dB for one density, from potentials of one degree more."""
    out = np.zeros((len(products.found.sites), 2, 3))
    arguments = products, charges.offset, packed, potential, out
    on_threads(threads, lambda share: _to_gradient(*arguments, np.zeros(3 * _AXIS), share))
    return out


@inner
def _raise_power(e: Floats, old: int, new: int, degree: int, arm: float, half: float) -> None:
    below, here = 0.0, peek(e, old)
    for t in range(degree + 1):
        above = peek(e, old + t + 1) if t + 1 < degree else 0.0
        e[np.uint64(new + t)] = half * below + arm * here + (t + 1) * above
        below, here = here, above


@inner
def _expand(basis: Basis, found: Distributions, pair: int, n: int, extra: int, e: Floats) -> float:
    """Fill E for distribution n and return its prefactor, halved for a primitive with itself."""
    first, second = found.sites[pair, 0], found.sites[pair, 1]
    a, b = found.primitives[n, 0], found.primitives[n, 1]
    inverse = found.geometry[n, 3]
    along, r2 = basis.exponent[b] * inverse, 0.0
    for axis in range(3):
        ab = basis.centre[second, axis] - basis.centre[first, axis]
        r2 += ab * ab
        e[axis * _AXIS] = 1.0
        for i in range(basis.top[a] + extra + 1):
            at = axis * _AXIS + i * _I
            if i:
                _raise_power(e, at - _I, at, i, along * ab, inverse / 2)
            for j in range(1, basis.top[b] + 1):
                arm = -basis.exponent[a] * inverse * ab
                _raise_power(e, at + (j - 1) * _J, at + j * _J, i + j, arm, inverse / 2)
    volume = math.pi * inverse * math.sqrt(math.pi * inverse)
    share = 0.5 if first == second and a == b else 1.0
    return share * volume * math.exp(-basis.exponent[a] * along * r2)


@inner
def _rows(power: Ints, f: int, g: int, axis: int) -> tuple[int, int]:
    """Where E[axis, i, j] starts for two monomials, and its length."""
    i, j = peek(power, 3 * f + axis), peek(power, 3 * g + axis)
    return axis * _AXIS + i * _I + j * _J, i + j + 1


@inner
def _monomial_density(basis: Basis, f: int, g: int, packed: Floats, at: int, width: int) -> float:
    value = 0.0
    for r in range(peek(basis.terms, f), peek(basis.terms, f + 1)):
        row = at + peek(basis.function, r) * width
        for c in range(peek(basis.terms, g), peek(basis.terms, g + 1)):
            factor = peek(basis.coefficient, r) * peek(basis.coefficient, c)
            value += factor * peek(packed, row + peek(basis.function, c))
    return value


@inner
def _monomial_potential(
    e: Floats,
    x: tuple[int, int],
    y: tuple[int, int],
    z: tuple[int, int],
    potential: Floats,
    at: int,
    shift: tuple[int, int, int],
) -> float:
    value = 0.0
    for t in range(x[1]):
        for u in range(y[1]):
            exy = peek(e, x[0] + t) * peek(e, y[0] + u)
            for v in range(z[1]):
                k = kernel_position(t + shift[0], u + shift[1], v + shift[2])
                value += exy * peek(e, z[0] + v) * peek(potential, at + k)
    return value


@inner
def _weight(density: Floats, at: int, degree: int, inverse: float) -> float:
    weight, root = 0.0, 1 / math.sqrt(inverse)
    for n in range(degree, -1, -1):
        norm = 0.0
        for k in range(kernel_count(n - 1), kernel_count(n)):
            norm += peek(density, at + k) ** 2
        weight = weight * SLOPE * root + math.sqrt(norm)
    return weight * max(1.0, math.sqrt(root))


@kernel
def _to_hermite(
    products: Products,
    offset: Ints,
    packed: Floats,
    density: Floats,
    weight: Floats,
    e: Floats,
    share: Share,
) -> None:
    basis, found, blocks, place = products
    for pair in range(len(found.sites)):
        if pair // _DEAL % share.size != share.rank or share.stop[0]:
            continue
        second = found.sites[pair, 1]
        width = basis.functions[second + 1] - basis.functions[second]
        for n in range(found.start[pair], found.start[pair + 1]):
            prefactor = _expand(basis, found, pair, n, 0, e)
            a, b, at = found.primitives[n, 0], found.primitives[n, 1], offset[place[n]]
            largest = 0.0
            for d in range(len(packed)):
                block, out = packed[d], density[d]
                for f in range(basis.monomials[a], basis.monomials[a + 1]):
                    for g in range(basis.monomials[b], basis.monomials[b + 1]):
                        value = _monomial_density(basis, f, g, block, blocks.start[pair], width)
                        x, y = _rows(basis.power, f, g, 0), _rows(basis.power, f, g, 1)
                        z = _rows(basis.power, f, g, 2)
                        for t in range(x[1]):
                            for u in range(y[1]):
                                exy = prefactor * value * peek(e, x[0] + t) * peek(e, y[0] + u)
                                for v in range(z[1]):
                                    k = np.uint64(at + kernel_position(t, u, v))
                                    out[k] += exy * peek(e, z[0] + v)
                largest = max(largest, _weight(out, at, found.degree[n], found.geometry[n, 3]))
            weight[place[n]] = largest


@kernel
def _to_blocks(
    products: Products, offset: Ints, potential: Floats, packed: Floats, e: Floats, share: Share
) -> None:
    basis, found, blocks, place = products
    for pair in range(len(found.sites)):
        if pair // _DEAL % share.size != share.rank or share.stop[0]:
            continue
        second = found.sites[pair, 1]
        width = basis.functions[second + 1] - basis.functions[second]
        for n in range(found.start[pair], found.start[pair + 1]):
            prefactor = _expand(basis, found, pair, n, 0, e)
            a, b, at = found.primitives[n, 0], found.primitives[n, 1], offset[place[n]]
            for d in range(len(packed)):
                out, field = packed[d], potential[d]
                for f in range(basis.monomials[a], basis.monomials[a + 1]):
                    for g in range(basis.monomials[b], basis.monomials[b + 1]):
                        x, y = _rows(basis.power, f, g, 0), _rows(basis.power, f, g, 1)
                        z = _rows(basis.power, f, g, 2)
                        value = prefactor * _monomial_potential(e, x, y, z, field, at, (0, 0, 0))
                        for r in range(peek(basis.terms, f), peek(basis.terms, f + 1)):
                            row = blocks.start[pair] + peek(basis.function, r) * width
                            left = value * peek(basis.coefficient, r)
                            for c in range(peek(basis.terms, g), peek(basis.terms, g + 1)):
                                k = np.uint64(row + peek(basis.function, c))
                                out[k] += left * peek(basis.coefficient, c)


@kernel
def _to_gradient(
    products: Products,
    offset: Ints,
    packed: Floats,
    potential: Floats,
    out: Floats,
    e: Floats,
    share: Share,
) -> None:
    """Moving A raises and lowers its monomial; moving A and B together raises Λ."""
    basis, found, blocks, place = products
    for pair in range(len(found.sites)):
        if pair // _DEAL % share.size != share.rank or share.stop[0]:
            continue
        second = found.sites[pair, 1]
        width = basis.functions[second + 1] - basis.functions[second]
        for n in range(found.start[pair], found.start[pair + 1]):
            prefactor = _expand(basis, found, pair, n, 1, e)
            a, b, at = found.primitives[n, 0], found.primitives[n, 1], offset[place[n]]
            for f in range(basis.monomials[a], basis.monomials[a + 1]):
                for g in range(basis.monomials[b], basis.monomials[b + 1]):
                    value = _monomial_density(basis, f, g, packed, blocks.start[pair], width)
                    x, y = _rows(basis.power, f, g, 0), _rows(basis.power, f, g, 1)
                    z = _rows(basis.power, f, g, 2)
                    for axis in range(3):
                        i, j, k = int(axis == 0), int(axis == 1), int(axis == 2)
                        both = _monomial_potential(e, x, y, z, potential, at, (i, j, k))
                        first = 0.0
                        for step in range(1, -2 if basis.power[f, axis] else 0, -2):
                            factor = 2 * basis.exponent[a] if step > 0 else -basis.power[f, axis]
                            first += factor * _monomial_potential(
                                e,
                                (x[0] + step * i * _I, x[1] + step * i),
                                (y[0] + step * j * _I, y[1] + step * j),
                                (z[0] + step * k * _I, z[1] + step * k),
                                potential,
                                at,
                                (0, 0, 0),
                            )
                        out[pair, 0, axis] += prefactor * value * first
                        out[pair, 1, axis] += prefactor * value * (both - first)
