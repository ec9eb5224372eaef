"""The Hermite potential of one distribution at another, by arithmetic on polynomials.

Forming R_tuv and contracting it takes the product of the two numbers of components. This takes
about half of that. With f_n = (1/R d/dR)^n f and D_m the density's part of degree m,
Hobson's formula gives

    D(∂) f = Σ_m Q_m(R) f_m,    Q_m = Σ_j (Δ/2)^j D_(m+j) / j!

Its derivatives are its Taylor coefficients in x at R + x. With y = R·x + x²/2,

    Σ_m Q_m(R + x) f_m(R + x) = Σ_n y^n/n! Σ_m Q_m(R + x) f_(m+n)

which Horner's rule sums in y. All of it works on anything that has + and ×. None
stands for zero, and only what the result needs is computed.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from gvfmm.engine.particles.hermite import components, position
from gvfmm.gaussians.monomials import Triple, stepped


def potential(
    towards: Sequence[Any], radial: Sequence[Any], density: Sequence[Any], top: int, degree: int
) -> list[Any]:
    """Components up to `degree`, from a density of class `top` that lies `towards` the target."""

    @cache
    def traced(j: int, u: Triple) -> Any:
        """The coefficient of R^u in (Δ/2)^j D / j!"""
        if not j:
            return density[position(*u)]
        factors = [(u[k] + 2) * (u[k] + 1) / 2 / j for k in range(3)]
        return _sum(_times(traced(j - 1, stepped(u, k, 2)), factors[k]) for k in range(3))

    @cache
    def shifted(m: int, u: Triple, axis: int, passes: int) -> Any:
        """Q_m's coefficient, moved along the lower axes, and by synthetic division along this."""
        j = m - sum(u)
        if axis < 0 or j < 0:
            return traced(j, u) if 0 <= j <= top - m else None
        if not passes:
            return shifted(m, u, axis - 1, u[axis - 1] + 1 if axis else 0)
        above = _times(shifted(m, stepped(u, axis, 1), axis, passes), towards[axis])
        return _sum([shifted(m, u, axis, passes - 1), above])

    @cache
    def scaled(m: int, n: int) -> Any:
        return _times(radial[m + n], 1 / math.factorial(n))

    @cache
    def horner(n: int, t: Triple) -> Any:
        if min(t) < 0:
            return None
        terms = [_times(shifted(m, t, 2, t[2] + 1), scaled(m, n)) for m in range(sum(t), top + 1)]
        terms += [_times(horner(n + 1, stepped(t, k, -1)), towards[k]) for k in range(3)]
        return _sum([*terms, _times(_sum(horner(n + 1, stepped(t, k, -2)) for k in range(3)), 0.5)])

    return [
        _times(horner(0, t), (-1.0) ** sum(t) * math.prod(map(math.factorial, t)))
        for t in components(degree)
    ]


@cache
def operations(top: int, degree: int, same_density: bool) -> int:
    """The additions and multiplications in `potential`, but for those that many pairs share."""

    class Counted:
        total = 0

        def __add__(self, _: Any) -> "Counted":
            Counted.total += 1
            return self

        __mul__ = __radd__ = __rmul__ = __add__

    numbers = [Counted()] * len(components(top + degree + 1))
    potential(numbers, numbers, [2.0] * len(numbers) if same_density else numbers, top, degree)
    return Counted.total


def _times(value: Any, factor: Any) -> Any:
    unchanged = value is None or (isinstance(factor, int | float) and factor == 1)
    return value if unchanged else value * factor


def _sum(terms: Iterable[Any]) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None
