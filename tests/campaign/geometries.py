"""Geometries that can be cut to any size: each is a list of units, the central ones first.

A unit is a list of (element, position in ångström).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import molecules

_CORNERS = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)
_HYDRIDES = [("C", 4, 1.09), ("C", 4, 1.09), ("O", 2, 0.96), ("N", 3, 1.01), ("Ne", 0, 0)]
_SALTS = [("Na", "Cl", 2.65), ("Li", "F", 2.0), ("Mg", "O", 2.1), ("Li", "H", 2.0), ("K", "I", 3.5)]
_METALS = [
    ("Li", 3.0),
    ("Be", 2.2),
    ("Na", 3.7),
    ("Al", 2.8),
    ("Cu", 2.5),
    ("Ag", 2.9),
    ("Au", 2.9),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _lattice(side):
    """Points of a cubic lattice, in the order in which they complete ever larger cubes."""
    return np.array(sorted(np.ndindex(side, side, side), key=max), float)


def compact(rng):
    """A branched molecule that folds onto itself, as a drug does."""
    heavy = np.zeros((1, 3))
    while len(heavy) < 40:
        if len(free := _bonded(rng, pick(rng, heavy), 1.45, heavy, 2.1)):
            heavy = np.vstack([heavy, free[0]])
    units, points = [], heavy
    for centre in heavy:
        hydrogen = _bonded(rng, centre, 1.05, points, 1.7)[: rng.integers(2)]
        units.append([(pick(rng, "CCCCCNOOS"), centre), *(("H", point) for point in hydrogen)])
        points = np.vstack([points, hydrogen])
    return units


def _bonded(rng, parent, length, atoms, clearance):
    """Random places one bond from `parent`, and clear of all other atoms."""
    steps = rng.normal(size=(20, 3))
    places = parent + length * steps / np.linalg.norm(steps, axis=1, keepdims=True)
    return places[(cdist(places, atoms) < clearance).sum(1) == 1]


def cluster(rng):
    """Small molecules on a grid, all alike, so that their errors share a sign."""
    element, hydrogens, bond = pick(rng, _HYDRIDES)
    return [
        [(element, centre), *(("H", centre + bond * corner) for corner in _CORNERS[:hydrogens])]
        for centre in _lattice(3) * rng.uniform(3.0, 4.5)
    ]


def regular(rng):
    """A piece of a sheet or a chain."""
    geometry = pick(rng, [molecules.graphitic_sheet(3), molecules.alkane(30)])
    mol = geometry.to_pyscf("sto-3g")
    points = mol.atom_coords("Angstrom")
    distance = np.linalg.norm(points - points.mean(0) - [0.011, 0.007, 0.003], axis=1)
    return [[(mol.atom_symbol(k), points[k])] for k in np.argsort(distance)]


def ionic(rng):
    *pair, bond = pick(rng, _SALTS)
    first = rng.integers(2)
    return [[(pair[int(point.sum() + first) % 2], bond * point)] for point in _lattice(4)]


def metallic(rng):
    element, bond = pick(rng, _METALS)
    return [[(element, p * bond / np.sqrt(2))] for p in _lattice(5) if p.sum() % 2 == 0]


def stretched(rng):
    factor = log_uniform(rng, 1.3, 5)
    units = pick(rng, [compact, cluster, ionic])(rng)
    return [[(element, factor * point) for element, point in unit] for unit in units]


def scattered(rng):
    """Two or three pieces, up to a micron apart."""
    pieces = []
    for k in range(rng.integers(2, 4)):
        shift = k * Rotation.from_quat(rng.normal(size=4)).apply([log_uniform(rng, 25, 1e4), 0, 0])
        units = pick(rng, [compact, cluster, ionic, metallic])(rng)[:20]
        pieces.append([[(element, point + shift) for element, point in unit] for unit in units])
    return [unit for units in zip(*pieces, strict=True) for unit in units]


def linear(rng):
    """Atoms on one line, along which no multipole averages out."""
    elements, bond = pick(rng, [("CC", 1.28), ("HH", 1.0), (("Li", "F"), 1.7), (("He", "Ne"), 3.0)])
    return [[(elements[k % 2], np.array([0, 0, bond * k]))] for k in range(150)]


def strays(rng):
    """A dense piece, and lone atoms in all directions, tens to thousands of ångström away."""
    piece, scale = pick(rng, [compact, cluster, ionic])(rng), log_uniform(rng, 10, 1000)
    many = pick(rng, [1, 1, 3, 60])
    directions = Rotation.from_quat(rng.normal(size=(many, 4))).apply([1, 0, 0])
    lone = [[(pick(rng, ["He", "H"]), (15 + scale * rng.random()) * d)] for d in directions]
    return [*piece[:2], *lone[:3], *piece[2:5], *lone[3:], *piece[5:]]


GEOMETRIES = [compact, compact, cluster, cluster, regular, ionic, metallic, stretched, scattered]
# These replace some of the draws above, so that all other seeds keep their cases.
EXTREMES = [linear, strays, strays]
