"""Groups of particles with empty space between them, such as a cluster and a stray molecule.

Each group gets fine meshes of its own. The groups only decide the time: `layout` keeps two of them
apart just as long as they do not feel each other.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gvfmm.machine.arrays import Floats, Ints

MOST_GROUPS = 16
_CELL = 6.0  # bohr; a gap of one to two cells parts two groups
_COMPACT = 0.5  # bohr²: a particle with a smaller 1/p lies on or near an atom
_BITS = 20  # for each axis of a cell's number


def find_groups(geometry: Floats) -> Ints:
    """Each particle's group, from 0 up. Diffuse ones bridge gaps, so they join the nearest."""
    compact = geometry[:, 3] < _COMPACT
    axes = np.ascontiguousarray(geometry.T[:3])
    axes -= axes.min(1, keepdims=True)
    edge = max(_CELL, axes.max() / (2**_BITS - 2))
    while True:
        x, y, z = (axes / edge).astype(np.int64)
        cell = (x << _BITS | y) << _BITS | z
        finder = KDTree(_corners(np.unique(cell[compact] if compact.any() else cell)))
        touching = finder.query_pairs(1, np.inf, output_type="ndarray").T
        links = sparse.coo_array((np.ones(touching.shape[1]), touching), shape=(finder.n,) * 2)
        groups, group = connected_components(links, directed=False)
        if groups == 1:
            return np.zeros(len(cell), np.int8)
        if groups <= MOST_GROUPS:
            cells, place = np.unique(cell, return_inverse=True)
            return group[finder.query(_corners(cells))[1]].astype(np.int8)[place]
        edge *= 1.5


def _corners(cells: Ints) -> Ints:
    return cells[:, None] >> _BITS * np.array([2, 1, 0]) & 2**_BITS - 1
