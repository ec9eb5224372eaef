"""Monomials xᵗ yᵘ zᵛ, each as the triple of its powers, and the basis functions made of them."""

import numpy as np
from pyscf import gto

from gvfmm.machine.arrays import Floats

Triple = tuple[int, int, int]


def powers(degree: int) -> list[Triple]:
    """The monomials of this degree, as PySCF orders Cartesian functions."""
    return [(degree - n, n - v, v) for n in range(degree + 1) for v in range(n + 1)]


def stepped(triple: Triple, axis: int, by: int) -> Triple:
    """With `by` added along one axis."""
    t, u, v = triple
    return t + by * (axis == 0), u + by * (axis == 1), v + by * (axis == 2)


def lowering(triple: Triple) -> tuple[int, Triple, Triple, int]:
    """The cheapest step down: (axis, one lower, two lower, factor of the latter)."""
    axis = min((k for k in range(3) if triple[k]), key=lambda k: triple[k])

    def lowered(steps: int) -> Triple:
        t, u, v = (max(n - steps, 0) if k == axis else n for k, n in enumerate(triple))
        return t, u, v

    return axis, lowered(1), lowered(2), triple[axis] - 1


def angular_parts(l: int, cart: bool) -> Floats:
    """(monomials, functions) of a shell, with PySCF's factors.

    Cartesian s and p keep the spherical factor; d and up have none.
    """
    return np.eye(len(powers(l))) if cart and l > 1 else gto.cart2sph(l)
