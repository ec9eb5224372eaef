"""The error of a translation of order L between nodes a and b, whose centres are R apart.

As a source, a node has A_n, the norm of its degree-n multipole, and Q and ρ with A_n ≤ Q ρⁿ. As a
target, it has s and r such that no product of basis functions in it has a degree-n moment above
s rⁿ. A point is such a product too.

An element of J may belong to a particle in the worst corner of b, so its error is bounded. The
translation leaves out b's moments and a's multipoles past L, and each is a geometric series in the
extent x of its node:

    s_b r_b^(L+1) Q_a / (R − ρ_a)^(L+2) / (1 − x_b / (R − ρ_a))
    + s_b A_(L+1) / (R − r_b)^(L+2) / (1 − x_a / (R − r_b))

The energy is a sum over all particles and directions, so its error is estimated. On average a
multipole of degree n acts with 1/√(2n + 1) of its norm:

    [A_(L+1) Q_b / (R − ρ_b)^(L+2) + the same with a and b exchanged] / √(2L + 3)
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.particles.cloud import Charges
from gvfmm.engine.particles.distributions import SLOPE
from gvfmm.engine.tree.nodes import Tree
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.threads import Share, in_parallel

# Within CORE · class/√p of its centre, a point multipole far outgrows the Gaussian it stands for,
# and subtracting it again would lose digits. Far nodes keep these cores apart.
CORE = 0.18
SMALLEST_CORE = 0.25  # bohr
_Q, _RHO, _S, _R, _X, _NORMS = range(6)  # the columns of a profile; A_0 .. A_(l_max + 1) come last


class Allowance(NamedTuple):
    """The errors that one translation may leave, in hartree."""

    energy: float
    element: float


class Shapes(NamedTuple):
    """By node; independent of the density."""

    centre: Floats
    extent: Floats  # reaches past every particle's core
    largest: Floats  # the largest size of a particle
    radius: Floats  # every particle's degree-n moment is about largest · radiusⁿ or less


def measure_nodes(tree: Tree, charges: Charges, size: Floats, order: int, threads: int) -> Shapes:
    centre = np.ascontiguousarray(tree.bounds[:, :3] + tree.bounds[:, 3:6]) / 2
    shapes = Shapes(centre, *np.zeros((3, len(centre))))
    in_parallel(threads, _measure, tree, charges, size, order, shapes)
    return shapes


def profiles(shapes: Shapes, multipoles: Floats, order: int, threads: int) -> Floats:
    """For each node, all that `lowest_order` needs to know of it."""
    out = np.zeros((len(shapes.extent), _NORMS + order + 2))
    in_parallel(threads, _profile, shapes, multipoles, out)
    return out


@kernel
def _measure(
    tree: Tree, charges: Charges, size: Floats, order: int, out: Shapes, share: Share
) -> None:
    for node in range(share.rank, len(tree.parent), share.size):
        extent, largest, moment = 0.0, 0.0, 0.0
        for i in range(tree.runs[node, 0], tree.runs[node, -1]):
            r = 0.0
            for axis in range(3):
                r += (charges.geometry[i, axis] - out.centre[node, axis]) ** 2
            r, width = math.sqrt(r), math.sqrt(charges.geometry[i, 3])
            core = max(CORE * charges.degree[i] * width, SMALLEST_CORE)
            extent, largest = max(extent, r + core), max(largest, size[i])
            r = max(r, core)
            derivatives = max(1.0, order * width / (SLOPE * r)) ** np.int64(charges.degree[i])
            moment = max(moment, size[i] * r**order * derivatives)
        out.extent[node], out.largest[node] = extent, largest
        out.radius[node] = min((moment / largest) ** (1 / order), extent)


@kernel
def _profile(shapes: Shapes, multipoles: Floats, out: Floats, share: Share) -> None:
    order = out.shape[1] - _NORMS - 2
    for node in range(share.rank, len(out), share.size):
        # First in units of the extent, where no power overflows.
        norms, extent = out[node, _NORMS:], shapes.extent[node]
        scale, charge = 1.0, 1e-300
        for n in range(order + 1):
            for d in range(len(multipoles)):
                square = 0.0
                for k in range(n * n, (n + 1) ** 2):
                    square += (multipoles[d, node, k] * scale) ** 2
                norms[n] = max(norms[n], math.sqrt(square))
            charge, scale = max(charge, norms[n]), scale / extent
        radius = 0.0
        for n in range(1, order + 1):
            radius = max(radius, (norms[n] / charge) ** (1 / n))
        # Symmetry can cancel some degrees, so the ones above vouch for each.
        norms[order + 1] = max(norms[order], norms[order - 1] * radius) * radius
        for n in range(order, -1, -1):
            norms[n] = max(norms[n], norms[n + 1])
        scale = 1.0
        for n in range(order + 2):
            norms[n], scale = norms[n] * scale, scale * extent
        out[node, _Q], out[node, _RHO], out[node, _X] = charge, radius * extent, extent
        out[node, _S], out[node, _R] = shapes.largest[node], shapes.radius[node]


@inner
def lowest_order(
    profile: Floats, a: int, b: int, distance: float, allowed: Allowance
) -> tuple[int, float, float, float]:
    """The order, or −1 if none will do; then its errors in the energy and in a's and b's elements.

    The distance must exceed the sum of the two extents.
    """
    from_a, from_b = 1 / (distance - profile[a, _RHO]), 1 / (distance - profile[b, _RHO])
    to_a, to_b = 1 / (distance - profile[a, _R]), 1 / (distance - profile[b, _R])
    # Each is one term of the formulas, short of A_(L+1) where it has that factor.
    energy_a, energy_b = profile[b, _Q] * from_b, profile[a, _Q] * from_a
    moment_a = profile[a, _S] * energy_a / (1 - profile[a, _X] * from_b)
    moment_b = profile[b, _S] * energy_b / (1 - profile[b, _X] * from_a)
    multipole_a = profile[b, _S] * to_b / (1 - profile[a, _X] * to_b)
    multipole_b = profile[a, _S] * to_a / (1 - profile[b, _X] * to_a)
    shrink_a, shrink_b = profile[a, _R] * from_b, profile[b, _R] * from_a
    for order in range(profile.shape[1] - _NORMS - 1):
        energy_a, energy_b = energy_a * from_b, energy_b * from_a
        moment_a, moment_b = moment_a * shrink_a, moment_b * shrink_b
        multipole_a, multipole_b = multipole_a * to_b, multipole_b * to_a
        norm_a, norm_b = profile[a, _NORMS + order + 1], profile[b, _NORMS + order + 1]
        on_a, on_b = moment_a + norm_b * multipole_b, moment_b + norm_a * multipole_a
        if max(on_a, on_b) < allowed.element:
            energy = (norm_a * energy_a + norm_b * energy_b) / math.sqrt(2 * order + 3)
            if energy < allowed.energy:
                return order, energy, on_a, on_b
    return -1, 0.0, 0.0, 0.0
