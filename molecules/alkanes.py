"""Straight alkanes: molecules that grow in one dimension."""

import numpy as np

from molecules.geometry import MAX_ATOMS, Geometry, check_bonds, checked_size

# Half the tetrahedral angle.
SIN, COS = np.sqrt(2 / 3), np.sqrt(1 / 3)


def alkane(n: int, *, cc: float = 1.54, ch: float = 1.09) -> Geometry:
    """All-trans C(n)H(2n+2) with tetrahedral angles; `alkane(2)` is staggered ethane.

    The chain zigzags along x in the xy plane. The carbons come first, in chain order, and then
    their hydrogens in the same order.

    Args:
        n: the number of carbons.
        cc, ch: the C–C and C–H bond lengths, in ångström.

    Example:
        >>> molecules.alkane(10)
        <Geometry C10H22>
    """
    n = checked_size("n", n, (MAX_ATOMS - 2) // 3)
    check_bonds(cc=cc, ch=ch)
    carbons, hydrogens = [], []
    for i in range(n):
        side = (-1) ** i
        carbon = cc * np.array([(i - (n - 1) / 2) * SIN, side * COS / 2, 0])
        directions = [(0, side * COS, SIN), (0, side * COS, -SIN)]
        if i == 0:
            directions.append((-SIN, -side * COS, 0))
        if i == n - 1:
            directions.append((SIN, -side * COS, 0))
        carbons.append(carbon)
        hydrogens.extend(carbon + ch * np.array(directions))
    return Geometry(["C"] * n + ["H"] * len(hydrogens), carbons + hydrogens)
