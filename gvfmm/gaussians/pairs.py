"""The search for primitives that overlap.

The product of exponents α and β at a distance R has the factor exp(−R² / (1/α + 1/β)). So the most
diffuse primitives of two groups, such as shells or sites, decide whether any product of theirs can
matter. How much each product does matter depends on its use, and is for the caller to weigh.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.memory import require_memory

_ROOM = 12.0  # e-folds by which coefficients and monomials may make up for a small overlap
_MANY = 2000  # groups, whose pairs are counted before they are listed


def overlapping_pairs(centres: Floats, exponents: Floats, cutoff: float) -> Ints:
    """(pairs, 2): the groups that may have a product larger than `cutoff`.

    `exponents` has a bound from below on each group's. The pairs are sorted, the first group is no
    earlier than the second, and every group is paired with itself.
    """
    depth = _ROOM - math.log(min(max(cutoff, 1e-300), 1.0))
    widths = depth / exponents
    reach = math.sqrt(2 * widths.max())
    finder = KDTree(centres)
    if len(centres) > _MANY:
        count = int(finder.count_neighbors(finder, reach)) // 2
        require_memory(80 * count, f"listing {count:,} overlapping pairs of atoms or shells")
    second, first = finder.query_pairs(reach, output_type="ndarray").astype(np.int64, copy=False).T
    squares = sum((along[first] - along[second]) ** 2 for along in centres.T)
    close = squares < widths[first] + widths[second]
    groups = len(centres)
    keys = np.concatenate([(first * groups + second)[close], np.arange(groups) * (groups + 1)])
    return np.column_stack(np.divmod(np.sort(keys), groups))
