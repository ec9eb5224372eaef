"""Hermite Gaussians (McMurchie and Davidson).

    Λ_tuv = ∂^t/∂Px^t ∂^u/∂Py^u ∂^v/∂Pz^v (p/π)^(3/2) exp(−p |r − P|²)

Λ_000 holds unit charge. Components are ordered by degree t + u + v, then as PySCF orders
Cartesian functions.
"""

from functools import cache
from typing import Any

from gvfmm.machine.jit import inner

Triple = tuple[int, int, int]


def count(degree: Any) -> Any:
    """Number of components up to and including `degree`."""
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


def position(t: Any, u: Any, v: Any) -> Any:
    degree = t + u + v
    return degree * (degree + 1) * (degree + 2) // 6 + (u + v) * (u + v + 1) // 2 + v


kernel_count, kernel_position = inner(count), inner(position)


def powers(degree: int) -> list[Triple]:
    """The components of exactly this degree."""
    return [(degree - n, n - v, v) for n in range(degree + 1) for v in range(n + 1)]


@cache
def components(degree: int) -> list[Triple]:
    return [triple for n in range(degree + 1) for triple in powers(n)]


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
