"""The benchmark of Strain et al.: hexagonal graphitic sheets C(6m²)H(6m)."""

from math import isqrt

import numpy as np

from molecules.geometry import MAX_ATOMS, Geometry, check_bonds, checked_size

# Unit vectors from a ring's centre to its corners, in steps of (√3/2, 1/2).
CORNERS = [(1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2), (1, -1)]
STEP = np.array([np.sqrt(3) / 2, 1 / 2])
LARGEST = isqrt(MAX_ATOMS // 6)


def graphitic_sheet(m: int, *, cc: float = 1.42, ch: float = 1.09) -> Geometry:
    """The hexagonal sheet C(6m²)H(6m): benzene, coronene, circumcoronene and so on.

    It lies in the xy plane, centred on the origin, carbons first.

    Args:
        m: the number of rings along each edge.
        cc, ch: the C–C and C–H bond lengths, in ångström.

    Example:
        >>> molecules.graphitic_sheet(8)
        <Geometry C384H48>
    """
    m = checked_size("m", m, LARGEST)
    check_bonds(cc=cc, ch=ch)
    span = range(1 - m, m)
    rings = [(2 * i + j, 3 * j) for i in span for j in span if abs(i + j) < m]
    sites = {(x + dx, y + dy) for x, y in rings for dx, dy in CORNERS}
    carbons = sorted(sites)

    hydrogens = []
    for x, y in carbons:
        bonds = [(dx, dy) for dx, dy in CORNERS if (x + dx, y + dy) in sites]
        if len(bonds) == 2:
            outward = -np.sum(bonds, axis=0)
            hydrogens.append(cc * np.array([x, y]) + ch * outward)

    plane = np.vstack([cc * np.array(carbons), hydrogens]) * STEP
    symbols = ["C"] * len(carbons) + ["H"] * len(hydrogens)
    return Geometry(symbols, np.pad(plane, ((0, 0), (0, 1))))
