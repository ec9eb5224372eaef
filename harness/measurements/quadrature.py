"""PySCF's LDA quadrature, cube by cube, each with only the shells that reach it.

PySCF's own carries every basis function to every point, which for the large sheets costs many
times as much as J.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, lib
from pyscf.gto.eval_gto import make_screen_index
from threadpoolctl import threadpool_limits

CUBE = 3.5  # bohr
NEGLIGIBLE_VALUE = 1e-10  # of a basis function, at all points of a cube


@dataclass(frozen=True)
class Patch:
    points: NDArray[np.float64]
    weights: NDArray[np.float64]
    shells: gto.Mole  # the molecule with only the shells that reach these points
    functions: NDArray[np.int64]  # their functions' indices in the whole molecule


class PatchedNumInt(dft.numint.NumInt):
    """For one molecule and one built grid, and for restricted LDA alone."""

    def __init__(self, mol: gto.Mole, grids: dft.Grids) -> None:
        cubes = np.unique(np.floor(grids.coords / CUBE), axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(cubes, kind="stable"), np.cumsum(np.bincount(cubes))[:-1])
        patches = (_patch(mol, grids.coords[group], grids.weights[group]) for group in groups)
        self.patches = [patch for patch in patches if patch.functions.size]

    def nr_rks(
        self, mol: gto.Mole, grids: dft.Grids, xc_code: str, dm: NDArray[np.float64], **_: Any
    ) -> tuple[float, float, NDArray[np.float64]]:
        """The number of electrons, E_xc and its potential matrix."""
        if not dft.libxc.is_lda(xc_code):
            raise ValueError(f"{xc_code} is not an LDA functional")
        electrons, energy, potential = 0.0, 0.0, np.zeros(dm.shape)
        pool = ThreadPoolExecutor(lib.num_threads(), initializer=lib.num_threads, initargs=(1,))
        with threadpool_limits(1, "blas"), pool:
            parts = pool.map(partial(_integrate, xc_code, dm), self.patches)
            for patch, (charge, part, block) in zip(self.patches, parts, strict=True):
                electrons += charge
                energy += part
                potential[np.ix_(patch.functions, patch.functions)] += block
        return electrons, energy, potential


def _patch(mol: gto.Mole, points: NDArray[np.float64], weights: NDArray[np.float64]) -> Patch:
    reaches = make_screen_index(mol, points, cutoff=NEGLIGIBLE_VALUE).any(axis=0)
    shells = mol.copy(deep=False)
    shells._bas = mol._bas[reaches]
    return Patch(points, weights, shells, np.flatnonzero(np.repeat(reaches, np.diff(mol.ao_loc))))


def _integrate(
    xc_code: str, dm: NDArray[np.float64], patch: Patch
) -> tuple[float, float, NDArray[np.float64]]:
    values = patch.shells.eval_gto("GTOval", patch.points).T
    rho = np.einsum("ip,ip->p", dm[np.ix_(patch.functions, patch.functions)] @ values, values)
    per_electron, (potential, *_), *_ = dft.libxc.eval_xc(xc_code, rho)
    charge = patch.weights * rho
    return charge.sum(), charge @ per_electron, (values * (patch.weights * potential)) @ values.T
