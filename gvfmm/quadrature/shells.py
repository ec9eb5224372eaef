"""A PySCF basis as shells of one contraction each, φ_m = Y_m(x, y, z) R₀(r²).

With R_n = Σ c (−2α)ⁿ exp(−α r²), the derivative of R_n along x is x R_{n+1}. So each derivative
of a function is a short sum of terms, factor × monomial × R_n, and these are tabulated.
"""

from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.machine.arrays import Floats, Ints, starts

# The components of a function: its value, gradient and second derivatives, in PySCF's order.
COMPONENTS = ("", "x", "y", "z", "xx", "xy", "xz", "yy", "yz", "zz")


class Shells(NamedTuple):
    centre: Floats  # (shells, 3), bohr
    atom: Ints
    l: Ints
    functions: Ints  # (shells + 1): first basis function
    primitives: Ints  # (shells + 1): first primitive; the most diffuse comes first
    exponent: Floats  # by primitive
    coefficient: Floats  # scaled so that Σ_m Y_m² ≤ r^2l
    log_size: Floats  # the primitive and its gradient stay under exp(log_size − α r²)


class Terms(NamedTuple):
    first: Ints  # by l: the line of its first function. Lines run over components, then functions
    lines: Ints  # (lines + 1): first term
    factor: Floats  # by term
    radial: Ints  # n
    monomial: Ints
    parent: Ints  # by monomial, in order of degree: it is an earlier monomial times one axis
    axis: Ints


def read_shells(mol: Any) -> Shells:
    atoms, ls, exponents, coefficients = [], [], [], []
    for shell in range(mol.nbas):
        l, exponent = int(mol.bas_angular(shell)), mol.bas_exp(shell)
        for column in mol._libcint_ctr_coeff(shell).T:
            used = np.argsort(exponent, kind="stable")
            used = used[column[used] != 0]
            atoms.append(mol.bas_atom(shell))
            ls.append(l)
            exponents.append(exponent[used])
            coefficients.append(column[used] * _scale(l, mol.cart))
    atom, l_of = np.array(atoms, np.int64), np.array(ls, np.int64)
    counts = np.array([len(e) for e in exponents])
    exponent, coefficient = np.concatenate(exponents), np.concatenate(coefficients)
    reach = np.sqrt(_FADED / exponent)
    growth = np.repeat(l_of, counts) * np.log(reach) + np.log1p(exponent * reach)
    return Shells(
        centre=np.ascontiguousarray(mol.atom_coords()[atom]),
        atom=atom,
        l=l_of,
        functions=starts((l_of + 1) * (l_of + 2) // 2 if mol.cart else 2 * l_of + 1),
        primitives=starts(counts),
        exponent=exponent,
        coefficient=coefficient,
        log_size=np.log(np.abs(coefficient)) + growth,
    )


_FADED = 30.0  # α r² near which primitives are dropped, and where r^l is taken for `log_size`


def _scale(l: int, cart: bool) -> float:
    """Cartesian s and p keep the spherical factor; d and up have none."""
    return 1.0 if cart and l > 1 else float(np.sqrt((2 * l + 1) / (4 * np.pi)))


def _powers(degree: int) -> list[tuple[int, ...]]:
    return [(degree - s, s - k, k) for s in range(degree + 1) for k in range(s + 1)]


def _shifted(power: tuple[int, ...], axis: int, step: int) -> tuple[int, ...]:
    return tuple(p + step * (k == axis) for k, p in enumerate(power))


_Sum = dict[tuple[int, tuple[int, ...]], float]  # (n, powers of x, y and z) → factor


def _derivative(terms: _Sum, axis: int) -> _Sum:
    result: _Sum = defaultdict(float)
    for (n, power), factor in terms.items():
        result[n + 1, _shifted(power, axis, 1)] += factor
        if power[axis]:
            result[n, _shifted(power, axis, -1)] += factor * power[axis]
    return result


@cache
def tabulate_terms(highest: int, cart: bool) -> Terms:
    """The terms of all components, for l up to `highest`."""
    powers = [power for degree in range(highest + 3) for power in _powers(degree)]
    number = {power: k for k, power in enumerate(powers)}
    first, lines = [], list[_Sum]()
    for l in range(highest + 1):
        first.append(len(lines))
        angular = np.eye(len(_powers(l))) if cart or l < 2 else gto.cart2sph(l) / _scale(l, False)
        for component in COMPONENTS:
            for column in angular.T:
                terms: _Sum = {(0, p): c for p, c in zip(_powers(l), column, strict=True) if c}
                for letter in component:
                    terms = _derivative(terms, "xyz".index(letter))
                lines.append(terms)
    axes = [int(np.argmax(power)) for power in powers]
    return Terms(
        first=np.array(first),
        lines=starts(np.array([len(line) for line in lines])),
        factor=np.array([factor for line in lines for factor in line.values()]),
        radial=np.array([n for line in lines for n, _ in line]),
        monomial=np.array([number[power] for line in lines for _, power in line]),
        parent=np.array(
            [number.get(_shifted(p, a, -1), 0) for p, a in zip(powers, axes, strict=True)]
        ),
        axis=np.array(axes),
    )
