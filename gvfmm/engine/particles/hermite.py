"""Hermite Gaussians (McMurchie and Davidson).

    Λ_tuv = ∂^t/∂Px^t ∂^u/∂Py^u ∂^v/∂Pz^v (p/π)^(3/2) exp(−p |r − P|²)

Λ_000 holds unit charge. Components are ordered by degree t + u + v, then as PySCF orders
Cartesian functions.
"""

from functools import cache
from typing import Any

from gvfmm.gaussians.monomials import Triple, powers
from gvfmm.machine.jit import inner


def count(degree: Any) -> Any:
    """Number of components up to and including `degree`."""
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


def position(t: Any, u: Any, v: Any) -> Any:
    degree = t + u + v
    return degree * (degree + 1) * (degree + 2) // 6 + (u + v) * (u + v + 1) // 2 + v


kernel_count, kernel_position = inner(count), inner(position)


@cache
def components(degree: int) -> list[Triple]:
    return [triple for n in range(degree + 1) for triple in powers(n)]
