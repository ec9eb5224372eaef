"""What `Adaptive` knows about a node when it chooses the order of a translation.

A node's profile is W_n for n = 0 .. l_max + 1, then Q and ρ with W_n ≤ Q ρⁿ. W_n is the larger of
the norm of its degree-n multipole, which governs the error in the energy, and the largest moment
of a single product of basis functions, which governs the error in an element of J. Over the
directions in which a partner may lie, a multipole acts with 1/√(2n + 1) of its norm on average, so
W_n is stored with that factor.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.engine.cloud import Charges
from gvfmm.engine.distributions import SLOPE
from gvfmm.engine.tree import Tree
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import kernel
from gvfmm.machine.threads import Share, spread

# Within CORE · class/√p of its centre, a point multipole far outgrows the Gaussian it stands for,
# and subtracting it again would lose digits. Far nodes keep these cores apart.
CORE = 0.18
SMALLEST_CORE = 0.25  # bohr


class Shapes(NamedTuple):
    """By node; independent of the density."""

    centre: Floats
    extent: Floats  # reaches past every member's core
    largest: Floats  # the largest size of a member
    radius: Floats  # every member's degree-n moment is about largest · radiusⁿ or less


def measure_nodes(tree: Tree, charges: Charges, size: Floats, order: int, threads: int) -> Shapes:
    centre = np.ascontiguousarray(tree.bounds[:, :3] + tree.bounds[:, 3:6]) / 2
    shapes = Shapes(centre, *np.zeros((3, len(centre))))
    spread(threads, _measure, tree, charges, size, order, shapes)
    return shapes


def profiles(shapes: Shapes, multipoles: Floats, order: int, floor: float, threads: int) -> Floats:
    """`floor` is the density at which a product of basis functions is taken to count."""
    out = np.zeros((len(shapes.extent), order + 4))
    spread(threads, _profile, shapes, multipoles, floor, out)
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
def _profile(shapes: Shapes, multipoles: Floats, floor: float, out: Floats, share: Share) -> None:
    order = out.shape[1] - 4
    for node in range(share.rank, len(out), share.size):
        # First in units of the extent, where no power overflows.
        w, extent = out[node], shapes.extent[node]
        scale, single, charge = 1.0, floor * shapes.largest[node], 0.0
        for n in range(order + 1):
            w[n] = single
            for d in range(len(multipoles)):
                norm = 0.0
                for k in range(n * n, (n + 1) ** 2):
                    norm += (multipoles[d, node, k] * scale) ** 2
                w[n] = max(w[n], math.sqrt(norm))
            charge = max(charge, w[n])
            scale, single = scale / extent, single * shapes.radius[node] / extent
        radius = 0.0
        for n in range(1, order + 1):
            radius = max(radius, (w[n] / charge) ** (1 / n))
        # Symmetry can cancel some degrees, so the ones above vouch for each.
        w[order + 1] = max(w[order], w[order - 1] * radius) * radius
        for n in range(order, -1, -1):
            w[n] = max(w[n], w[n + 1])
        scale = 1.0
        for n in range(order + 2):
            w[n], scale = w[n] * scale / math.sqrt(2 * n + 1), scale * extent
        w[-2], w[-1] = charge, radius * extent
