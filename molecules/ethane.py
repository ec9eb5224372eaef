"""Ethane, from its equilibrium to two methyl radicals."""

from molecules.alkanes import alkane
from molecules.geometry import Geometry


def ethane(cc: float = 1.54) -> Geometry:
    """Staggered ethane with rigid tetrahedral methyl groups: atoms 0, 2, 3, 4 and 1, 5, 6, 7.

    Args:
        cc: the distance between the carbons, in ångström.

    Example:
        >>> first, second = molecules.ethane(cc=3.0).coordinates[:2]
        >>> print(np.linalg.norm(first - second).round(6))
        3.0
    """
    return alkane(2, cc=cc)
