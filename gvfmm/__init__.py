"""Fast Coulomb matrices for PySCF molecules."""

from gvfmm import fragments
from gvfmm.coulomb import Coulomb, PrecisionWarning, get_j
from gvfmm.meanfield import attach
from gvfmm.methods import Adaptive, Exact, Paper
from gvfmm.stats import Stats

__version__ = "0.3.0"

__all__ = [
    "Adaptive",
    "Coulomb",
    "Exact",
    "Paper",
    "PrecisionWarning",
    "Stats",
    "attach",
    "fragments",
    "get_j",
]
