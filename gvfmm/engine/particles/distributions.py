"""Distributions: the products of two primitives that are not negligible.

The product of exponents a on A and b on B is a Gaussian of exponent p = a + b at
P = A + (b/p)(B − A), times a polynomial whose degree is the distribution's class.

The weight of a sum of Hermite Gaussians Σ c_t Λ_t is max(1, p^¼) Σ_n ‖c‖_n (SLOPE √p)^n, with
‖c‖_n the 2-norm of the components of degree n. The product of two weights is a generous estimate
of their interaction. A distribution's size estimates the
weight of the largest product of basis functions in it; it does not depend on the density.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.basis import Basis
from gvfmm.gaussians.pairs import overlapping_pairs
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import Share, in_parallel

SLOPE = 2.0  # a derivative of a Gaussian's potential is about this times √p


class Distributions(NamedTuple):
    """In the order of site pairs."""

    sites: Ints  # (site pairs, 2), the first no earlier than the second
    start: Ints  # (site pairs + 1): first distribution
    primitives: Ints  # (n, 2)
    geometry: Floats  # (n, 4): P and 1/p
    degree: Ints
    size: Floats
    one_centre: Floats  # the fraction of its polynomial that varies across it: 1 on one atom


def find_distributions(basis: Basis, cutoff: float, threads: int) -> Distributions:
    """All whose size exceeds `cutoff`."""
    sites = close_sites(basis, cutoff)
    counts = np.zeros(len(sites) + 1, np.int64)
    in_parallel(threads, _enumerate, basis, cutoff, _allocate(sites, counts, 0), False)
    sites, start = sites[counts[:-1] > 0], starts(counts[counts > 0])
    found = _allocate(sites, start, int(start[-1]))
    in_parallel(threads, _enumerate, basis, cutoff, found, True)
    return found


def _allocate(sites: Ints, start: Ints, n: int) -> Distributions:
    require_memory(300 * n, f"planning for {n:,} distributions")
    arrays = np.zeros((n, 2), np.int32), np.ones((n, 4)), np.zeros(n, np.int8)
    return Distributions(sites, start, *arrays, np.full(n, 1e-300), np.zeros(n))


def close_sites(basis: Basis, cutoff: float) -> Ints:
    """The pairs of sites that may have a distribution larger than `cutoff`."""
    # Every site counts as the most diffuse one, which leaves room for polynomials of high degree.
    exponents = np.full(len(basis.centre), basis.exponent.min())
    return overlapping_pairs(basis.centre, exponents, cutoff)


@inner
def _polynomial_size(basis: Basis, primitive: int, arm: float) -> float:
    size, power = 0.0, 1.0
    for l in range(basis.top[primitive] + 1):
        size = max(size, basis.size[primitive, l] * power)
        power *= arm
    return size


@inner
def measure_product(
    basis: Basis, a: int, b: int, inverse: float, decay: float, distance: float
) -> tuple[float, float, float, float]:
    """The size of the product of primitives a and b, its Gaussian's charge, and its two arms.

    `inverse` is 1/p, and the Gaussian has the factor exp(−decay). An arm is how far the product
    extends from a primitive's atom, so a monomial of degree l there is about armˡ.
    """
    along, width = basis.exponent[b] * inverse, math.sqrt(inverse)
    charge = math.exp(-decay) * math.pi**1.5 * width**3
    arm_a = along * distance + SLOPE / 2 * width
    arm_b = (1 - along) * distance + SLOPE / 2 * width
    size = charge * max(1, 1 / math.sqrt(width)) * _polynomial_size(basis, a, arm_a)
    return size * _polynomial_size(basis, b, arm_b), charge, arm_a, arm_b


@kernel
def _enumerate(basis: Basis, cutoff: float, out: Distributions, fill: bool, share: Share) -> None:
    """Fill `out`, or only count each site pair's distributions into `out.start`."""
    hopeless = 25 - math.log(max(cutoff, 1e-290))
    for pair in range(share.rank, len(out.sites), share.size):
        if share.stop[0]:
            return
        first, second = out.sites[pair, 0], out.sites[pair, 1]
        r2 = 0.0
        for k in range(3):
            r2 += (basis.centre[second, k] - basis.centre[first, k]) ** 2
        distance = math.sqrt(r2)
        n = out.start[pair] if fill else 0
        for a in range(basis.primitives[first, 0], basis.primitives[first, 1]):
            stop = a + 1 if first == second else basis.primitives[second, 1]
            for b in range(basis.primitives[second, 0], stop):
                inverse = 1 / (basis.exponent[a] + basis.exponent[b])
                along = basis.exponent[b] * inverse
                decay = basis.exponent[a] * along * r2
                if decay > hopeless:
                    continue
                size, _, arm_a, arm_b = measure_product(basis, a, b, inverse, decay, distance)
                # The count bounds the filling, even if the two passes were to round differently.
                if size <= cutoff or (fill and n == out.start[pair + 1]):
                    continue
                if fill:
                    for k in range(3):
                        origin = basis.centre[first, k]
                        out.geometry[n, k] = origin + along * (basis.centre[second, k] - origin)
                    out.geometry[n, 3] = inverse
                    out.primitives[n, 0], out.primitives[n, 1] = a, b
                    out.degree[n], out.size[n] = basis.top[a] + basis.top[b], size
                    varying = (basis.top[a] / arm_a + basis.top[b] / arm_b) * SLOPE / 2
                    varying *= math.sqrt(inverse)
                    out.one_centre[n] = varying / max(out.degree[n], 1)
                n += 1
        if not fill:
            out.start[pair] = n
