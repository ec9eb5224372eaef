"""The numbers in `Adaptive` that come from measurement. `make constants` derives them again."""

from typing import NamedTuple


class Margins(NamedTuple):
    """What upholds `tol` where a bound would cost too much, so an error is sampled or estimated."""

    # Screened pairs between distributions. Pairs with points are bounded instead.
    worst_element: float = 2.0  # the worst of all elements, over the worst of the probes
    sampled_energy: float = 1.4  # the energy's sum, over what the probes make of it
    screened_signs: float = 5.0  # the most by which signs may lower its sum of magnitudes
    derivative: float = 2.5  # what each derivative brings down, over what a weight allows for
    # Truncated multipoles, in the energy. Their errors in an element are bounded instead.
    translation_signs: float = 5.0  # the most by which a node's errors fall short of their sum
    # Meshes. The bounds on what one particle loses are nearly met. Their sums over the density are
    # not, even with charges of one sign: most windows are rounded outwards, and V is far under its
    # peak.
    mesh_sum: float = 6.0  # by how much those sums overstate the error
    mesh_signs: float = 30.0  # and more for components past the charge, which have either sign


class Work(NamedTuple):
    """What the time of a build is made of."""

    pairs: float = 0.0  # integrated
    terms: float = 0.0  # products of two Hermite components in those pairs, for each density
    searched: float = 0.0  # those of the pairs that have to be found
    widened: float = 0.0  # and those that are integrated a second time, widened
    tree_particles: float = 0.0
    trees: float = 0.0
    mesh_particles: float = 0.0
    products: float = 0.0  # multiplications to put the particles on their meshes
    points: float = 0.0
    meshes: float = 0.0

    def nanoseconds(self) -> float:
        return sum(count * cost for count, cost in zip(self, COSTS, strict=True))


# Nanoseconds for one of each, on one core. Only their ratios matter, and only to the speed.
COSTS = Work(8.0, 0.17, 9.0, 6.0, 3500.0, 4e6, 600.0, 0.2, 70.0, 1.5e6)
