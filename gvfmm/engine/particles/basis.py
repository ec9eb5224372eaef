"""The basis as sites of primitives.

A site is a run of shells on one atom. Shells that repeat an exponent there (Pople sp shells,
general contractions) share one primitive, which carries every Cartesian monomial they use. A
sparse matrix takes those monomials to the site's basis functions. Equal sites share their tables.
"""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.gaussians.basis import Contraction, count_functions, read_sites
from gvfmm.gaussians.monomials import angular_parts, powers
from gvfmm.machine.arrays import Floats, Ints, starts

MAX_L = 6  # i functions


class Basis(NamedTuple):
    atom: Ints  # by site
    centre: Floats  # (sites, 3), bohr, from the middle of the molecule
    functions: Ints  # (sites + 1): first basis function
    primitives: Ints  # (sites, 2): range of primitives
    exponent: Floats  # by primitive
    top: Ints  # its highest l
    size: Floats  # (primitives, MAX_L + 1): its largest coefficient for each l
    monomials: Ints  # (primitives + 1): first monomial
    power: Ints  # (monomials, 3)
    terms: Ints  # (monomials + 1): first term
    function: Ints  # by term: basis function within the site
    coefficient: Floats  # by term
    shell_functions: Ints  # (contracted shells + 1): first basis function
    shells: Ints  # (sites + 1): first contracted shell
    parts: Ints  # (primitives + 1): first part; a part is a primitive in one contracted shell
    part: Ints  # (parts, 3): the shell within the site, its l, and its number of primitives
    part_size: Floats  # the largest coefficient

    def by_function(self) -> "Basis":
        """With sizes that stand for whole contracted functions.

        Each is multiplied by its function's number of primitives. What holds for every
        distribution of such a size then holds for their sum in an element of J.
        """
        size = np.zeros_like(self.size)
        primitive = np.repeat(np.arange(len(size)), np.diff(self.parts))
        np.maximum.at(size, (primitive, self.part[:, 1]), self.part_size * self.part[:, 2])
        return self._replace(size=size)


class _Primitive(NamedTuple):
    exponent: float
    shells: dict[int, Floats]  # l → (monomials, functions of the site)
    parts: dict[tuple[int, int, int], float]  # as in `Basis`


def read_basis(mol: gto.Mole) -> Basis:
    sites = read_sites(mol)
    ls = [np.array([shell.l for shell in kind], np.int64) for kind in sites.contractions]
    if (highest := max(l.max() for l in ls)) > MAX_L:
        raise ValueError(
            f"the basis has l = {highest}; gvfmm handles s to i functions (l ≤ {MAX_L})"
        )
    by_kind = [_merge(kind, sites.cart) for kind in sites.contractions]
    primitives = [primitive for kind in by_kind for primitive in kind]
    first = starts(np.array([len(kind) for kind in by_kind]))

    size = np.zeros((len(primitives), MAX_L + 1))
    for row, primitive in zip(size, primitives, strict=True):
        for l, matrix in primitive.shells.items():
            row[l] = np.abs(matrix).max()
    rows = [row for p in primitives for matrix in p.shells.values() for row in matrix]
    shells = starts(np.array([len(l) for l in ls])[sites.kind])
    l_of = np.concatenate([ls[kind] for kind in sites.kind])
    shell_functions = starts(count_functions(l_of, sites.cart))
    return Basis(
        atom=sites.atom,
        centre=sites.centre - middle(sites.centre),
        functions=shell_functions[shells],
        primitives=np.column_stack([first[sites.kind], first[sites.kind + 1]]),
        exponent=np.array([p.exponent for p in primitives]),
        top=np.array([max(p.shells) for p in primitives], np.int64),
        size=size,
        monomials=starts(np.array([sum(map(len, p.shells.values())) for p in primitives])),
        power=np.array([t for p in primitives for l in p.shells for t in powers(l)], np.int64),
        terms=starts(np.array([np.count_nonzero(row) for row in rows])),
        function=np.concatenate([np.flatnonzero(row) for row in rows]),
        coefficient=np.concatenate([row[row != 0] for row in rows]),
        shell_functions=shell_functions,
        shells=shells,
        parts=starts(np.array([len(p.parts) for p in primitives])),
        part=np.array([part for p in primitives for part in p.parts], np.int64).reshape(-1, 3),
        part_size=np.array([size for p in primitives for size in p.parts.values()]),
    )


def middle(centre: Floats) -> Floats:
    """In whole bohr, so that subtracting it rounds nothing."""
    return np.round((centre.min(0) + centre.max(0)) / 2)


def _merge(shells: list[Contraction], cart: bool) -> list[_Primitive]:
    functions = starts(count_functions(np.array([shell.l for shell in shells]), cart))
    merged: dict[float, _Primitive] = {}
    for number, (l, exponents, coefficients) in enumerate(shells):
        angular = angular_parts(l, cart)
        largest = float(np.abs(angular).max())
        part = number, l, int(np.count_nonzero(coefficients))
        for exponent, coefficient in zip(exponents.tolist(), coefficients.tolist(), strict=True):
            _, by_l, parts = merged.setdefault(exponent, _Primitive(exponent, {}, {}))
            matrix = by_l.setdefault(l, np.zeros((len(angular), functions[-1])))
            if coefficient:
                matrix[:, functions[number] : functions[number + 1]] += angular * coefficient
                parts[part] = parts.get(part, 0.0) + abs(coefficient) * largest
    return list(merged.values())
