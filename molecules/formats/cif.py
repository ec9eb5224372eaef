"""The CIF of a crystal, parsed by gemmi: all atoms of one unit cell, as whole molecules."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from molecules.elements import COVALENT_RADII
from molecules.formats import names
from molecules.formats.bonds import Floats
from molecules.formats.listing import CELL_IGNORED, TOO_MANY, Frame, Listing
from molecules.formats.mmcif import column_of, document_of
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

SIGNATURE = r"^[ \t]*+_atom_site_(?:fract|cartn)_x\b"
CELL = [f"_cell_length_{x}" for x in "abc"] + [
    f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")
]
SAME_SITE = 0.05  # Å between two images of an atom on a special position
BONDED = 1.2  # times the sum of the covalent radii
REACH = 3.5  # Å, the longest bond that is followed
NEIGHBOURS = 9  # that are tried for a bond, with the atom itself


def frames(source: Source) -> Iterator[Frame]:
    for block in document_of(source):
        if column_of(block, "_atom_site_", "fract_x", "Cartn_x"):
            yield partial(_parse, block)


def _parse(block: Any) -> Listing:
    from gemmi import cif

    def numbers(name: str) -> Floats:
        return np.array([cif.as_number(text) for text in column_of(block, "_atom_site_", name)])

    listing = Listing(unit_stated=True)
    kind = "fract" if len(numbers("fract_x")) else "Cartn"
    axes, symbols = [numbers(f"{kind}_{x}") for x in "xyz"], _symbols(block)
    if any(len(axis) != len(symbols) or not np.isfinite(axis).all() for axis in axes):
        raise ValueError("every site needs an element or a label, and three coordinates")
    if (numbers("occupancy") < 0.99).any():
        listing.doubts.append("some sites are only partly occupied: keep one alternative")
    real = np.flatnonzero([symbol is not None for symbol in symbols])
    if len(real) < len(symbols):
        listing.note(names.VIRTUAL_SITES_DROPPED)
    elements, points = np.array(symbols)[real].astype(str), np.transpose(axes)[real]

    lengths = [cif.as_number(block.find_value(tag) or "?") for tag in CELL]
    if len(real) and (kind == "fract" or np.isfinite(lengths).all()):
        cell = _cell(lengths)
        fractions = points if kind == "fract" else points @ np.linalg.inv(cell)
        elements, fractions = _filled_cell(elements, fractions, _operations(block), cell)
        points = _whole_molecules(elements, fractions, cell) @ cell
        listing.note(CELL_IGNORED)
    listing.symbols, listing.positions = elements.tolist(), points.ravel().tolist()
    return listing


def _symbols(block: Any) -> list[str | None]:
    """The element of each site, or None for a dummy."""
    labels = column_of(block, "_atom_site_", "type_symbol", "label")
    flags = column_of(block, "_atom_site_", "calc_flag") or [""] * len(labels)
    symbols: list[str | None] = []
    for k, (label, flag) in enumerate(zip(labels, flags, strict=True)):
        # As in Ow1, a small letter that spells no element is a remark.
        symbol = names.symbol_of(label) or (
            names.symbol_of(label[:1]) if label[1:2].islower() else None
        )
        if flag != "dum" and symbol not in COVALENT_RADII:
            raise ValueError(
                f"site {k + 1}: {label[:30]!r} is not an element: give its type_symbol"
            )
        symbols.append(None if flag == "dum" else symbol)
    return symbols


def _cell(parameters: list[float]) -> Floats:
    """The three lattice vectors as rows, in ångström: a along x, and b in the xy plane."""
    from gemmi import UnitCell

    sound = all(0.5 < x < 1e6 for x in parameters[:3]) and all(1 < x < 179 for x in parameters[3:])
    if not (sound and (cell := UnitCell(*parameters)).volume > 1):
        raise ValueError("the lengths and angles of its cell are missing, or make no cell")
    return np.array(cell.orth.mat.tolist()).T


def _operations(block: Any) -> Floats:
    """The symmetry operations on fractional coordinates, shape (operations, 3, 4)."""
    import gemmi

    listed = column_of(block, "_", "space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz")
    tags = ["space_group_name_H-M_alt", "symmetry_space_group_name_H-M"]
    tags += ["space_group_IT_number", "symmetry_Int_Tables_number"]
    hall = column_of(block, "_", "space_group_name_Hall", "symmetry_space_group_name_Hall")
    name = next(filter(None, ("".join(column_of(block, "_", tag)) for tag in tags)), "P 1")
    try:
        if any(listed):
            operations = [gemmi.Op(text) for text in listed]
        elif any(hall):
            operations = list(gemmi.symops_from_hall(hall[0]))
        else:  # the angles tell rhombohedral axes from hexagonal ones
            alpha, gamma = (gemmi.cif.as_number(block.find_value(tag)) for tag in CELL[3::2])
            if not (group := gemmi.find_spacegroup_by_name(name, alpha, gamma)):
                raise ValueError(f"no space group is called {name[:30]!r}")
            if group.ext in "12" and ":" not in name:
                raise ValueError(f"{name} has two origins: list its operations, or add :1 or :2")
            operations = list(group.operations())
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"its symmetry cannot be read: {str(error)[:200]}") from None
    return np.array([operation.float_seitz() for operation in operations])[:, :3]


def _filled_cell(
    elements: NDArray[np.str_], sites: Floats, operations: Floats, cell: Floats
) -> tuple[NDArray[np.str_], Floats]:
    """Each site followed by its distinct images, in fractional coordinates from 0 to 1."""
    if len(sites) * len(operations) > MAX_ATOMS:
        raise ValueError(TOO_MANY)
    images = np.einsum("oij,sj->soi", operations[:, :, :3], sites) + operations[:, :, 3]
    images, elements = images.reshape(-1, 3) % 1, elements.repeat(len(operations))
    # Equal images go first, since a k-d tree is quadratic in equal points.
    kinds = np.unique(elements, return_inverse=True)[1]
    first = np.sort(np.unique(np.c_[kinds, images.round(6)], axis=0, return_index=True)[1])
    images, elements = images[first], elements[first]
    distances, others, _ = _neighbours(images, cell)
    earlier = others < np.arange(len(images))[:, None]
    repeated = ((distances < SAME_SITE) & earlier & (elements[others] == elements[:, None])).any(1)
    return elements[~repeated], images[~repeated]


def _neighbours(
    fractions: Floats, cell: Floats
) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
    """For each atom's nearest ones in the crystal: distance, index, and the cell that it lies in.

    The shapes are (atoms, NEIGHBOURS), with a last axis of 3 for the cell.
    """
    margin = REACH * np.linalg.norm(np.linalg.inv(cell), axis=0)
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    near = [np.flatnonzero((abs(fractions + s - 0.5) <= 0.5 + margin).all(axis=1)) for s in shifts]
    atoms, cells = np.concatenate(near), shifts.repeat([len(each) for each in near], axis=0)
    tree = KDTree((fractions[atoms] + cells) @ cell)
    distances, found = tree.query(fractions @ cell, NEIGHBOURS, distance_upper_bound=REACH)
    found %= len(atoms)  # where there is none, the distance is infinite
    return distances, atoms[found], cells[found]


def _whole_molecules(elements: NDArray[np.str_], fractions: Floats, cell: Floats) -> Floats:
    """Join each molecule that a face of the cell cuts. An endless network stays inside the cell."""
    distances, others, cells = _neighbours(fractions, cell)
    radii = np.array([COVALENT_RADII[element] for element in elements])
    bonded = distances < BONDED * (radii[:, None] + radii[others])
    moves, seen = np.zeros_like(fractions), np.zeros(len(fractions), bool)
    for first in np.flatnonzero((bonded & cells.any(axis=2)).any(axis=1)):
        if seen[first]:
            continue
        molecule, seen[first], endless = [first], True, False
        for atom in molecule:  # which grows meanwhile
            for other, step in zip(
                others[atom, bonded[atom]], cells[atom, bonded[atom]], strict=True
            ):
                if not seen[other]:
                    seen[other], moves[other] = True, moves[atom] + step
                    molecule.append(other)
                endless |= (moves[other] != moves[atom] + step).any()
        moves[molecule] = 0 if endless else moves[molecule] - moves[min(molecule)]
    return fractions + moves
