"""Molden files. They state their charge and spin only through the orbitals' occupations."""

import re
from collections.abc import Iterator
from functools import partial

from molecules.elements import ATOMIC_NUMBERS, GHOST
from molecules.formats import xyz
from molecules.formats.listing import Frame, Listing, doubt_last_number, fault, number
from molecules.formats.names import ELEMENTS, VIRTUAL_SITES_DROPPED, add_labelled, symbol_of
from molecules.formats.source import Source

SIGNATURE = r"^[ \t]*+(?:\[Molden Format\]|\[Atoms\][ \t(]++(?:a\.?u|ang|bohr))"
LARGEST_CHARGE = 6  # beyond it, the occupations more likely belong to some of the orbitals only

Sections = dict[str, list[tuple[int, int]]]  # by name: the line of each heading, and its end


def frames(source: Source) -> Iterator[Frame]:
    heads = list(source.find(r"\["))
    sections: Sections = {}
    for head, stop in zip(heads, [*heads[1:], len(source.lines)], strict=False):
        name = source.lines[head].strip()[1:].partition("]")[0].lower()
        sections.setdefault(name, []).append((head, stop))
    if "atoms" in sections:
        yield from (partial(_atoms, source, sections, *span) for span in sections["atoms"])
    elif "fr-coord" in sections:
        yield partial(_vibrating, source, *sections["fr-coord"][0])
    elif "geometries" in sections:
        head, stop = sections["geometries"][0]
        yield from xyz.frames(source, head + 1, stop)


def _vibrating(source: Source, head: int, stop: int) -> Listing:
    listing = Listing(unit="bohr", unit_stated=True)
    for i in source.filled(head + 1, stop):
        label, *position = source.lines[i].split(None, 4)[:4]
        add_labelled(listing, i, label, position)
    return listing


def _atoms(source: Source, sections: Sections, head: int, stop: int) -> Listing:
    lines = source.lines
    unit = re.search(r"\]\W*(ang|a\.?u|bohr)", lines[head].lower())
    listing = Listing("angstrom" if unit and unit[1] == "ang" else "bohr", bool(unit))
    nuclear = []  # the third column: 0 for a ghost, and often less the core under a potential
    for i in source.filled(head + 1, stop):
        fields = lines[i].split(None, 6)
        if len(fields) < 6:
            raise fault(i, "expected a name, two numbers and x y z; is the file cut off?")
        z = round(number(i, fields[2], "atomic number"))
        symbol = symbol_of(fields[0]) if fields[0][0].isalpha() else None
        if not symbol or z > ATOMIC_NUMBERS[symbol.removeprefix(GHOST)]:
            symbol = ELEMENTS.get(str(z))
        if not symbol and z:
            raise fault(i, f"{z} is not an atomic number")
        if not symbol:
            listing.note(VIRTUAL_SITES_DROPPED)
            continue
        listing.add(i, symbol if z else GHOST + symbol.removeprefix(GHOST), fields[3:6])
        nuclear.append(z)
    doubt_last_number(listing, source)
    if "mo" in sections and len(sections["atoms"]) == 1:
        _heed_occupations(listing, source, sections, nuclear)
    return listing


def _heed_occupations(
    listing: Listing, source: Source, sections: Sections, nuclear: list[int]
) -> None:
    orbitals: list[dict[str, str]] = []
    previous = -2
    for head, stop in sections["mo"]:
        for i in source.find(r"[a-z]+\s*=", head + 1, stop):
            key, _, value = source.lines[i].lower().partition("=")
            if not orbitals or key.strip() in orbitals[-1]:
                orbitals.append({})
            orbitals[-1][key.strip()], previous = value.strip(), i
    occupations = [number(previous, o.get("occup", "0"), "occupation") for o in orbitals]
    beta = sum(n for n, o in zip(occupations, orbitals, strict=True) if o.get("spin") == "beta")
    electrons = sum(occupations)
    if not electrons:
        return

    total = sum(nuclear)
    if total == listing.electrons:  # then any cores are in a section of their own
        for head, stop in sections.get("core", []):
            total -= sum(_last(source, i) for i in source.filled(head + 1, stop))
        for head, stop in sections.get("pseudo", []):
            for i in source.filled(head + 1, stop):
                element = symbol_of(source.lines[i].split()[0]) or ""
                total -= ATOMIC_NUMBERS.get(element, 0) - _last(source, i)
    charge = round(total - electrons)
    # A cation, or a file of valence orbitals? A 1s orbital lies below about −0.8 (z − 1)² / 2.
    pairs = zip(nuclear, listing.symbols, strict=True)
    heaviest = max((z for z, symbol in pairs if z == ATOMIC_NUMBERS.get(symbol)), default=1)
    lowest = min(number(previous, o.get("ene", "0"), "energy") for o in orbitals)
    has_core = lowest <= -((heaviest - 1) ** 2) / 4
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
