"""From a listing to a geometry: the same checks, whatever the format."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from molecules.elements import COVALENT_RADII, GHOST
from molecules.formats.bonds import Floats, is_sketch, missing_hydrogens
from molecules.formats.listing import IN_ANGSTROM, TOO_MANY, Listing
from molecules.formats.names import WATERS, is_amino_acid
from molecules.geometry import MAX_ATOMS, Geometry

COINCIDING = 0.1  # Å; the shortest real bond, in H2, is 0.74
UNBONDED = 1.95  # Å; longer than a bond of carbon to bromine
FARTHEST = 1e100  # beyond this, squared distances overflow
BOND = (0.6, 1.3)  # a bond's length over the sum of the covalent radii
# The least of its covalent radius that an atom needs. The triple bond of N2 leaves it 0.77. Atoms
# of more than 1.2 Å, mostly metals, come closer: to 0.58 in V2.
SQUEEZED, SQUEEZED_METAL, METAL_RADIUS = 0.75, 0.55, 1.205
STRETCHED = 0.7  # Å beyond the sum of the radii; the bond of H2⁺ is 0.44 beyond


def checked_geometry(listing: Listing, unit: str | None, as_is: bool) -> Geometry:
    """Raises ValueError for what cannot be the intended molecule, and adds to `listing.notes`."""
    if all(symbol.startswith(GHOST) for symbol in listing.symbols):
        raise ValueError("a geometry needs at least one atom, and there are no atoms in it")
    if len(listing.symbols) > MAX_ATOMS:
        raise ValueError(TOO_MANY)
    if unit and listing.unit_stated and unit != listing.unit:
        raise ValueError(f"it states that its unit is {listing.unit}, not {unit}: give no unit")
    assumed = not (unit or listing.unit_stated)
    unit = unit or listing.unit
    points = np.reshape(listing.positions, (-1, 3))
    if not (np.abs(points) < FARTHEST).all():
        raise ValueError("a coordinate is too large, or not a number")
    points = points * IN_ANGSTROM[unit]
    if not as_is:
        _refuse_doubts(listing, points)

    distances, nearest = _nearest(listing, points)
    _settle_names(listing, distances, nearest, as_is)
    if assumed and len(points) > 1:
        radii = np.array([COVALENT_RADII[s.removeprefix(GHOST)] for s in listing.symbols])
        points = _check_unit(listing, points, distances / (radii + radii[nearest]))
    _check_distances(listing, points)
    _check_protein(listing)
    return Geometry(listing.symbols, points, listing.charge or 0, listing.spin or 0)


def _refuse_doubts(listing: Listing, points: Floats) -> None:
    doubts, table = listing.doubts, listing.table
    if not doubts and table and is_sketch(table, listing.symbols, points):
        doubts.append("it is a 2D drawing, not a geometry: make 3D coordinates (obabel --gen3d)")
    symbols, charge = listing.symbols, listing.charge or 0
    if not doubts and table and (missing := missing_hydrogens(table, symbols, points, charge)):
        first = min(missing)
        doubts.append(
            f"its bonds imply {sum(missing.values())} hydrogen(s) that it does not list, first on "
            f"the {listing.symbols[first]} of {_where(listing, first)}: add them (obabel -h), or "
            "mark the atom as an ion or a radical"
        )
    if doubts:
        raise ValueError(f"{doubts[0]}. To read it as it stands, give as_is=True (--as-is)")


def _where(listing: Listing, atom: int) -> str:
    return f"line {listing.lines[atom] + 1}" if listing.lines else f"atom {atom + 1}"


def _nearest(listing: Listing, points: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Each atom's nearest neighbour and the distance to it. Refuses atoms that coincide."""
    # Atoms in one small cell are found first, since a k-d tree is quadratic in equal points.
    cells = np.floor(points / (COINCIDING / 2))
    order = np.lexsort(cells.T)
    pairs = [order[i : i + 2] for i in np.flatnonzero(~np.diff(cells[order], axis=0).any(1))[:1]]
    if not pairs:
        distances, nearest = (a[:, 1] for a in KDTree(points).query(points, k=2))
        pairs = [np.array([i, nearest[i]]) for i in np.flatnonzero(distances < COINCIDING)[:1]]
    for i, j in map(sorted, pairs):
        apart = np.linalg.norm(points[i] - points[j])
        both = f"atoms {i + 1} and {j + 1}"
        if listing.lines and listing.lines[i] != listing.lines[j]:
            both = f"the atoms on lines {listing.lines[i] + 1} and {listing.lines[j] + 1}"
        remedy = "remove one" + (", or give the unit if it is nm" if apart > 0.07 else "")
        raise ValueError(f"{both} coincide ({apart:.3f} Å apart): {remedy}")
    return distances, nearest % len(points)  # a single atom is infinitely far from itself


def _settle_names(listing: Listing, distances: Floats, nearest: NDArray, as_is: bool) -> None:
    """CA is a carbon if it is nearer to H, C, N or O than any calcium atom could be."""
    light = list(listing.symbols)
    for entry in listing.ambiguous:
        light[entry.atom] = light[entry.atom][0]
    for atom, name, if_near, if_far in listing.ambiguous:
        heavy = name.lstrip("0123456789")[:2].capitalize()
        # In Å: just under the shortest bonds of HCl, of ClO4⁻ and of the metals' nitrides.
        limits = dict.fromkeys("CNO", 1.35 if heavy == "Cl" else 1.48)
        limits["H"] = 0 if heavy in ("He", "Ne") else 1.2
        near = distances[atom] < limits.get(light[nearest[atom]], 0)
        # An H, C, N or O has a bond. Only α carbons are often listed without their neighbours.
        if distances[atom] > UNBONDED and if_near in limits and heavy in COVALENT_RADII:
            if_far = if_far or (None if heavy == "Ca" else heavy)
        symbol = (if_near if near else if_far) or (if_far if as_is else None)
        if not symbol:
            close = f", and at {distances[atom]:.2f} Å from the next atom it is no {heavy}"
            raise ValueError(
                f"{_where(listing, atom)}: the atom name {name[:30]!r} does not settle the element"
                f"{close if near else ''}: give the element's symbol"
            )
        listing.symbols[atom] = symbol


def _check_unit(listing: Listing, points: Floats, ratios: Floats) -> Floats:
    """The last net for a unit that nobody stated. `ratios` are distances over covalent radii."""

    def bonds(unit: str) -> int:
        scaled = ratios * IN_ANGSTROM[unit] / IN_ANGSTROM[listing.unit]
        return int(((BOND[0] < scaled) & (scaled < BOND[1])).sum())

    if listing.bohr_hinted and bonds("bohr") and not bonds(listing.unit):
        listing.note("read in bohr, as its comment and its distances both suggest")
        return points * IN_ANGSTROM["bohr"]
    if not bonds(listing.unit):
        best = max(IN_ANGSTROM, key=bonds)
        hint = f"; in {best} some would. Give unit= (--unit)" if bonds(best) else ""
        listing.note(f"no distance looks like a bond in {listing.unit}, the unit assumed{hint}")
    elif listing.bohr_hinted:
        listing.note("the comment mentions bohr, but the distances fit ångström, which is used")
    return points


def _check_distances(listing: Listing, points: Floats) -> None:
    """The net under all readers: a wrong element seldom fits the distances to its neighbours."""
    atoms = np.flatnonzero([not symbol.startswith(GHOST) for symbol in listing.symbols])
    symbols, points = np.array(listing.symbols)[atoms], points[atoms]
    radii = np.array([COVALENT_RADII[symbol] for symbol in symbols])
    least = radii * np.where(radii > METAL_RADIUS, SQUEEZED_METAL, SQUEEZED)
    distances, near = KDTree(points).query(points, k=range(2, 8))  # infinite where there are fewer
    near %= len(atoms)
    room = distances - least[:, None] - least[near]  # (atoms, neighbours)
    bonded = (distances < radii[:, None] + radii[near] + STRETCHED).any(axis=1)
    alone = ~bonded & np.isin(symbols, ["H", "C", "N"]) & bonded.any()  # O may be a bare water
    for odd, verdict in [(room.min(axis=1) < 0, "too close for"), (alone, "too far for a bond of")]:
        if odd.any():
            i = int(np.argmin(np.where(odd, room.min(axis=1), np.inf)))
            k = int(np.argmin(room[i]))
            pair = (f"the {symbols[a]} of {_where(listing, atoms[a])}" for a in (i, near[i, k]))
            listing.note(
                f"{odd.sum()} atom(s) do not fit their neighbours: {' and '.join(pair)} are "
                f"{distances[i, k]:.2f} Å apart, {verdict} these elements. Check elements and unit"
            )


def _check_protein(listing: Listing) -> None:
    """A protein has about 1.6 hydrogens for each carbon, and 0.4 if only the polar ones count."""
    counts = Counter(listing.symbols)
    if listing.residues:
        amino = set(filter(is_amino_acid, set(listing.residues)))
        pairs = zip(listing.symbols, listing.residues, strict=True)
        inside = Counter(symbol for symbol, residue in pairs if residue in amino)
        if inside["H"] < 0.6 * inside["C"]:
            lack = "only some of its" if inside["H"] else "no"
            listing.note(f"the protein has {lack} hydrogens: add them before a calculation")
            return
    organic = counts["C"] >= 2 * counts["N"] >= 8 and counts["O"] >= 4
    if not counts["H"] and (organic or any(map(WATERS.fullmatch, set(listing.residues)))):
        listing.note("it has no hydrogens, though its other atoms suggest some")
