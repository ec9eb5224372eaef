"""The basis as shells of one contraction each, φ_m = Y_m(x, y, z) R₀(r²)."""

from typing import NamedTuple

import numpy as np

from gvfmm.gaussians.basis import Contraction, Sites, count_functions
from gvfmm.gaussians.monomials import Triple, angular_parts, powers
from gvfmm.machine.arrays import Floats, Ints, starts

_FADED = 30.0  # α r² near which primitives are dropped, and where r^l is taken for `log_size`


class Shells(NamedTuple):
    centre: Floats  # (shells, 3), bohr
    atom: Ints
    l: Ints
    functions: Ints  # (shells + 1): first basis function
    primitives: Ints  # (shells + 1): first primitive; the most diffuse comes first
    exponent: Floats  # by primitive
    coefficient: Floats  # scaled so that Σ_m Y_m² ≤ r^2l
    log_size: Floats  # the primitive and its gradient stay under exp(log_size − α r²)
    cart: bool


def list_shells(sites: Sites) -> Shells:
    by_kind = [[_by_exponent(one, sites.cart) for one in kind] for kind in sites.contractions]
    shells = [shell for kind in sites.kind for shell in by_kind[kind]]
    site = np.repeat(np.arange(len(sites.kind)), [len(by_kind[kind]) for kind in sites.kind])
    l_of = np.array([shell.l for shell in shells], np.int64)
    counts = np.array([len(shell.exponents) for shell in shells])
    exponent = np.concatenate([shell.exponents for shell in shells])
    coefficient = np.concatenate([shell.coefficients for shell in shells])
    reach = np.sqrt(_FADED / exponent)
    growth = np.repeat(l_of, counts) * np.log(reach) + np.log1p(exponent * reach)
    return Shells(
        centre=np.ascontiguousarray(sites.centre[site]),
        atom=sites.atom[site],
        l=l_of,
        functions=starts(count_functions(l_of, sites.cart)),
        primitives=starts(counts),
        exponent=exponent,
        coefficient=coefficient,
        log_size=np.log(np.abs(coefficient)) + growth,
        cart=sites.cart,
    )


def _by_exponent(shell: Contraction, cart: bool) -> Contraction:
    """Without zeros, and with the coefficients of `Shells`."""
    used = np.argsort(shell.exponents, kind="stable")
    used = used[shell.coefficients[used] != 0]
    coefficients = shell.coefficients[used] * _scale(shell.l, cart)
    return Contraction(shell.l, shell.exponents[used], coefficients)


def _scale(l: int, cart: bool) -> float:
    """The factor that moves from `angular_parts` to the radial part."""
    return 1.0 if cart and l > 1 else float(np.sqrt((2 * l + 1) / (4 * np.pi)))


def polynomials(l: int, cart: bool) -> list[dict[Triple, float]]:
    """Each Y_m in PySCF's order, as the coefficients of its powers of x, y and z."""
    angular = np.eye(len(powers(l))) if l < 2 else angular_parts(l, cart) / _scale(l, cart)
    return [
        {power: float(c) for power, c in zip(powers(l), column, strict=True) if c}
        for column in angular.T
    ]
