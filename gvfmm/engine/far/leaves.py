"""Hermite densities → a leaf's multipole, and its transpose: local expansion → Hermite potentials.

Outside itself a Hermite Gaussian is a point multipole with moments μ_jk = Σ d_tuv ∂^tuv Υ_j^k.
About the leaf's centre those become Σ_jk μ_jk Υ_(l−j)^(m−k)(P − centre). Lanes are distributions;
complex vectors take two slots.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.engine.far.harmonics import LeafTables
from gvfmm.engine.particles.cloud import Charges
from gvfmm.engine.particles.hermite import kernel_count
from gvfmm.engine.tree.nodes import Tree
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import add, gather, get, peek, put, splat, total
from gvfmm.machine.threads import Share


class LeafSpace(NamedTuple):
    """One thread's, in slots, for the order and top degree of its `LeafTables`."""

    harmonics: Floats  # 2 (order + 1)²
    hermite: Floats  # one for each component up to the top degree
    moments: Floats  # 2 (top + 1)²
    expansion: Floats  # by density, (order + 1)(order + 2): complex, m ≥ 0
    particles: Ints  # one vector


def leaf_space(tables: LeafTables, densities: int) -> LeafSpace:
    size, top = 2 * len(tables.norm) * LANES, tables.moments.shape[1] // 2
    return LeafSpace(
        aligned_zeros(size),
        aligned_zeros(len(tables.moments) * LANES),
        aligned_zeros(2 * (top + 1) ** 2 * LANES),
        aligned_zeros(densities, size),
        np.zeros(LANES, np.int32),
    )


@inner
def _harmonics(
    tables: LeafTables,
    charges: Charges,
    start: int,
    stop: int,
    centre: Floats,
    order: int,
    top: int,
    space: LeafSpace,
) -> None:
    """Υ_l^m(P − centre) of particles start..stop, for m ≥ −top."""
    for lane in range(LANES):
        space.particles[lane] = min(start + lane, stop - 1)
    x, y, z, _ = gather(charges.geometry, 4, space.particles, 0, 0)
    x, y, z = x - centre[0], y - centre[1], z - centre[2]
    r2, out = x * x + y * y + z * z, space.harmonics
    put(out, 0, 1.0)
    put(out, 1, 0.0)
    for l in range(1, order + 1):
        at, one, two = 2 * (l * l + l), 2 * (l * l - l), 2 * (l - 1) * (l - 2)
        along = z * (2.0 * l - 1.0)
        for k in range(2 * l - 2):
            value = along * get(out, one + k) - r2 * get(out, two + k)
            put(out, at + k, value * peek(tables.inverse, l * l + l + (k >> 1)))
        re, im = get(out, one + 2 * l - 2), get(out, one + 2 * l - 1)
        put(out, at + 2 * l - 2, z * re)
        put(out, at + 2 * l - 1, z * im)
        put(out, at + 2 * l, (re * x - im * y) * (0.5 / l))
        put(out, at + 2 * l + 1, (re * y + im * x) * (0.5 / l))
        for m in range(1, min(l, top) + 1):
            sign = 1.0 - 2.0 * (m & 1)
            put(out, at - 2 * m, get(out, at + 2 * m) * sign)
            put(out, at - 2 * m + 1, get(out, at + 2 * m + 1) * -sign)


@inner
def _own_moments(tables: LeafTables, top: int, space: LeafSpace) -> None:
    for j in range(top + 1):
        for k in range(j, 2 * j + 1):
            re = im = splat(0.0)
            for t in range(kernel_count(j - 1), kernel_count(j)):
                re += get(space.hermite, t) * tables.moments[t, k, 0]
                im += get(space.hermite, t) * tables.moments[t, k, 1]
            put(space.moments, 2 * (j * j + k), re)
            put(space.moments, 2 * (j * j + k) + 1, im)


@inner
def _add_shifted(space: LeafSpace, l: int, j: int, sums: Floats) -> None:
    """Σ_k μ_jk Υ_(l−j)^(m−k) for each m. μ_j0 is real, and μ_j−k = (−1)^k conj μ_jk."""
    n, harmonics = l - j, space.harmonics
    row, out = 2 * (n * n + n), l * l + l
    re = get(space.moments, 2 * (j * j + j))
    for m in range(2 * n + 2):
        add(sums, out + m, re * get(harmonics, row + m))
    for k in range(1, j + 1):
        re, im = (
            get(space.moments, 2 * (j * j + j + k)),
            get(space.moments, 2 * (j * j + j + k) + 1),
        )
        sign = 1.0 - 2.0 * (k & 1)
        other_re, other_im = re * sign, im * sign
        for m in range(0, 2 * (n - k) + 1, 2):
            a, b = get(harmonics, row + m - 2 * k), get(harmonics, row + m - 2 * k + 1)
            c, d = get(harmonics, row + m + 2 * k), get(harmonics, row + m + 2 * k + 1)
            put(sums, out + m, get(sums, out + m) + re * a - im * b + other_re * c + other_im * d)
            value = get(sums, out + m + 1) + re * b + im * a
            put(sums, out + m + 1, value + other_re * d - other_im * c)
        for m in range(2 * max(n - k + 1, k - n), 2 * (n + k) + 1, 2):
            a, b = get(harmonics, row + m - 2 * k), get(harmonics, row + m - 2 * k + 1)
            put(sums, out + m, get(sums, out + m) + re * a - im * b)
            put(sums, out + m + 1, get(sums, out + m + 1) + re * b + im * a)


@inner
def _add_derivatives(space: LeafSpace, l: int, j: int, field: Floats) -> None:
    """The transpose. Only the real part counts in the end, so μ_j−k is folded into μ_jk."""
    n, harmonics = l - j, space.harmonics
    row, at = 2 * (n * n + n), l * l + l
    ra = ib = splat(0.0)
    for m in range(0, 2 * n + 1, 2):
        ra += get(harmonics, row + m) * peek(field, at + m)
        ib += get(harmonics, row + m + 1) * peek(field, at + m + 1)
    add(space.moments, 2 * (j * j + j), ra - ib)
    for k in range(1, j + 1):
        ra = rb = ia = ib = real = imaginary = splat(0.0)
        for m in range(0, 2 * (n - k) + 1, 2):
            re, im = peek(field, at + m), peek(field, at + m + 1)
            a, b = get(harmonics, row + m - 2 * k), get(harmonics, row + m - 2 * k + 1)
            c, d = get(harmonics, row + m + 2 * k), get(harmonics, row + m + 2 * k + 1)
            ra, rb, ia, ib = ra + a * re, rb + b * re, ia + a * im, ib + b * im
            real, imaginary = real + (c * re - d * im), imaginary + (d * re + c * im)
        for m in range(2 * max(n - k + 1, k - n), 2 * (n + k) + 1, 2):
            re, im = peek(field, at + m), peek(field, at + m + 1)
            a, b = get(harmonics, row + m - 2 * k), get(harmonics, row + m - 2 * k + 1)
            ra, rb, ia, ib = ra + a * re, rb + b * re, ia + a * im, ib + b * im
        sign = 1.0 - 2.0 * (k & 1)
        add(space.moments, 2 * (j * j + j + k), ra - ib + real * sign)
        add(space.moments, 2 * (j * j + j + k) + 1, rb + ia - imaginary * sign)


@kernel
def leaf_multipoles(
    tables: LeafTables,
    order: int,
    leaves: Ints,
    tree: Tree,
    centre: Floats,
    charges: Charges,
    density: Floats,
    multipoles: Floats,
    space: LeafSpace,
    share: Share,
) -> None:
    for leaf in leaves:
        if share.stop[0]:
            return
        for stop in range(tree.runs[leaf, -1], tree.runs[leaf, 0], -LANES):
            start = max(stop - LANES, tree.runs[leaf, 0])
            top = min(charges.degree[stop - 1], order)
            _harmonics(tables, charges, start, stop, centre[leaf], order, top, space)
            for d in range(len(density)):
                for t in range(kernel_count(top)):
                    put(space.hermite, t, 0.0)
                for i in range(start, stop):
                    for t in range(kernel_count(min(charges.degree[i], top))):
                        space.hermite[t * LANES + i - start] = density[d, charges.offset[i] + t]
                _own_moments(tables, top, space)
                sums = space.expansion[d]
                for l in range(order + 1):
                    for j in range(min(top, l) + 1):
                        _add_shifted(space, l, j, sums)
        for d in range(len(density)):
            sums = space.expansion[d]
            for l in range(order + 1):
                at = l * l + l
                for m in range(l + 1):
                    norm = tables.norm[at + m]
                    multipoles[d, leaf, at - m] = norm * total(get(sums, at + 2 * m + 1))
                    multipoles[d, leaf, at + m] = norm * total(get(sums, at + 2 * m))
                    put(sums, at + 2 * m, 0.0)
                    put(sums, at + 2 * m + 1, 0.0)


@kernel
def leaf_potentials(
    tables: LeafTables,
    order: int,
    extra: int,
    leaves: Ints,
    tree: Tree,
    centre: Floats,
    charges: Charges,
    local: Floats,
    potential: Floats,
    space: LeafSpace,
    share: Share,
) -> None:
    for leaf in leaves:
        if share.stop[0]:
            return
        for d in range(len(potential)):
            for l in range(order + 1):
                at = l * l + l
                for m in range(l + 1):
                    norm = tables.norm[at + m]
                    space.expansion[d, at + 2 * m] = norm * local[d, leaf, at + m]
                    space.expansion[d, at + 2 * m + 1] = -norm * local[d, leaf, at - m] if m else 0
        for stop in range(tree.runs[leaf, -1], tree.runs[leaf, 0], -LANES):
            start = max(stop - LANES, tree.runs[leaf, 0])
            top = min(charges.degree[stop - 1] + extra, order)
            _harmonics(tables, charges, start, stop, centre[leaf], order, top, space)
            for d in range(len(potential)):
                field = space.expansion[d]
                for at in range(2 * (top + 1) ** 2):
                    put(space.moments, at, 0.0)
                for l in range(order + 1):
                    for j in range(min(top, l) + 1):
                        _add_derivatives(space, l, j, field)
                for j in range(top + 1):
                    for t in range(kernel_count(j - 1), kernel_count(j)):
                        value = splat(0.0)
                        for k in range(j, 2 * j + 1):
                            at = 2 * (j * j + k)
                            value += get(space.moments, at) * tables.moments[t, k, 0]
                            value -= get(space.moments, at + 1) * tables.moments[t, k, 1]
                        put(space.hermite, t, value)
                for i in range(start, stop):
                    for t in range(kernel_count(min(charges.degree[i] + extra, top))):
                        potential[d, charges.offset[i] + t] += space.hermite[t * LANES + i - start]
