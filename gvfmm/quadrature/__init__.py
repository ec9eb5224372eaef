"""The exchange–correlation quadrature on PySCF's grids, and the weights of those grids."""

from gvfmm.quadrature.functional import handles
from gvfmm.quadrature.grid import build_grid, can_partition
from gvfmm.quadrature.plan import Quadrature

__all__ = ["Quadrature", "build_grid", "can_partition", "handles"]
