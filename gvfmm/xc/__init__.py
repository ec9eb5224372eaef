"""The exchange–correlation functional on a grid: its potential, forces and response, and VV10."""

from gvfmm.xc.functional import VARIABLES, handles, second_derivatives
from gvfmm.xc.plan import Quadrature
from gvfmm.xc.response import Kernel

__all__ = ["VARIABLES", "Kernel", "Quadrature", "handles", "second_derivatives"]
