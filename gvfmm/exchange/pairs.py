"""The pairs of shells that overlap, with the products of their primitives.

Here a shell's functions are its Cartesian monomials times its radial part. The product of two
primitives is a Gaussian of exponent p = α + β at P, times their monomials. Its size bounds the
potential that it has at a distance of one bohr.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.gaussians.basis import count_functions
from gvfmm.gaussians.pairs import overlapping_pairs
from gvfmm.gaussians.shells import Shells
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, starts
from gvfmm.machine.jit import inner
from gvfmm.machine.memory import require_memory

# The columns of a product, after the three of P. They fill one cache line.
ALPHA, BETA, HALF_INVERSE, CHARGE, SIZE, COLUMNS = range(3, 9)
_BLOCK = 32  # shells


class Pairs(NamedTuple):
    first: Ints  # (shells + 1): first monomial
    shells: Ints  # (pairs, 2): A and B. A has the higher l
    start: Ints  # (pairs + 1): first product
    products: Floats  # (products, COLUMNS). A shell's pair with itself has half the charges
    peak: Floats  # by pair: the sum of its products' highest potentials
    terms: Floats  # (pairs, 2): the largest term of its recurrences; of its forces


def find_pairs(shells: Shells, cutoff: float) -> Pairs:
    """With the products whose potential may exceed `cutoff`."""
    both = _candidates(shells, cutoff)
    counts = np.diff(shells.primitives)[both]
    require_memory(400 * int(counts.prod(axis=1).sum()), "the pairs of shells for exchange")
    pair = np.repeat(np.arange(len(both)), counts.prod(axis=1))
    within = np.divmod(np.arange(len(pair)) - starts(counts.prod(axis=1))[pair], counts[pair, 1])
    products = _products(shells, both[pair], shells.primitives[both[pair]] + np.transpose(within))
    peaks = products[:, SIZE] * np.sqrt(2 / (math.pi * products[:, HALF_INVERSE]))
    kept = peaks > cutoff
    used, start = np.unique(pair[kept], return_index=True)
    both, peak = both[used], np.add.reduceat(peaks[kept], start)
    rows = aligned_empty(np.count_nonzero(kept), COLUMNS)
    np.compress(kept, products, axis=0, out=rows)
    return Pairs(
        first=starts(count_functions(shells.l, cart=True)),
        shells=np.ascontiguousarray(both),
        start=np.append(start, len(rows)),
        products=rows,
        peak=peak,
        terms=np.maximum.reduceat(_terms(shells, rows, peaks[kept], both, start), start),
    )


@inner
def fall_off(
    product: Floats, low: Floats, high: Floats, for_forces: bool
) -> tuple[float, float, float]:
    """The square of a product's distance from a box, and (V / size)² there as a fraction.

    V is at most the size over the distance, or over the product's own width. Its derivative, which
    the forces need, is larger by the root of the exponent.
    """
    nearest = 0.0
    for k in range(3):
        gap = max(low[k] - product[k], product[k] - high[k], 0.0)
        nearest += gap * gap
    steepness = max(product[ALPHA] + product[BETA], 1.0) if for_forces else 1.0
    return nearest, steepness, max(nearest, math.pi / 2 * product[HALF_INVERSE])


def _terms(shells: Shells, products: Floats, peaks: Floats, both: Ints, start: Ints) -> Floats:
    """B's monomials are made from A's and from A − B, with terms that partly cancel."""
    both = both.repeat(np.diff(start, append=len(products)), axis=0)
    centre = products[:, :3]
    width = np.sqrt(2 * products[:, HALF_INVERSE])
    a, b = shells.centre[both.T]
    to_a, to_b, apart = (np.linalg.norm(x, axis=1) for x in (centre - a, centre - b, a - b))
    terms = peaks * ((to_a + apart + width) / (to_b + width)) ** shells.l[both[:, 1]]
    return np.c_[terms, terms * np.maximum(2 * (to_a + apart + width) / width**2, 1)]


def _candidates(shells: Shells, cutoff: float) -> Ints:
    """The pairs that may have a product over `cutoff`.

    They are in blocks of shells, whose F and G stay in the cache. In a block, like pairs are
    neighbours, which helps the CPU to predict their branches.
    """
    most_diffuse = shells.exponent[shells.primitives[:-1]]
    both = overlapping_pairs(shells.centre, most_diffuse, cutoff)[:, ::-1]
    blocks = both // _BLOCK
    swapped = shells.l[both[:, :1]] < shells.l[both[:, 1:]]
    both = np.where(swapped, both[:, ::-1], both)
    products = np.diff(shells.primitives)[both].prod(axis=1)
    return both[np.lexsort((*both.T[::-1], products, *shells.l[both].T, *blocks.T[::-1]))]


def _products(shells: Shells, both: Ints, primitives: Ints) -> Floats:
    alpha, beta = shells.exponent[primitives.T]
    a, b = shells.centre[both.T]
    p = alpha + beta
    distance = np.linalg.norm(a - b, axis=1)
    rows = np.empty((len(a), COLUMNS))
    rows[:, :3] = a + (b - a) * (beta / p)[:, None]
    rows[:, ALPHA], rows[:, BETA] = alpha, beta
    rows[:, HALF_INVERSE] = 0.5 / p
    charge = np.exp(-alpha * beta / p * distance**2) * (math.pi / p) ** 1.5
    charge *= shells.coefficient[primitives].prod(axis=1)
    arms = np.array([beta, alpha]) / p * distance + 1 / np.sqrt(p)
    rows[:, SIZE] = np.abs(charge) * (arms ** shells.l[both.T]).prod(axis=0)
    rows[:, CHARGE] = np.where(both[:, 0] == both[:, 1], charge / 2, charge)
    return rows
