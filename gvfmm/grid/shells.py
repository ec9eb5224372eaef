"""A PySCF basis as shells of one contraction each, φ_m = Y_m(x, y, z) R₀(r²)."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.machine.arrays import Floats, Ints, starts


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
        cart=bool(mol.cart),
    )


_FADED = 30.0  # α r² near which primitives are dropped, and where r^l is taken for `log_size`


def _scale(l: int, cart: bool) -> float:
    """Cartesian s and p keep the spherical factor; d and up have none."""
    return 1.0 if cart and l > 1 else float(np.sqrt((2 * l + 1) / (4 * np.pi)))


def polynomials(l: int, cart: bool) -> list[dict[tuple[int, int, int], float]]:
    """Each Y_m in PySCF's order, as the coefficients of its powers of x, y and z."""
    powers = [(l - s, s - k, k) for s in range(l + 1) for k in range(s + 1)]
    angular = np.eye(len(powers)) if cart or l < 2 else gto.cart2sph(l) / _scale(l, False)
    return [{p: float(c) for p, c in zip(powers, column, strict=True) if c} for column in angular.T]
