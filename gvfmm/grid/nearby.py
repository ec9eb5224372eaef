"""The atoms that divide space, and their order of distance from a group of points."""

from typing import NamedTuple

import numpy as np

from gvfmm.grid.ordering import sort_by
from gvfmm.machine.arrays import Floats, Ints, aligned_zeros
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import Vector, get, largest, maximum, put, splat, sqrt

POINTS = 32  # neighbours that share one order of the atoms
BECKE, STRATMANN, LAQUA = range(3)
LAQUA_LIMIT = 5.0  # bohr
VECTORS = POINTS // LANES  # even: they are taken two at a time
TINY = 1e-150  # a cell is flushed to zero long before it is denormal


class Cells(NamedTuple):
    centres: Floats  # (atoms, 3)
    pairs: Floats  # (atoms, atoms, 2): 1 / R and a. The diagonal has 0 and −1, so that s = 1
    kappa: float
    scheme: int


class Nearby(NamedTuple):
    """One thread's work space. `atom` holds the `listed` atoms in another order."""

    points: Floats  # (3, POINTS): the group. Its fractions then take the first row
    ranks: Ints  # (1): how many atoms are listed
    listed: Ints  # the atoms that may matter to the group, with its owner
    distance: Floats  # (atoms, POINTS)
    least: Floats  # by atom: its least distance
    bucket: Ints  # (atoms + 1): first rank of each step of distance
    atom: Ints  # by rank
    closest: Floats  # by rank: its least distance
    tail: Floats  # (atoms + 1), by rank: a bound on Σ (r_B + r_C)⁻⁸ over the atoms C from here on


def make_nearby(atoms: int) -> Nearby:
    return Nearby(
        aligned_zeros(3, POINTS),
        np.zeros(1, np.int64),
        np.arange(atoms),
        aligned_zeros(atoms, POINTS),
        np.zeros(atoms),
        np.zeros(atoms + 1, np.int64),
        np.zeros(atoms, np.int64),
        np.zeros(atoms),
        np.zeros(atoms + 1),
    )


@inner
def rank_atoms(cells: Cells, coords: Floats, group: Ints, owner: int, near: Nearby) -> None:
    """Fill `near` for one group of points."""
    for k in range(POINTS):
        for axis in range(3):
            near.points[axis, k] = coords[group[k], axis]
    near.ranks[0] = atoms = _list_atoms(cells, owner, near)
    for atom in near.listed[:atoms]:
        negated = splat(-np.inf)
        for v in range(VECTORS):
            distance = _distance(near.points, v, cells.centres, atom)
            put(near.distance, atom * VECTORS + v, distance)
            negated = maximum(negated, 0.0 - distance)
        near.least[atom] = -largest(negated)
    _sort_roughly(near, atoms)
    sort_by(near.closest, near.atom, atoms)
    near.tail[atoms] = 0.0
    for rank in range(atoms - 1, -1, -1):
        near.tail[rank] = near.tail[rank + 1] + 1 / (near.closest[rank] + near.closest[0]) ** 8


@inner
def _distance(points: Floats, v: int, places: Floats, row: int) -> Vector:
    square = splat(0.0)
    for axis in range(3):
        apart = get(points, axis * VECTORS + v) - places[row, axis]
        square += apart * apart
    return sqrt(square)


@inner
def _list_atoms(cells: Cells, owner: int, near: Nearby) -> int:
    """Laqua's cells lie within one limit of the nearest atom, and their factors within another."""
    if cells.scheme != LAQUA:
        return len(cells.centres)
    points, centres, nearest, count = near.points, cells.centres, 0, 0
    x, y, z = points[0, POINTS // 2], points[1, POINTS // 2], points[2, POINTS // 2]
    for atom in range(len(centres)):
        dx, dy, dz = centres[atom, 0] - x, centres[atom, 1] - y, centres[atom, 2] - z
        near.least[atom] = dx * dx + dy * dy + dz * dz
        nearest = atom if near.least[atom] < near.least[nearest] else nearest
    farthest = 0.0
    for v in range(VECTORS):
        dx, dy = get(points, v) - x, get(points, VECTORS + v) - y
        dz = get(points, 2 * VECTORS + v) - z
        both = sqrt(dx * dx + dy * dy + dz * dz) + _distance(points, v, centres, nearest)
        farthest = max(farthest, largest(both))
    for atom in range(len(centres)):
        near.listed[count] = atom
        count += near.least[atom] <= (farthest + 2 * LAQUA_LIMIT) ** 2 or atom == owner
    return count


@inner
def _sort_roughly(near: Nearby, atoms: int) -> None:
    """By counting, into as many steps of distance as there are atoms. Little is left to sort."""
    widest = TINY
    for k in range(atoms):
        widest, near.bucket[k + 1] = max(widest, near.least[near.listed[k]]), 0
    near.bucket[0], scale = 0, (atoms - 1) / widest
    for atom in near.listed[:atoms]:
        near.bucket[_bucket_of(near.least[atom] * scale, atoms) + 1] += 1
    for step in range(atoms):
        near.bucket[step + 1] += near.bucket[step]
    for atom in near.listed[:atoms]:
        step = _bucket_of(near.least[atom] * scale, atoms)
        rank = near.bucket[step]
        near.atom[rank], near.closest[rank], near.bucket[step] = atom, near.least[atom], rank + 1


@inner
def _bucket_of(scaled: float, steps: int) -> int:
    """Below `steps` even if the distance has overflowed."""
    return int(scaled) if 0 <= scaled < steps else 0
