"""What a bond table gives away: a drawing, or hydrogens that are implied and not listed."""

import numpy as np
from numpy.typing import NDArray

from molecules.elements import COVALENT_RADII
from molecules.formats.listing import BondTable

Floats = NDArray[np.float64]

VALENCE_ELECTRONS = {"H": 1, "B": 3, "C": 4, "N": 5, "O": 6, "F": 7, "Si": 4, "P": 5, "S": 6}
VALENCE_ELECTRONS |= {"Cl": 7, "As": 5, "Se": 6, "Br": 7, "I": 7}
# A bond's order by its length over the sum of the covalent radii: 0.79 in acetylene, 0.88 in
# ethylene, 0.92 in benzene and 1.01 in ethane.
ORDER_STEPS, ORDERS = [0.83, 0.895, 0.955], np.array([3, 2, 1.5, 1])


def _measure(
    table: BondTable, symbols: list[str], points: Floats
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The bonds' atoms (bonds, 2), their lengths, and those over the sum of covalent radii."""
    ends = np.array([bond[:2] for bond in table.bonds], np.intp).reshape(-1, 2)
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    radii = np.array([COVALENT_RADII.get(symbol, 1.0) for symbol in symbols])
    return ends, lengths, lengths / radii[ends].sum(axis=1)


def is_sketch(table: BondTable, symbols: list[str], points: Floats) -> bool:
    """Whether the atoms lie in the xy plane as no real molecule does. Benzene may well be flat."""
    if len(points) == 1 or np.ptp(points[:, 2]) > 1e-3:
        return False
    if not np.ptp(points, axis=0).any():
        return True
    ends, lengths, ratios = _measure(table, symbols, points)
    names = np.array(symbols)
    ordinary = np.isin(names, list(VALENCE_ELECTRONS))[ends].all(axis=1)
    to_hydrogen = ordinary & ((names == "H")[ends].sum(axis=1) == 1)
    if table.flagged_2d:  # believed, unless the bonds to hydrogen have their true lengths
        true = (abs(ratios - 1) < 0.08) & (abs(lengths - 1) > 1e-3)
        if not (to_hydrogen.any() and true[to_hydrogen].all()):
            return True
    neighbours = np.bincount(ends[ordinary].ravel(), minlength=len(points))
    tetrahedral = (neighbours > 3) & np.isin(names, ["C", "N", "Si", "P", "S"])
    return bool(
        tetrahedral.any() or (ratios[ordinary] < 0.7).any() or any(ratios[to_hydrogen] > 1.3)
    )


def missing_hydrogens(
    table: BondTable, symbols: list[str], points: Floats, charge: int
) -> dict[int, int]:
    """How many hydrogens each atom lacks for its lowest usual valence."""
    ends, _, ratios = _measure(table, symbols, points)
    n, names = len(symbols), np.array(symbols)
    if not len(ends) and n > 1 and not table.valences:
        return {}  # the writer knew no bonds
    orders = np.array([bond[2] for bond in table.bonds])
    if not table.exact or not (orders > 1).any():  # many writers call every bond single
        by_length = ORDERS[np.searchsorted(ORDER_STEPS, ratios)]
        orders = np.where((names == "H")[ends].any(axis=1), orders, np.maximum(orders, by_length))
    bonded = np.bincount(ends.ravel(), np.repeat(orders, 2), minlength=n)

    electrons = np.array([VALENCE_ELECTRONS.get(symbol, 0) for symbol in symbols])
    free = (electrons == 0) | (names == "H")
    free[ends[(electrons == 0)[ends].any(axis=1)]] = True  # bonds to metals obey no such count
    electrons[list(table.charges)] -= np.array(list(table.charges.values()), int)
    valences = np.minimum(electrons, 8 - electrons)
    valences[list(table.unpaired)] -= np.array(list(table.unpaired.values()), int)
    valences[list(table.valences)] = list(table.valences.values())
    missing = np.where(free, 0, np.floor(valences - bonded)).clip(0).astype(int)

    # Without formal charges, as in a nitro group whose N has none, an anion looks like an atom
    # that lacks a proton. What counts then is carbon, and what is bonded to it and not balanced.
    cations = int((np.isin(names, ["N", "O"]) & (bonded >= valences + 1)).sum())
    if not table.exact or cations:
        carbon, neighbours = names == "C", np.bincount(ends.ravel(), minlength=n)
        missing[carbon & (neighbours == 1) & (bonded == 3)] = 0  # CO, isocyanides
        missing[~np.isin(np.arange(n), ends[carbon[ends].any(axis=1)])] = 0
        if not missing[carbon].any() and missing.sum() <= cations - min(charge, 0):
            return {}
    return {int(atom): int(missing[atom]) for atom in np.flatnonzero(missing)}
