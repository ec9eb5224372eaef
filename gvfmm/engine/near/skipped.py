"""How much screening may skip, found by integrating a sample of what it would.

A few particles serve as probes. Their pairs around the threshold are integrated one by one, and the
terms are summed by the margin λ_a + λ_b − α R² of each. For an element they are summed by
magnitude, since the sample cannot speak for the signs around other elements. The energy is one sum
over all particles, so the probes show how far its terms cancel for the density at hand.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.accuracy.constants import Margins
from gvfmm.engine.near.bundles import Strengths
from gvfmm.engine.near.looped import four_potentials, looped_tensors
from gvfmm.engine.near.pairs import PairKernels, PairSpace, near_radials, pair_space
from gvfmm.engine.near.screening import SMALL_NODE, Neighbourhood, reachable_nodes
from gvfmm.engine.particles.cloud import Charges, size_over_charge
from gvfmm.engine.particles.distributions import SLOPE
from gvfmm.engine.particles.hermite import kernel_count
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import gather, get, maximum, peek, put, splat, sqrt
from gvfmm.machine.threads import Share, count_pieces, in_pieces, on_threads

DEPTH = 10  # the margins that are sampled run from 0 to this
STEPS = 8  # bins for each unit of margin
_PROBES = 24  # of each of the two kinds, at least
_PARTICLES_PER_PROBE, _MOST_PROBES = 900, 150  # of the first kind; more show more of the cancelling
_RUN = 64  # particles; probes are drawn by run first, which spares a running sum over all
_SIGMAS = 3.0  # standard errors that are added to the energy's signed sum


class Particles(NamedTuple):
    """In the order of the tree."""

    size: Floats
    one_centre: Floats
    leaf: Ints


class Skipped(NamedTuple):
    """Sums over the pairs whose margin lies between 0 and (k + 1) / STEPS, in hartree."""

    element: Floats  # for the worst product of basis functions
    energy: Floats  # for the whole molecule


class _Lists(NamedTuple):
    marks: Ints  # by node; so are the next two, as a walk meets each node once
    stack: Ints
    nodes: Ints
    partners: Ints  # (classes, scanned + LANES): a scan takes no more, and pads to a vector
    bins: Ints  # the same
    counts: Ints  # by class
    terms: Floats  # a vector for each kind of sum


def sample_skipped(
    kernels: PairKernels,
    charges: Charges,
    around: Neighbourhood,
    particles: Particles,
    density: Floats,
    weight: Floats,
    margins: Margins,
    threads: int,
) -> Skipped:
    """`around` has the strengths for a threshold e^DEPTH below the highest one of interest."""
    probes, multiplicity = _choose_probes(charges, around, particles, weight, threads)
    scanned = int(np.clip(len(weight) // 16, 1000, 8000))
    sums = np.zeros((1 + 2 * len(density), len(probes), DEPTH * STEPS))
    shape, nodes = (len(kernels.contraction), scanned + LANES), len(around.tree.parent)

    def job(share: Share) -> None:
        marks, stack, reachable = np.full((3, nodes), -1, np.int32)
        lists = _Lists(
            marks, stack, reachable, np.zeros(shape, np.int32), np.zeros(shape, np.int32),
            np.zeros(shape[0], np.int64), np.zeros(len(sums) * LANES),
        )  # fmt: skip
        space = pair_space(kernels, 1)
        _sample(kernels, charges, around, particles, density, probes, sums, lists, space, share)

    on_threads(min(threads, len(probes)), job)
    sums = sums.cumsum(axis=2)
    energies = sums[1:, : len(multiplicity)] * multiplicity[:, None] / 2
    signed, magnitude = energies[::2], energies[1::2].sum(1)
    likely = np.abs(signed.sum(1)) + _SIGMAS * math.sqrt(len(multiplicity)) * signed.std(1, ddof=1)
    energy = np.clip(likely, magnitude / margins.screened_signs, magnitude).max(0)
    element = margins.worst_element * sums[0].max(0)
    return Skipped(element, margins.sampled_energy * np.maximum.accumulate(energy))


def _choose_probes(
    charges: Charges, around: Neighbourhood, particles: Particles, weight: Floats, threads: int
) -> tuple[Ints, Floats]:
    """The probes, and how many particles each of the first kind stands for in the energy.

    The first kind is drawn in proportion to a guess at each particle's part in the energy's error.
    They lie where the density is, and so do the worst elements. A particle's outreach says how far
    its size reaches. The second kind has the greatest outreach beside each of the first kind, and
    the greatest in each class.
    """
    tree, n, pieces = around.tree, len(weight), count_pieces(threads, len(weight))
    (guess, outreach), mean = np.empty((2, n)), float(charges.geometry[:-1, 3].mean())
    best = np.full((pieces, tree.runs.shape[1] - 1), -1)

    def rate(share: Share) -> None:
        arguments = charges, around.strengths, particles.size, weight, mean
        _rate(*arguments, guess, outreach, best[share.rank], share)

    in_pieces(threads, rate, pieces)
    running = np.cumsum(np.add.reduceat(guess, np.arange(0, n, _RUN)))
    count = min(max(n // _PARTICLES_PER_PROBE, _PROBES), _MOST_PROBES)
    marks = (np.arange(count) + 0.5) / count * running[-1]
    runs = np.minimum(np.searchsorted(running, marks), len(running) - 1)
    inside = np.minimum(_RUN * runs[:, None] + np.arange(_RUN), n - 1)
    within = guess[inside].cumsum(1) + np.r_[0, running][runs, None]
    drawn = inside[np.arange(count), np.minimum((within < marks[:, None]).sum(1), _RUN - 1)]
    beside = [found[outreach[found].argmax()] for row in best.T if len(found := row[row >= 0])]
    for node in particles.leaf[drawn[np.arange(_PROBES) * count // _PROBES]].tolist():
        beside.append(
            tree.runs[node, 0] + outreach[tree.runs[node, 0] : tree.runs[node, -1]].argmax()
        )
        outreach[beside[-1]] /= 2  # so that a leaf that is drawn again offers another
    return np.r_[drawn, beside], running[-1] / count / guess[drawn]


@kernel
def _rate(
    charges: Charges,
    strengths: Strengths,
    size: Floats,
    weight: Floats,
    mean: float,
    guess: Floats,
    outreach: Floats,
    best: Ints,
    share: Share,
) -> None:
    """Fill `guess` and `outreach`. `best` takes the particle of most outreach in each class."""
    n = len(weight)
    for a in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
        inverse, strength = (
            charges.geometry[a, 3] + mean + 2 * strengths.widening,
            strengths.of_charge[a],
        )
        reach = max(strength + strengths.of_node[0], 0.0) * inverse
        guess[a] = math.exp(math.log(weight[a] + 1e-300) - strength) * reach + 1e-300
        outreach[a], degree = max(math.log(size[a]) + 30, 1.0) ** 2 * inverse, charges.degree[a]
        if best[degree] < 0 or outreach[a] > outreach[best[degree]]:
            best[degree] = a


@inner
def _scan(
    charges: Charges,
    around: Neighbourhood,
    particles: Particles,
    probe: int,
    nodes: Ints,
    far: bool,
    lists: _Lists,
) -> int:
    """Scan `nodes` in steps, and list by class those whose margin is in range. Return the step."""
    runs, strength, geometry = around.tree.runs, around.strengths.of_charge, charges.geometry
    total = 0
    for node in nodes:
        total += runs[node, -1] - runs[node, 0]
    step = total // (lists.partners.shape[1] - LANES) + 1
    for degree in range(len(lists.counts)):
        lists.counts[degree] = 0
    ahead, inverse = probe % step, geometry[probe, 3] + around.strengths.widening
    for node in nodes:
        b = runs[node, 0] + ahead
        while b < runs[node, -1]:
            margin = strength[probe] + strength[b]
            if far:
                r2 = 0.0
                for k in range(3):
                    r2 += (geometry[probe, k] - geometry[b, k]) ** 2
                margin -= r2 / (inverse + geometry[b, 3] + 1e-300)
            counted = not (far and lists.marks[particles.leaf[b]] == particles.leaf[probe])
            if counted and 0 < margin < DEPTH:
                degree = charges.degree[b]
                lists.partners[degree, lists.counts[degree]] = b
                lists.bins[degree, lists.counts[degree]] = int(margin * STEPS)
                lists.counts[degree] += 1
            b += step
        ahead = b - runs[node, -1]
    return step


@inner
def _terms(
    kernels: PairKernels,
    charges: Charges,
    particles: Particles,
    probe: int,
    lb: int,
    density: Floats,
    space: PairSpace,
    out: Floats,
) -> None:
    """From one vector of R_tuv, the largest term in an element; then each density's in its energy,
    signed and by magnitude.
    """
    la, inverse, loops = np.int64(charges.degree[probe]), charges.geometry[probe, 3], kernels.loops
    element = splat(0.0)
    potential = space.sums[0]
    for d in range(len(density)):
        for u in range(0, kernel_count(lb), 4):
            columns = gather(density[d], 1, space.offsets, 0, u)
            for k in range(4):
                put(space.work, u + k, columns[k] * peek(loops.signs, u + k))
        for t in range(0, kernel_count(la), 4):
            values = four_potentials(loops.sums, t, space.tensors[0], space.work, kernel_count(lb))
            for k in range(4):
                put(potential, t + k, values[k])
        # A product of functions of this size has at most `scale` in its components of degree n.
        term, scale = splat(0.0), particles.size[probe] / size_over_charge(inverse)
        for n in range(la + 1):
            norm = splat(0.0)
            for t in range(kernel_count(n - 1), kernel_count(n)):
                norm += get(potential, t) * get(potential, t)
                term += get(potential, t) * density[d, charges.offset[probe] + t]
            element = maximum(element, sqrt(norm) * scale)
            scale *= min(la * particles.one_centre[probe], 1.0) * math.sqrt(inverse) / SLOPE
        put(out, 1 + 2 * d, term)
        put(out, 2 + 2 * d, maximum(term, term * -1.0))
    put(out, 0, element)


@kernel
def _sample(
    kernels: PairKernels,
    charges: Charges,
    around: Neighbourhood,
    particles: Particles,
    density: Floats,
    probes: Ints,
    sums: Floats,
    lists: _Lists,
    space: PairSpace,
    share: Share,
) -> None:
    neighbours = around.neighbours
    for p in range(share.rank, len(probes), share.size):
        probe, leaf = probes[p], particles.leaf[probes[p]]
        near = neighbours.node[neighbours.start[leaf] : neighbours.start[leaf + 1]]
        nodes = lists.nodes[: len(near)]
        for place, other in enumerate(near):  # sorted, since their order depends on the threads
            lists.marks[other] = leaf
            while place and nodes[place - 1] > other:
                nodes[place], place = nodes[place - 1], place - 1
            nodes[place] = other
        for far in range(1 + around.penetration):
            if far:
                size = reachable_nodes(
                    around.tree, around.strengths, leaf, lists.stack, lists.nodes, SMALL_NODE
                )
                nodes = lists.nodes[:size]
            step = _scan(charges, around, particles, probe, nodes, far == 1, lists)
            for lb in range(len(lists.counts)):
                partners, size = lists.partners[lb], lists.counts[lb]
                order = np.int64(charges.degree[probe]) + lb
                for k in range(size, size + LANES):
                    partners[k] = len(charges.degree)
                for v in range(0 if share.stop[0] else (size + LANES - 1) // LANES):
                    near_radials(kernels, charges, order, probe, partners, v, 1, 0, far == 1, space)
                    looped_tensors(kernels.loops.steps, order, space.radial[0], 0, 1, space.tensors)
                    for k in range(LANES):
                        space.offsets[k] = charges.offset[partners[v * LANES + k]]
                    _terms(kernels, charges, particles, probe, lb, density, space, lists.terms)
                    for k in range(min(LANES, size - v * LANES)):
                        for kind in range(len(sums)):
                            term = step * lists.terms[kind * LANES + k]
                            sums[kind, p, lists.bins[lb, v * LANES + k]] += term
