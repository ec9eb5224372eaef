"""Hermite Gaussians and their Coulomb interaction (McMurchie and Davidson).

    Λ_tuv = ∂^t/∂Px^t ∂^u/∂Py^u ∂^v/∂Pz^v (p/π)^(3/2) exp(−p |r − P|²)

Λ_000 holds unit charge. Components are ordered by degree t + u + v, then as PySCF orders
Cartesian functions. The recurrences work on anything that has +, − and ×.
"""

from collections.abc import Sequence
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


def lowering(triple: Triple) -> tuple[int, Triple, Triple, int]:
    """The cheapest step down: (axis, one lower, two lower, factor of the latter)."""
    axis = min((k for k in range(3) if triple[k]), key=lambda k: triple[k])

    def lowered(steps: int) -> Triple:
        t, u, v = (max(n - steps, 0) if k == axis else n for k, n in enumerate(triple))
        return t, u, v

    return axis, lowered(1), lowered(2), triple[axis] - 1


def coulomb_tensor(separation: Sequence[Any], radial: Sequence[Any]) -> list[Any]:
    """R_tuv, the derivatives of f(R), from radial[n] = (1/R d/dR)^n f.

    R^n_(t+1)uv = X R^(n+1)_tuv + t R^(n+1)_(t−1)uv
    """

    @cache
    def auxiliary(n: int, triple: Triple) -> Any:
        if not any(triple):
            return radial[n]
        axis, one, two, factor = lowering(triple)
        value = separation[axis] * auxiliary(n + 1, one)
        return value + multiple(n + 1, two, factor) if factor else value

    @cache
    def multiple(n: int, triple: Triple, factor: int) -> Any:
        return auxiliary(n, triple) if factor == 1 else auxiliary(n, triple) * factor

    return [auxiliary(0, triple) for triple in components(len(radial) - 1)]


def potentials(
    tensor: Any, density_a: Sequence[Any], density_b: Sequence[Any], on_a: list[Any], size_b: int
) -> list[Any]:
    """Add b's potential to `on_a`, and return the first `size_b` components of a's on b.

    V_a[t] += Σ_u (−1)^|u| R[t + u] d_b[u],   V_b[u] = (−1)^|u| Σ_t R[t + u] d_a[t]

    R is taken at P_a − P_b. Terms are visited by element of R, so each is loaded once.
    """
    triples = components(next(n for n in range(99) if count(n) >= max(len(on_a), size_b)))
    terms = sorted(
        (position(*(i + j for i, j in zip(triples[t], triples[u], strict=True))), t, u)
        for t in range(len(on_a))
        for u in range(size_b)
    )
    on_b: list[Any] = [None] * size_b
    for r, t, u in terms:
        odd = sum(triples[u]) % 2
        if u < len(density_b):
            term = tensor(r) * density_b[u]
            on_a[t] = on_a[t] - term if odd else on_a[t] + term
        if t < len(density_a):
            term = tensor(r) * density_a[t]
            if on_b[u] is None:
                on_b[u] = -term if odd else term
            else:
                on_b[u] = on_b[u] - term if odd else on_b[u] + term
    return on_b
