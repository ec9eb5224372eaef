"""The exchange–correlation quadrature on PySCF's grids, and the weights of those grids."""

from gvfmm.quadrature.grid import build_grid, can_partition
from gvfmm.quadrature.plan import Quadrature, handles

__all__ = ["Quadrature", "build_grid", "can_partition", "handles"]
