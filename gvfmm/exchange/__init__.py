"""Seminumerical exchange: one electron's integral on a grid, and the other's exactly."""

from gvfmm.exchange.fitting import Fit
from gvfmm.exchange.plan import HIGHEST_L, Exchange
from gvfmm.exchange.radial import Operator

__all__ = ["HIGHEST_L", "Exchange", "Fit", "Operator"]
