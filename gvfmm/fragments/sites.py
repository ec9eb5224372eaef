"""Where the point charge of a product sits (Das and Basu-Ghose, Eq. 10).

It is the point between the two centres at which the product is largest in magnitude. Along that
line the angular factors are constant, so the point depends on the two radial functions alone.
This also places a π product, which has a charge but vanishes on the line itself.
"""

from itertools import pairwise

import numpy as np
from pyscf import gto

from gvfmm.fragments.arrays import Floats, Ints
from gvfmm.gaussians.basis import read_sites
from gvfmm.gaussians.shells import list_shells

# Fractions of the way from one centre to the other, dense at the ends, where core functions peak.
COARSE = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
# Each refinement narrows the bracket fourfold, from 0.05 to 1e-8 of the distance.
FINE, REFINEMENTS = np.linspace(0, 1, 9), 11
CHUNK = 4096


class RadialFunctions:
    """r^l Σ c exp(-α r²) for each contraction of each shell, padded to one length."""

    def __init__(self, mol: gto.Mole) -> None:
        shells = list_shells(read_sites(mol))
        self.atom = shells.atom
        self.of_function = np.repeat(np.arange(len(shells.l)), np.diff(shells.functions))

        table = np.zeros((len(shells.l), 3, np.diff(shells.primitives).max()))
        for row, l, (first, stop) in zip(table, shells.l, pairwise(shells.primitives), strict=True):
            row[0] = l
            row[1, : stop - first] = shells.exponent[first:stop]
            row[2, : stop - first] = shells.coefficient[first:stop]
        self._table, self.kind = np.unique(table, axis=0, return_inverse=True)

    def __call__(self, kind: Ints, r: Floats) -> Floats:
        """Values (m, points) of m kinds of function, at distances `r` (m, points)."""
        l, exponents, coefficients = self._table[kind].transpose(1, 0, 2)
        gaussians = np.exp(-exponents[:, :, None] * r[:, None, :] ** 2)
        return r ** l[:, :1] * np.einsum("mi,mix->mx", coefficients, gaussians)


def charge_sites(mol: gto.Mole, p: Ints, q: Ints) -> Floats:
    """R_pq, shape (products, 3), in bohr."""
    radial = RadialFunctions(mol)
    i, j = radial.of_function[p], radial.of_function[q]
    here, there = mol.atom_coords()[radial.atom[i]], mol.atom_coords()[radial.atom[j]]
    distance = np.linalg.norm(there - here, axis=1).round(10)
    cases, case = np.unique(
        np.column_stack([radial.kind[i], radial.kind[j], distance]), axis=0, return_inverse=True
    )
    parts = np.array_split(cases, len(cases) // CHUNK + 1)
    fraction = np.concatenate([_peaks(radial, part) for part in parts])
    return here + fraction[case, None] * (there - here)


def _peaks(radial: RadialFunctions, cases: Floats) -> Floats:
    first, second = cases[:, :2].T.astype(np.int64)
    distance, rows = cases[:, 2:], np.arange(len(cases))
    grid = np.tile(COARSE, (len(cases), 1))
    for _ in range(REFINEMENTS + 1):
        product = radial(first, grid * distance) * radial(second, (1 - grid) * distance)
        best = np.abs(product).argmax(axis=1)
        low = grid[rows, np.maximum(best - 1, 0), None]
        high = grid[rows, np.minimum(best + 1, grid.shape[1] - 1), None]
        grid = low + (high - low) * FINE
    # Two equal functions peak midway, or twice and equally: the middle serves for both cases.
    return np.where(first == second, 0.5, grid.mean(axis=1))
