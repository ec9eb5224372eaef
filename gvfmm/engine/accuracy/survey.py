"""How large a density is, with every term taken as positive, before any plan is made for it.

One pass over the products of primitives bounds each one's charge by the norm of the density on its
shells. That gives a bound on the potential, and the charge that any pair cutoff would drop. No
cancellation is counted on, so these hold for any matrix.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gvfmm.engine.matrices.blocks import Blocks, lay_out, pack, read_only
from gvfmm.engine.particles.basis import Basis
from gvfmm.engine.particles.distributions import close_sites, measure_product
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel
from gvfmm.machine.passes import sum_of_squares
from gvfmm.machine.simd import peek
from gvfmm.machine.threads import Share, in_parallel, on_threads

SIZES = 256  # bins of a factor e, falling from 1
EXPONENTS = np.exp(np.arange(-4.0, 20.0))  # the upper ends of the bins of p
_NEGLIGIBLE = 1e-12  # in units of the tolerance: a charge that is not even surveyed
_OBSERVERS = 32  # sites all over the molecule at which the potential is bounded


class Survey(NamedTuple):
    charge: Floats  # (sites, EXPONENTS): by the site of the tighter primitive
    closeness: Floats  # (observers, sites): 1/R
    below: Floats  # (2, SIZES): under each size, the charge, and the sum of its peak potentials
    sharp: bool = False  # the charges are points
    weakest: float = 1.0  # the norm of the least density in the stack, over that of the greatest

    @property
    def total(self) -> float:
        return float(self.charge.sum())

    def potential(self) -> float:
        """A bound on |V|, on a nucleus too."""
        own = self.charge @ (2 * np.sqrt(EXPONENTS / math.pi))
        return float(np.minimum(self.closeness * self.charge.sum(1), own).sum(1).max())

    def at_wave_number(self, k: float) -> tuple[float, float]:
        """The charge that is still seen at wave number k, and a bound on Σ q sin(kR)/R of it.

        Half the exponent of exp(−k²/4p) is given up to the polynomial in front of it.
        """
        seen = self.charge @ np.exp(-k * k / 8 / EXPONENTS * (not self.sharp))
        return float(seen.sum()), float((np.minimum(self.closeness, k) * seen).sum(1).max())


class Overlaps:
    """A basis, and the blocks of its shells on the pairs of sites that overlap."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._last: tuple[int, Blocks] | None = None

    def blocks(self, cutoff: float) -> Blocks:
        """The cutoff is rounded down to a power of 100, so that an SCF can keep its list."""
        power, last = math.floor(math.log(max(cutoff, 1e-300), 100)), self._last
        if last is None or last[0] != power:
            sites = close_sites(self.basis, 100.0**power)
            self._last = last = power, lay_out(sites, self.basis.shells)
        return last[1]


def survey_density(overlaps: Overlaps, matrices: Any, tol: float, threads: int) -> Survey:
    """Of an array (k, n, n) or a list of sparse matrices; each shell block at its largest."""
    basis = overlaps.basis
    negligible, charge = _NEGLIGIBLE * tol, np.zeros((len(basis.atom), len(EXPONENTS)))
    values = [m.ravel() if isinstance(m, np.ndarray) else m.data for m in matrices]
    sizes = [math.sqrt(sum_of_squares(threads, v)) for v in values]
    if isinstance(matrices, np.ndarray):
        blocks = overlaps.blocks(negligible / max(*sizes, negligible))
        packed, first = np.empty(blocks.start[-1]), basis.shell_functions  # the blocks tile it
        in_parallel(threads, _dense_norms, blocks, read_only(matrices), first, packed)
    else:
        blocks, packed = _sparse_norms(basis, matrices)

    def job(share: Share) -> Floats:
        below = np.zeros((2, SIZES))
        _survey(basis, blocks, packed, negligible, charge, below, share)
        return below

    below = np.sum(on_threads(threads, job), axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    weakest = min(filter(None, sizes)) / max(sizes) if any(sizes) else 1.0
    return Survey(charge, _closeness(basis.centre, charge), below, weakest=weakest)


def survey_points(basis: Basis, points: Floats, charges: Floats) -> Survey:
    """Of point charges, as the distributions of `basis` feel them."""
    charge = np.zeros((len(basis.atom), len(EXPONENTS)))
    # Each counts on the nearest site. That far from all atoms, a product carries exp(−p apart²)
    # or less, so only a diffuse one can feel the point from close by.
    apart, nearest = KDTree(basis.centre).query(points[:, :3])
    exponent = np.minimum(30 / np.maximum(apart, 1e-9) ** 2, 2 * basis.exponent.max())
    column = np.minimum(np.searchsorted(EXPONENTS, exponent), len(EXPONENTS) - 1)
    np.add.at(charge, (nearest, column), np.abs(charges))
    return Survey(charge, _closeness(basis.centre, charge), np.zeros((2, SIZES)), True)


def _closeness(centre: Floats, charge: Floats) -> Floats:
    evenly = np.arange(0, len(centre), -(-len(centre) // _OBSERVERS))
    chosen = np.r_[evenly, np.argsort(charge.sum(1))[-8:], np.argmax(charge @ EXPONENTS**0.5)]
    return 1 / np.maximum(cdist(centre[chosen], centre), 1e-9)


def _sparse_norms(basis: Basis, matrices: Any) -> tuple[Blocks, Floats]:
    norms = _summed(sum(m.multiply(m) for m in matrices), basis.shell_functions).sqrt()
    filled = _summed(norms, basis.shells)
    sites = np.c_[sparse.tril(filled + filled.T + sparse.eye_array(len(basis.atom))).coords]
    blocks = lay_out(np.ascontiguousarray(sites, np.int64), basis.shells)
    return blocks, pack(blocks, [norms], 1)[0]


def _summed(matrix: Any, first: Ints) -> Any:
    """The sums of a sparse matrix over blocks that begin at `first`."""
    ones = np.ones(first[-1]), np.arange(first[-1]), first
    particle = sparse.csr_array(ones, shape=(len(first) - 1, first[-1]))
    return sparse.csr_array(particle @ matrix @ particle.T)


@kernel
def _dense_norms(blocks: Blocks, matrices: Floats, first: Ints, out: Floats, share: Share) -> None:
    """For each pair of contracted shells, the norms of its two blocks added up."""
    pairs, n, shells = len(blocks.sites), matrices.shape[1], blocks.functions
    for pair in range(pairs * share.rank // share.size, pairs * (share.rank + 1) // share.size):
        a, b, at = blocks.sites[pair, 0], blocks.sites[pair, 1], blocks.start[pair]
        for g in range(shells[a], shells[a + 1]):
            for h in range(shells[b], shells[b + 1]):
                most_below = most_above = 0.0
                for d in range(len(matrices)):
                    below = above = 0.0
                    for i in range(peek(first, g), peek(first, g + 1)):
                        for j in range(peek(first, h), peek(first, h + 1)):
                            below += peek(matrices, (d * n + i) * n + j) ** 2
                            above += peek(matrices, (d * n + j) * n + i) ** 2
                    most_below, most_above = max(most_below, below), max(most_above, above)
                out[at] = math.sqrt(most_below) + math.sqrt(most_above)
                at += 1


@kernel
def _survey(
    basis: Basis,
    blocks: Blocks,
    norms: Floats,
    negligible: float,
    charge: Floats,
    below: Floats,
    share: Share,
) -> None:
    """Each thread takes the products whose tighter primitive lies on one of its sites."""
    for pair in range(len(blocks.sites)):
        first, second = blocks.sites[pair, 0], blocks.sites[pair, 1]
        mine_first, mine_second = (
            first % share.size == share.rank,
            second % share.size == share.rank,
        )
        if share.stop[0] or not (mine_first or mine_second):
            continue
        r2, largest, start = 0.0, 0.0, blocks.start[pair]
        for k in range(3):
            r2 += (basis.centre[second, k] - basis.centre[first, k]) ** 2
        for k in range(start, blocks.start[pair + 1]):
            largest = max(largest, norms[k])
        if not largest:
            continue
        distance, hopeless = math.sqrt(r2), math.log(largest / negligible)
        columns = basis.shells[second + 1] - basis.shells[second]
        for a in range(basis.primitives[first, 0], basis.primitives[first, 1]):
            stop = a + 1 if first == second else basis.primitives[second, 1]
            for b in range(basis.primitives[second, 0], stop):
                on_first = basis.exponent[a] >= basis.exponent[b]
                p = basis.exponent[a] + basis.exponent[b]
                decay = basis.exponent[a] * (basis.exponent[b] * (1 / p)) * r2
                # Each degree of the polynomial is under √(2 decay), which is e² at most here.
                if decay > hopeless + 2 * (basis.top[a] + basis.top[b]):
                    continue
                if not (mine_first if on_first else mine_second):
                    continue
                size, volume, arm_a, arm_b = measure_product(basis, a, b, 1 / p, decay, distance)
                q = 0.0
                for e in range(basis.parts[a], basis.parts[a + 1]):
                    row, factor = start + basis.part[e, 0] * columns, basis.part_size[e]
                    for _ in range(basis.part[e, 1]):
                        factor *= arm_a
                    for f in range(basis.parts[b], basis.parts[b + 1]):
                        term = factor * basis.part_size[f] * norms[row + basis.part[f, 0]]
                        for _ in range(basis.part[f, 1]):
                            term *= arm_b
                        q += term
                q *= volume / 2 if first == second and a == b else volume
                place = int(min(max(-math.log(max(size, 1e-300)) + 1e-9, 0), SIZES - 1))
                below[0, place] += q
                below[1, place] += q * max(2 * math.sqrt(p / math.pi), 1.0)
                place = int(min(max(math.log(p) + 5, 0), charge.shape[1] - 1))
                charge[first if on_first else second, place] += q
