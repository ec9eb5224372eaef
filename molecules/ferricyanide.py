"""Potassium ferricyanide, an idealised coordination complex."""

import numpy as np

from molecules.geometry import Geometry, check_bonds


def potassium_ferricyanide(*, fe_c: float = 1.93, cn: float = 1.15, fe_k: float = 4.2) -> Geometry:
    """K3Fe(CN)6 as one regular octahedron with three potassium atoms.

    Atom 0 is Fe, at the origin. Then come C and N of the ligands on +x, +y, +z, -x, -y and -z,
    and last the three K. They lie off three edges, 120° apart in the plane normal to (1, 1, 1).
    This is a model with typical distances, not the crystal structure.

    Args:
        fe_c, cn, fe_k: the Fe–C, C–N and Fe–K distances, in ångström.

    Example:
        >>> molecules.potassium_ferricyanide().to_pyscf("sto-3g", spin=1).nelec
        (81, 80)
    """
    check_bonds(fe_c=fe_c, cn=cn, fe_k=fe_k)
    axes = np.vstack([np.eye(3), -np.eye(3)])
    ligands = [length * axis for axis in axes for length in (fe_c, fe_c + cn)]
    potassium = fe_k * np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]]) / np.sqrt(2)
    return Geometry(["Fe", *["C", "N"] * 6, *["K"] * 3], [np.zeros(3), *ligands, *potassium])
