"""Density blocks → Hermite densities, and Hermite potentials → blocks of J or a gradient.

Lanes are densities here, so a few of them cost little more than one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gvfmm.engine.matrices.blocks import Blocks
from gvfmm.engine.matrices.expansion import (
    SIZE,
    STEP_I,
    STILL,
    Moved,
    coefficient_rows,
    count_moves,
    expand,
    expand_moved,
)
from gvfmm.engine.particles.basis import MAX_L, Basis
from gvfmm.engine.particles.distributions import SLOPE, Distributions
from gvfmm.engine.particles.hermite import count, kernel_count, kernel_position
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.passes import zeros
from gvfmm.machine.simd import Vector, add, get, largest, peek, put, splat, sqrt, total
from gvfmm.machine.threads import Share, count_pieces, in_pieces

_DEAL = 8  # consecutive site pairs per task, so that threads seldom write to one cache line


class Products(NamedTuple):
    """Everything that links blocks to Hermite rows."""

    basis: Basis
    found: Distributions
    blocks: Blocks


class _Space(NamedTuple):
    e: Floats
    block: Floats  # one site pair's elements, as vectors
    hermite: Floats  # one distribution's components, as vectors


def _space(products: Products) -> _Space:
    """No block is wider than the widest site, and no degree exceeds a Hessian's for i shells."""
    elements = int(np.diff(products.basis.functions).max()) ** 2
    vectors = aligned_zeros(elements, LANES), aligned_zeros(count(2 * MAX_L + 2), LANES)
    return _Space(np.zeros(SIZE), *vectors)


def _run(transform: Any, threads: int, products: Products, *arguments: Any) -> None:
    def job(share: Share) -> None:
        transform(products, *arguments, _space(products), share)

    in_pieces(threads, job, count_pieces(threads, len(products.found.size) // 4))


def hermite_densities(
    products: Products, offset: Ints, packed: Floats, threads: int, moved: Moved = STILL
) -> tuple[Floats, Floats]:
    """(densities, components), and each distribution's largest weight among the densities.

    The rows need one more degree for each centre that is `moved`, here and in `coulomb_blocks`.
    """
    density, weight = zeros(threads, len(packed), offset[-1]), np.zeros(len(offset) - 2)
    _run(_to_hermite, threads, products, offset, moved, packed, density, weight)
    return density, weight


def coulomb_blocks(
    products: Products, offset: Ints, potential: Floats, threads: int, moved: Moved = STILL
) -> Floats:
    packed = np.empty((len(potential), products.blocks.start[-1]))  # the blocks tile it
    _run(_to_blocks, threads, products, offset, moved, potential, packed)
    return packed


def site_pair_gradients(
    products: Products, offset: Ints, packed: Floats, potential: Floats, threads: int
) -> Floats:
    """(site pairs, 2, 3): dE_J/dA and dE_J/dB for one density, from potentials one degree up."""
    out = np.zeros((len(products.found.sites), 2, 3))
    _run(_to_gradient, threads, products, offset, packed, potential, out)
    return out


@inner
def _to_lanes(rows: Floats, start: int, size: int, vectors: Floats) -> None:
    for k in range(size):
        put(vectors, k, 0.0)
    for lane in range(len(rows)):
        for k in range(size):
            vectors[k, lane] = peek(rows[lane], start + k)


@inner
def _from_lanes(vectors: Floats, rows: Floats, start: int, size: int) -> None:
    for lane in range(len(rows)):
        for k in range(size):
            rows[lane, np.uint64(start + k)] = vectors[k, lane]


@inner
def _monomial_density(basis: Basis, f: int, g: int, block: Floats, width: int) -> Vector:
    value = splat(0.0)
    for r in range(peek(basis.terms, f), peek(basis.terms, f + 1)):
        row = peek(basis.function, r) * width
        for c in range(peek(basis.terms, g), peek(basis.terms, g + 1)):
            factor = peek(basis.coefficient, r) * peek(basis.coefficient, c)
            value += factor * get(block, row + peek(basis.function, c))
    return value


@inner
def _monomial_potential(
    space: _Space,
    x: tuple[int, int],
    y: tuple[int, int],
    z: tuple[int, int],
    shift: tuple[int, int, int],
) -> Vector:
    value = splat(0.0)
    for t in range(x[1]):
        for u in range(y[1]):
            exy = peek(space.e, x[0] + t) * peek(space.e, y[0] + u)
            for v in range(z[1]):
                k = kernel_position(t + shift[0], u + shift[1], v + shift[2])
                value += exy * peek(space.e, z[0] + v) * get(space.hermite, k)
    return value


@inner
def _weight(hermite: Floats, degree: int, inverse: float) -> float:
    """As `distributions` defines it; the largest among the lanes."""
    weight, root = splat(0.0), 1 / math.sqrt(inverse)
    for n in range(degree, -1, -1):
        norm = splat(0.0)
        for k in range(kernel_count(n - 1), kernel_count(n)):
            norm += get(hermite, k) * get(hermite, k)
        weight = weight * (SLOPE * root) + sqrt(norm)
    return largest(weight) * max(1.0, math.sqrt(root))


@inner
def _block(products: Products, pair: int, share: Share) -> tuple[int, int, int]:
    """A block's first element, size and width; size zero if it is not for this thread."""
    start, functions = products.blocks.start, products.basis.functions
    mine = pair // _DEAL % share.size == share.rank and not share.stop[0]
    second = products.found.sites[pair, 1]
    size = start[pair + 1] - start[pair] if mine else 0
    return start[pair], size, functions[second + 1] - functions[second]


@kernel
def _to_hermite(
    products: Products,
    offset: Ints,
    moved: Moved,
    packed: Floats,
    density: Floats,
    weight: Floats,
    space: _Space,
    share: Share,
) -> None:
    basis, found, _ = products
    e, block, hermite = space
    for d in range(0, len(packed), LANES):
        stop = min(d + LANES, len(packed))
        for pair in range(len(found.sites)):
            start, size, width = _block(products, pair, share)
            if not size:
                continue
            _to_lanes(packed[d:stop], start, size, block)
            for n in range(found.start[pair], found.start[pair + 1]):
                prefactor = expand_moved(basis, found, pair, n, moved, e)
                a, b = found.primitives[n, 0], found.primitives[n, 1]
                degree = found.degree[n] + count_moves(moved)
                for k in range(kernel_count(degree)):
                    put(hermite, k, 0.0)
                for f in range(basis.monomials[a], basis.monomials[a + 1]):
                    for g in range(basis.monomials[b], basis.monomials[b + 1]):
                        value = prefactor * _monomial_density(basis, f, g, block, width)
                        x, y, z = coefficient_rows(basis.power, f, g, moved)
                        for t in range(x[1]):
                            for u in range(y[1]):
                                exy = peek(e, x[0] + t) * peek(e, y[0] + u)
                                for v in range(z[1]):
                                    term = value * (exy * peek(e, z[0] + v))
                                    add(hermite, kernel_position(t, u, v), term)
                _from_lanes(hermite, density[d:stop], offset[n], kernel_count(degree))
                weight[n] = max(weight[n], _weight(hermite, degree, found.geometry[n, 3]))


@kernel
def _to_blocks(
    products: Products,
    offset: Ints,
    moved: Moved,
    potential: Floats,
    packed: Floats,
    space: _Space,
    share: Share,
) -> None:
    basis, found, _ = products
    for d in range(0, len(packed), LANES):
        stop = min(d + LANES, len(packed))
        for pair in range(len(found.sites)):
            start, size, width = _block(products, pair, share)
            if not size:
                continue
            for k in range(size):
                put(space.block, k, 0.0)
            for n in range(found.start[pair], found.start[pair + 1]):
                components = kernel_count(found.degree[n] + count_moves(moved))
                _to_lanes(potential[d:stop], offset[n], components, space.hermite)
                prefactor = expand_moved(basis, found, pair, n, moved, space.e)
                a, b = found.primitives[n, 0], found.primitives[n, 1]
                for f in range(basis.monomials[a], basis.monomials[a + 1]):
                    for g in range(basis.monomials[b], basis.monomials[b + 1]):
                        x, y, z = coefficient_rows(basis.power, f, g, moved)
                        value = prefactor * _monomial_potential(space, x, y, z, (0, 0, 0))
                        for r in range(peek(basis.terms, f), peek(basis.terms, f + 1)):
                            row = peek(basis.function, r) * width
                            for c in range(peek(basis.terms, g), peek(basis.terms, g + 1)):
                                factor = peek(basis.coefficient, r) * peek(basis.coefficient, c)
                                add(space.block, row + peek(basis.function, c), value * factor)
            _from_lanes(space.block, packed[d:stop], start, size)


@kernel
def _to_gradient(
    products: Products,
    offset: Ints,
    packed: Floats,
    potential: Floats,
    out: Floats,
    space: _Space,
    share: Share,
) -> None:
    """Moving A raises and lowers its monomial; moving A and B together raises Λ."""
    basis, found, _ = products
    for pair in range(len(found.sites)):
        start, size, width = _block(products, pair, share)
        if not size:
            continue
        _to_lanes(packed, start, size, space.block)
        for n in range(found.start[pair], found.start[pair + 1]):
            _to_lanes(potential, offset[n], kernel_count(found.degree[n] + 1), space.hermite)
            prefactor = expand(basis, found, pair, n, 1, space.e)
            a, b = found.primitives[n, 0], found.primitives[n, 1]
            for f in range(basis.monomials[a], basis.monomials[a + 1]):
                for g in range(basis.monomials[b], basis.monomials[b + 1]):
                    value = prefactor * _monomial_density(basis, f, g, space.block, width)
                    x, y, z = coefficient_rows(basis.power, f, g, STILL)
                    for axis in range(3):
                        i, j, k = int(axis == 0), int(axis == 1), int(axis == 2)
                        both = _monomial_potential(space, x, y, z, (i, j, k))
                        first = splat(0.0)
                        for step in range(1, -2 if basis.power[f, axis] else 0, -2):
                            factor = 2 * basis.exponent[a] if step > 0 else -basis.power[f, axis]
                            first += factor * _monomial_potential(
                                space,
                                (x[0] + step * i * STEP_I, x[1] + step * i),
                                (y[0] + step * j * STEP_I, y[1] + step * j),
                                (z[0] + step * k * STEP_I, z[1] + step * k),
                                (0, 0, 0),
                            )
                        out[pair, 0, axis] += total(value * first)
                        out[pair, 1, axis] += total(value * (both - first))
