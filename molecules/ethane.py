"""Ethane, from its equilibrium to two methyl radicals."""

from molecules.alkanes import alkane
from molecules.geometry import Geometry


def ethane(cc: float = 1.54) -> Geometry:
    """Staggered ethane with rigid tetrahedral methyl groups, their carbons `cc` ångström apart.

    The methyl groups are atoms 0, 2, 3, 4 and 1, 5, 6, 7.
    """
    return alkane(2, cc=cc)
