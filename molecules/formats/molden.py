"""Molden files. They state their charge and spin only through the orbitals' occupations."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from molecules.elements import ATOMIC_NUMBERS
from molecules.formats import names, xyz
from molecules.formats.listing import Frame, Listing, doubt_last_number, fault, number
from molecules.formats.source import Source

SIGNATURE = r"^[ \t]*+(?:\[Molden Format\]|\[Atoms\][ \t(]++(?:a\.?u|ang|bohr))"
LARGEST_CHARGE = 6  # beyond it, the occupations more likely belong to some of the orbitals only

Sections = dict[str, list[tuple[int, int]]]  # by name: the line of each heading, and its end
Orbital = tuple[bool, float, float, tuple[int, int]]  # β?, energy, occupation, coefficients' lines


def sections_of(source: Source) -> Sections:
    heads = list(source.find(r"\["))
    sections: Sections = {}
    for head, stop in zip(heads, [*heads[1:], len(source.lines)], strict=False):
        name = source.lines[head].strip()[1:].partition("]")[0].lower()
        sections.setdefault(name, []).append((head, stop))
    return sections


def frames(source: Source) -> Iterator[Frame]:
    sections = sections_of(source)
    if "atoms" in sections:
        yield from (partial(_atoms, source, sections, *span) for span in sections["atoms"])
    elif "fr-coord" in sections:
        head, stop = sections["fr-coord"][0]
        for atoms in xyz.frames(source, head + 1, stop):
            yield partial(replace, atoms(), unit="bohr", unit_stated=True)
    elif "geometries" in sections:
        head, stop = sections["geometries"][0]
        yield from xyz.frames(source, head + 1, stop)


def _atoms(source: Source, sections: Sections, head: int, stop: int) -> Listing:
    lines = source.lines
    unit = re.search(r"\]\W*(ang|a\.?u|bohr)", lines[head].lower())
    listing = Listing("angstrom" if unit and unit[1] == "ang" else "bohr", bool(unit))
    nuclear = []  # the third column: 0 for a ghost, and often less the core under a potential
    for i in source.filled(head + 1, stop):
        fields = lines[i].split(None, 6)
        if len(fields) < 6:
            raise fault(i, "expected a name, two numbers and x y z; is the file cut off?")
        name, z = fields[0], number(i, fields[2], "atomic number")
        symbol = names.symbol_of(name) if name[0].isalpha() else None
        # The name counts only for a ghost or a core potential. OS with 8 is an oxygen; Os is not.
        initial = name[0].upper() == names.ELEMENTS.get(f"{z:g}") and name[:2] != symbol
        if symbol and not initial and names.fits_nucleus(symbol, z):
            listing.add(i, names.with_nucleus(i, symbol, z), fields[3:6])
        else:
            names.add_numbered(listing, i, round(z), z, fields[3:6])
        nuclear += [round(z)] * (listing.lines[-1:] == [i])  # not for a dummy atom
    doubt_last_number(listing, source)
    listing.comments = [line for span in sections.get("title", []) for line in lines[slice(*span)]]
    if "mo" in sections and len(sections["atoms"]) == 1:
        _heed_occupations(listing, source, sections, nuclear)
    return listing


def orbitals_of(source: Source, sections: Sections) -> list[Orbital]:
    orbitals, keys = [], {}
    for head, end in sections.get("mo", []):
        for i, stop in pairwise([*source.find(r"[a-z]+\s*=", head + 1, end), end]):
            key, _, value = source.lines[i].lower().partition("=")
            keys[key.strip()] = value.strip()
            if any(source.filled(i + 1, stop)):
                energy, n = (number(i, keys.pop(key, "0"), "value") for key in ("ene", "occup"))
                orbitals.append((keys.pop("spin", "") == "beta", energy, n, (i + 1, stop)))
    return orbitals


def _heed_occupations(
    listing: Listing, source: Source, sections: Sections, nuclear: list[int]
) -> None:
    orbitals = orbitals_of(source, sections)
    occupations = [n for _, _, n, _ in orbitals]
    beta = sum(n for is_beta, _, n, _ in orbitals if is_beta)
    electrons = sum(occupations)
    if not electrons:
        return

    total = sum(nuclear)
    if total == listing.electrons:  # then any cores are in a section of their own
        for head, stop in sections.get("core", []):
            total -= sum(_last(source, i) for i in source.filled(head + 1, stop))
        for head, stop in sections.get("pseudo", []):
            for i in source.filled(head + 1, stop):
                element = names.symbol_of(source.lines[i].split()[0]) or ""
                total -= ATOMIC_NUMBERS.get(element, 0) - _last(source, i)
    charge = round(total - electrons)
    # A cation, or a file of valence orbitals? A 1s orbital lies below about −0.8 (z − 1)² / 2.
    pairs = zip(nuclear, listing.symbols, strict=True)
    heaviest = max((z for z, symbol in pairs if z == ATOMIC_NUMBERS.get(symbol)), default=1)
    has_core = min(energy for _, energy, _, _ in orbitals) <= -((heaviest - 1) ** 2) / 4
    fits = abs(total - electrons - charge) < 0.02 and abs(charge) <= LARGEST_CHARGE
    halved = electrons > 1 and not beta and max(occupations) <= 1  # the α orbitals alone
    if not fits or (charge > 0 and (halved or not has_core)):
        listing.note(f"its orbitals hold {electrons:g} of {total} electrons: it is read as neutral")
        return
    listing.charge = charge
    if charge > 0:
        listing.note(f"the charge of +{charge} is taken from the orbitals' occupations")
    if beta:
        listing.spin = abs(round(electrons - 2 * beta))
    elif all(abs(n - round(n)) < 1e-6 for n in occupations):
        listing.spin = sum(round(n) == 1 for n in occupations)


def _last(source: Source, i: int) -> int:
    return round(number(i, source.lines[i].split()[-1].rpartition(":")[2], "count"))
