"""Sums over a grid: its weights, batches and tasks, and the basis functions at its points."""

from gvfmm.grid.faint import is_bright
from gvfmm.grid.motion import follows_atoms, gradient_of_motion
from gvfmm.grid.plan import Grid
from gvfmm.grid.weights import build_grid, can_partition

__all__ = [
    "Grid",
    "build_grid",
    "can_partition",
    "follows_atoms",
    "gradient_of_motion",
    "is_bright",
]
