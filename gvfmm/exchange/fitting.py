"""Overlap fitting, which takes out the part of a grid's error that shows in the overlap matrix.

With the grid's own overlap S_g and P = S_g⁻¹ S, PySCF has two forms. K₀ is the plain sum.
"""

from enum import Enum

import numpy as np
from scipy import linalg

from gvfmm.machine.arrays import Floats

_BLOCK = 128  # functions. Smaller blocks would skip more, but the BLAS is slow on them
_MOST = 0.4  # of the blocks' products: past this, one dense product is faster
_ROUNDING = 2e-8  # of single precision, for a product of blocks, over the product of their norms
_TINY = 1e-25  # smaller errors are beyond its range


class Fit(Enum):
    """Only `ONE_SIDED` is not the derivative of its own energy, ½ tr D K."""

    NONE = "K₀[D]"
    ONE_SIDED = "K₀[P D]"
    SYMMETRIC = "Qᵀ K₀[Q D], with Q = (P + 1) / 2"


class OverlapFit:
    """The fit for one grid. It keeps `correction` = Q − 1, which is small: P is 1 + twice that."""

    def __init__(self, exact: Floats, on_grid: Floats) -> None:
        self._factors, self._pivots = linalg.lu_factor(on_grid)
        self.correction = self.solve(exact - on_grid) / 2
        self._sizes = block_norms(self.correction[None])
        halfway = self.correction + np.eye(len(exact))
        self.magnification = float(np.linalg.norm(halfway, axis=0).max())  # of K₀'s errors, by Q

    def solve(self, matrix: Floats) -> Floats:
        """S_g⁻¹ times it. SciPy shifts the pivots in place as it works, so they are not shared."""
        return linalg.lu_solve((self._factors, self._pivots.copy()), matrix)

    def before(self, dms: Floats, fit: Fit, negligible: float) -> Floats:
        """P D or Q D, for a stack. See `_product` for `negligible`."""
        change = _product(self.correction, self._sizes, dms, negligible)
        if fit is Fit.ONE_SIDED:
            change *= 2
        change += dms
        return change

    def after(self, k: Floats, negligible: float) -> Floats:
        """Qᵀ K₀, for a stack."""
        change = _product(self.correction.T, self._sizes.T, k, negligible)
        change += k
        return change


def block_norms(stack: Floats) -> Floats:
    """(blocks, blocks): the Frobenius norm of each block, over a whole stack (matrices, n, n)."""
    edges = np.arange(0, stack.shape[1], _BLOCK)
    strips = (stack[:, edge : edge + _BLOCK] for edge in edges)
    by_column = [np.einsum("sij,sij->j", strip, strip) for strip in strips]
    return np.sqrt(np.add.reduceat(by_column, edges, axis=1))


def _product(matrix: Floats, sizes: Floats, stack: Floats, negligible: float) -> Floats:
    """Without the products of two blocks whose norms have a product under `negligible`.

    `sizes` are the matrix's `block_norms`. In a large molecule with a gap most blocks are tiny, and
    the dense product would outgrow the sum over the grid.
    """
    terms = sizes[:, :, None] * block_norms(stack)  # by row, inner index and column
    matters = terms > negligible
    if matters.mean() > _MOST:
        if _ROUNDING * terms.sum(axis=1).max() < negligible and negligible > _TINY:
            return (matrix.astype(np.float32) @ stack.astype(np.float32)).astype(float)
        return matrix @ stack
    result = np.zeros(stack.shape)
    for i, j in np.argwhere(matters.any(axis=1)):
        rows, columns = _functions(i, i + 1), _functions(j, j + 1)
        edges = np.flatnonzero(np.diff(matters[i, :, j], prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):  # each run of blocks that matter
            between = _functions(first, stop)
            result[:, rows, columns] += matrix[rows, between] @ stack[:, between, columns]
    return result


def _functions(first: int, stop: int) -> slice:
    """Those of a run of blocks."""
    return slice(first * _BLOCK, stop * _BLOCK)
