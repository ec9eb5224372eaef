"""What the terms need for their coarse forms: small grids, and the conditioning of the basis."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from pyscf import dft, gto

from gvfmm.grid import Grid, build_grid
from gvfmm.machine.arrays import Floats, Ints

Points = tuple[tuple[int, int], ...]  # radial and angular, for the elements of each period
Prune = Callable[[int, Floats, int], Ints]  # PySCF's: the points on each of an atom's spheres

# The radial error is the one that an anchor removes least well, so these have more shells than
# PySCF's level 0, and prune harder.
PERIODS = 2, 10, 18, 36, 54, 118  # the last element of each
POINTS = (20, 50), (30, 86), (40, 110), (50, 110), (55, 110), (60, 110)
META_POINTS = (25, 86), (40, 146), (50, 170), (60, 170), (65, 170), (70, 170)  # τ is less smooth
EXCHANGE_POINTS = (15, 38), (22, 50), (28, 50), (35, 86), (40, 86), (45, 86)  # with overlap fitting
LEAN_POINTS = (9, 26), (14, 50), (26, 50), (35, 86), (40, 86), (45, 86)  # and with `lean_prune`


def lean_prune(charge: int, radii: Floats, points: int) -> Ints:
    """A fitted K's error is from the angles in the valence shell, so only that has them all."""
    outwards = (np.arange(len(radii)) + 0.5) / len(radii)
    return np.select([outwards < 1 / 3, outwards < 0.5, outwards <= 0.85], [14, 26, points], 14)


class Coarsening:
    """For one molecule. The columns of `x` are an orthonormal basis."""

    def __init__(self, mol: gto.Mole, x: Floats, threads: int) -> None:
        self.mol = mol
        self.x = x
        self.threads = threads
        self.least_eigenvalue = least_eigenvalue(x)
        self._grids: dict[tuple[Points, Prune], Grid] = {}

    def grid(self, points: Points, prune: Prune = dft.treutler_prune) -> Grid:
        """Terms that ask for the same points share one grid."""
        if (points, prune) not in self._grids:
            grids = dft.Grids(self.mol).set(prune=prune, atom_grid={}, verbose=0)
            for symbol in map(self.mol.atom_symbol, range(self.mol.natm)):
                number = gto.charge(gto.mole._std_symbol_without_ghost(symbol))
                grids.atom_grid[symbol] = points[bisect_left(PERIODS, number)]
            build_grid(grids, threads=self.threads)
            self._grids[points, prune] = Grid(self.mol, grids.coords, grids.weights, self.threads)
        return self._grids[points, prune]


def least_eigenvalue(x: Floats) -> float:
    """That of the overlap which `x` orthogonalises, from above and to within a small factor."""
    x = np.asarray(x)
    vector = np.random.default_rng(0).normal(size=len(x))
    for _ in range(8):  # the power method on S⁻¹ = X Xᵀ
        vector = x @ (vector / np.linalg.norm(vector) @ x)
    return float(1 / np.linalg.norm(vector))
