"""A PySCF basis as sites of primitives.

A site is a run of shells on one atom. Shells that repeat an exponent there (Pople sp shells,
general contractions) share one primitive, which carries every Cartesian monomial they use. A
sparse matrix takes those monomials to the site's basis functions. Equal sites share their tables.
"""

from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.engine.particles.hermite import powers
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


def read_basis(mol: Any) -> Basis:
    shells = np.asarray(mol._bas)
    if (highest := shells[:, gto.ANG_OF].max()) > MAX_L:
        raise ValueError(
            f"the basis has l = {highest}; gvfmm handles s to i functions (l ≤ {MAX_L})"
        )
    first = np.flatnonzero(np.diff(shells[:, gto.ATOM_OF], prepend=-1, append=-1))
    known: dict[bytes, tuple[int, int]] = {}
    primitives: list[_Primitive] = []
    ranges = []
    for start, stop in zip(first[:-1], first[1:], strict=True):
        key = shells[start:stop, 1:].tobytes()
        if key not in known:
            merged = _merge(mol, range(start, stop))
            known[key] = len(primitives), len(primitives) + len(merged)
            primitives += merged
        ranges.append(known[key])

    size = np.zeros((len(primitives), MAX_L + 1))
    for row, primitive in zip(size, primitives, strict=True):
        for l, matrix in primitive.shells.items():
            row[l] = np.abs(matrix).max()
    rows = [row for p in primitives for matrix in p.shells.values() for row in matrix]
    atom = shells[first[:-1], gto.ATOM_OF].astype(np.int64)
    centre = mol.atom_coords()[atom]
    contracted = shells[:, gto.NCTR_OF]
    return Basis(
        atom=atom,
        centre=centre - middle(centre),
        functions=mol.ao_loc_nr()[first].astype(np.int64),
        primitives=np.array(ranges, np.int64),
        exponent=np.array([p.exponent for p in primitives]),
        top=np.array([max(p.shells) for p in primitives], np.int64),
        size=size,
        monomials=starts(np.array([sum(map(len, p.shells.values())) for p in primitives])),
        power=np.array([t for p in primitives for l in p.shells for t in powers(l)], np.int64),
        terms=starts(np.array([np.count_nonzero(row) for row in rows])),
        function=np.concatenate([np.flatnonzero(row) for row in rows]),
        coefficient=np.concatenate([row[row != 0] for row in rows]),
        shell_functions=starts(np.repeat(np.diff(mol.ao_loc_nr()) // contracted, contracted)),
        shells=starts(contracted)[first],
        parts=starts(np.array([len(p.parts) for p in primitives])),
        part=np.array([part for p in primitives for part in p.parts], np.int64).reshape(-1, 3),
        part_size=np.array([size for p in primitives for size in p.parts.values()]),
    )


def middle(centre: Floats) -> Floats:
    """In whole bohr, so that subtracting it rounds nothing."""
    return np.round((centre.min(0) + centre.max(0)) / 2)


def _merge(mol: Any, shells: range) -> list[_Primitive]:
    width = sum(_angular(mol, s).shape[1] * mol.bas_nctr(s) for s in shells)
    merged: dict[float, _Primitive] = {}
    column = contracted = 0
    for shell in shells:
        l, angular = int(mol.bas_angular(shell)), _angular(mol, shell)
        radials, largest = mol._libcint_ctr_coeff(shell), float(np.abs(angular).max())
        lengths = np.count_nonzero(radials, axis=0).tolist()
        for exponent, radial in zip(mol.bas_exp(shell).tolist(), radials, strict=True):
            block = (angular[:, None] * radial[:, None]).reshape(len(angular), -1)
            _, by_l, parts = merged.setdefault(exponent, _Primitive(exponent, {}, {}))
            for k, coefficient in enumerate(radial.tolist()):
                if coefficient:
                    part = contracted + k, l, lengths[k]
                    parts[part] = parts.get(part, 0.0) + abs(coefficient) * largest
            matrix = by_l.setdefault(l, np.zeros((len(angular), width)))
            matrix[:, column : column + block.shape[1]] += block
        column += angular.shape[1] * mol.bas_nctr(shell)
        contracted += int(mol.bas_nctr(shell))
    return list(merged.values())


def _angular(mol: Any, shell: int) -> Floats:
    """Monomials → functions. Cartesian s and p keep the spherical factor; d and up have none."""
    l = int(mol.bas_angular(shell))
    return np.eye(len(powers(l))) if mol.cart and l > 1 else gto.cart2sph(l)
