"""Tripos mol2. The element is in the SYBYL type, and the charge is the sum of the atoms'."""

import re
from collections.abc import Iterator
from functools import partial

from molecules.formats import names
from molecules.formats.listing import BondTable, Frame, Listing, check_count, fault, number, whole
from molecules.formats.source import Source

SIGNATURE = r"^[ \t]*+@<TRIPOS>"
ORDERS = {"2": 2.0, "3": 3.0, "ar": 1.5, "nc": 0.0}
SERIAL_TYPE = re.compile(r"(?i)opls|[a-z]{3,}_|[a-z]{4,}\d+$")  # it does not spell the element
HEADER = 20  # lines of comments that may come before the first molecule
ROUNDING = 0.1  # how far from a whole number rounded partial charges may add up


def frames(source: Source) -> Iterator[Frame]:
    for start, stop in source.sections("@<TRIPOS>MOLECULE"):
        if start:
            yield partial(_parse, source, start, stop)


def _parse(source: Source, start: int, stop: int) -> Listing:
    lines, table = source.lines, BondTable()
    sections: dict[str, list[int]] = {"": []}
    rows = sections[""]
    for i in source.filled(start, stop):
        text = lines[i].strip()
        if text[:9].upper() == "@<TRIPOS>":
            rows = sections.setdefault(text[9:].upper(), [])
        elif not text.startswith("#"):
            rows.append(i)
    # The name comes first, and may be blank or a number.
    numeric = [i for i in sections[""][:2] if all(map(str.isdecimal, lines[i].split()))]
    if not numeric:
        raise fault(start, "expected a name and the counts of atoms and bonds")
    head, counts = numeric[-1], [whole(numeric[-1], n) for n in lines[numeric[-1]].split()[:2]]
    for count, name in zip(counts, ("ATOM", "BOND"), strict=False):
        check_count(head, count, len(sections.get(name, [])), f"{name.lower()}s")

    listing, index, total, types = Listing(table=table), {}, 0.0, set()
    for i in sections.get("ATOM", []):
        fields = lines[i].split(None, 9)
        if len(fields) < 6:
            raise fault(i, "expected a number, a name, x y z and a type; is the file cut off?")
        before = len(listing.symbols)
        _add(listing, i, fields)
        index[fields[0]] = before if len(listing.symbols) > before else -1
        types.add(fields[5].lower())
        total += number(i, fields[8], "charge") if len(fields) > 8 else 0
    for i in sections.get("BOND", []):
        _, a, b, kind = [*lines[i].split(None, 4), "", "", ""][:4]
        if a not in index or b not in index or not kind:
            raise fault(i, "expected a bond between two listed atoms; is the file cut off?")
        if min(index[a], index[b]) >= 0:
            table.bonds.append((index[a], index[b], ORDERS.get(kind.lower(), 1.0)))

    attributes = ((i, lines[i].lower().split()) for i in sections.get("UNITY_ATOM_ATTR", []))
    formal = [whole(i, words[-1]) for i, words in attributes if words[0] == "charge"]
    if formal or abs(total - round(total)) < ROUNDING:
        listing.charge = (sum(formal) if formal else round(total)) or None
    else:
        listing.note(f"its atoms' charges add up to {total:.2f}, so it is read as neutral")
    if not (formal or total) and len(types & {"n.4", "c.cat"}) + 2 * ("o.co2" in types) in (1, 2):
        listing.note("its atom types suggest an ion, but it states no charge: give one")
    listing.residues = []
    listing.comments = [lines[i] for i in sections[""] + sections.get("COMMENT", []) if i != head]
    listing.comments += [lines[i] for i in source.find("#", 0 if start < HEADER else start, stop)]
    return listing


def _add(listing: Listing, line: int, fields: list[str]) -> None:
    """A SYBYL type (C.ar, Cl) gives the element. A force field's (ca, os) must fit the name."""
    name, kind = fields[1], fields[5]
    stem = kind.partition(".")[0].lower()
    element = names.ELEMENTS.get(stem) if stem.isalpha() else None
    residue = fields[7].upper().rstrip("0123456789") if len(fields) > 7 else ""
    remedy = "give SYBYL types, such as C.3"
    if stem in ("du", "lp"):
        return listing.note(names.VIRTUAL_SITES_DROPPED)
    if kind.upper() in names.CHARMM_IONS:
        return listing.add(line, names.CHARMM_IONS[kind.upper()], fields[2:5])
    if element and ("." in kind or len(stem) == 1 or kind == element):
        return listing.add(line, element, fields[2:5])
    named = set(names.elements_of(name, residue))
    typed = {None} if SERIAL_TYPE.match(kind) else set(names.elements_of(kind, ""))
    if any(named) and any(typed) and not any(named & typed):
        raise fault(line, f"the name {name[:30]!r} and the type {kind[:30]!r} disagree: {remedy}")
    by_type = any(typed) and (not any(named) or len(typed) < len(named))
    names.add_named(listing, line, kind if by_type else name, residue, fields[2:5], remedy)
