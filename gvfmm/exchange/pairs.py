"""The pairs of shells that overlap, with the products of their primitives.

Here a shell's functions are its Cartesian monomials times its radial part. The product of two
primitives is a Gaussian of exponent p = α + β at P, times their monomials. Its size bounds the
potential that it has at a distance of one bohr.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gvfmm.gaussians.basis import count_functions
from gvfmm.gaussians.pairs import overlapping_pairs
from gvfmm.gaussians.shells import Shells
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, starts
from gvfmm.machine.functions import inverse_sqrt
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.memory import require_memory
from gvfmm.machine.simd import Vector, lane_numbers, load, maximum, splat, where_less

# A product's factors, after the three of P − A: 1/2p, its charge, 2p, α/p and β/p
HALF_INVERSE, CHARGE, TWICE_P, ON_A, ON_B, FACTORS = range(3, 9)
# The rows of `Pairs.charges`, after the three of P: 1/p, and the size for K and for the forces
WIDTHS, SIZES = 3, 4
_LARGEST_SINGLE = 1e36
_BLOCK = 32  # shells

Box = tuple[tuple[float, float, float], tuple[float, float, float]]  # its low and high corners


class Pairs(NamedTuple):
    first: Ints  # (shells + 1): first monomial
    shells: Ints  # (pairs, 2): A and B. A has the higher l
    start: Ints  # (pairs + 1): first product
    factors: Floats  # (products, FACTORS). A shell's pair with itself has half the charges
    singles: Any  # the same in single precision
    charges: Floats  # (6, products + LANES): what the screening reads, a vector at a time
    most: int  # products in a pair
    peak: Floats  # by pair: the sum of its products' highest potentials
    terms: Floats  # (pairs, 2): its recurrences' largest term over their potential; for the forces


def find_pairs(shells: Shells, cutoff: float, both: Ints | None = None) -> Pairs:
    """With the products whose potential may exceed `cutoff`; of all `candidates`, or of some."""
    both = candidates(shells, cutoff) if both is None else both
    counts = np.diff(shells.primitives)[both]
    require_memory(400 * int(counts.prod(axis=1).sum()), "the pairs of shells for exchange")
    pair = np.repeat(np.arange(len(both)), counts.prod(axis=1))
    within = np.divmod(np.arange(len(pair)) - starts(counts.prod(axis=1))[pair], counts[pair, 1])
    primitives = shells.primitives[both[pair]] + np.transpose(within)
    factors, sizes = _products(shells, both[pair], primitives)
    peaks = sizes * np.sqrt(2 / math.pi * factors[:, TWICE_P])
    kept = peaks > cutoff
    used, start = np.unique(pair[kept], return_index=True)
    peaks, sizes, of_product = peaks[kept], sizes[kept], both[pair[kept]]
    factors = np.compress(kept, factors, axis=0, out=aligned_empty(len(peaks), FACTORS))
    charges = np.ones((SIZES + 2, len(peaks) + LANES))
    charges[:3, :-LANES] = (shells.centre[of_product[:, 0]] + factors[:, :3]).T
    steepness = np.sqrt(np.maximum(factors[:, TWICE_P] / 2, 1))  # by which a derivative is larger
    charges[WIDTHS:, :-LANES] = 2 * factors[:, HALF_INVERSE], sizes, sizes * steepness
    return Pairs(
        first=starts(count_functions(shells.l, cart=True)),
        shells=np.ascontiguousarray(both[used]),
        start=np.append(start, len(peaks)),
        factors=factors,
        singles=factors.astype(np.float32),
        charges=charges,
        most=int(np.diff(start, append=len(peaks)).max(initial=0)),
        peak=np.add.reduceat(peaks, start),
        terms=np.maximum.reduceat(_terms(shells, factors, of_product, steepness), start),
    )


@inner
def fall_off(
    charges: Floats, first: int, stop: int, box: Box, for_forces: bool
) -> tuple[Vector, Vector]:
    """The squares of some products' distances from a box, and bounds on their potentials in it.

    A potential is at most the size over the distance, or over the product's own width. The
    products are a vector of them from `first` on, and those from `stop` on have no potential.
    """
    row = charges.shape[1]
    nearest = splat(0.0)
    for k in range(3):
        centre = load(charges, k * row + first)
        gap = maximum(maximum(box[0][k] - centre, centre - box[1][k]), 0.0)
        nearest += gap * gap
    least = maximum(nearest, load(charges, WIDTHS * row + first) * (math.pi / 4))
    potential = load(charges, (SIZES + for_forces) * row + first) * inverse_sqrt(least)
    return nearest, where_less(lane_numbers(0.0), float(stop - first), potential, 0.0)


def _terms(shells: Shells, factors: Floats, both: Ints, steepness: Floats) -> Floats:
    """B's monomials are made from A's and from A − B, with terms that partly cancel.

    The terms count as infinite if the radial derivatives are beyond single precision.
    """
    width = np.sqrt(2 * factors[:, HALF_INVERSE])
    apart = np.linalg.norm(np.subtract(*shells.centre[both.T]), axis=1)
    to_a, to_b = apart * factors[:, ON_B], apart * factors[:, ON_A]
    terms = ((to_a + apart + width) / (to_b + width)) ** shells.l[both[:, 1]]
    terms[factors[:, TWICE_P] ** (shells.l[both].sum(axis=1) + 1.5) > _LARGEST_SINGLE] = np.inf
    return np.c_[terms, terms * np.maximum(2 * (to_a + apart + width) / width**2, 1) / steepness]


def candidates(shells: Shells, cutoff: float) -> Ints:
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


def _products(shells: Shells, both: Ints, primitives: Ints) -> tuple[Floats, Floats]:
    """Their factors and their sizes."""
    alpha, beta = shells.exponent[primitives.T]
    a, b = shells.centre[both.T]
    p = alpha + beta
    distance = np.linalg.norm(a - b, axis=1)
    charge = np.exp(-alpha * beta / p * distance**2) * (math.pi / p) ** 1.5
    charge *= shells.coefficient[primitives].prod(axis=1)
    rows = np.empty((len(a), FACTORS))
    rows[:, :3] = (b - a) * (beta / p)[:, None]
    rows[:, HALF_INVERSE], rows[:, TWICE_P] = 0.5 / p, 2 * p
    rows[:, ON_A], rows[:, ON_B] = alpha / p, beta / p
    rows[:, CHARGE] = np.where(both[:, 0] == both[:, 1], charge / 2, charge)
    arms = np.hypot(np.array([beta, alpha]) / p * distance, 1 / np.sqrt(p))
    return rows, np.abs(charge) * (arms ** shells.l[both.T]).prod(axis=0)
