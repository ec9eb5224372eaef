"""The Protein Data Bank's fixed columns. Each model and each alternate location is a frame."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from molecules.formats.listing import BondTable, Frame, Listing, fault
from molecules.formats.names import (
    ELEMENTS,
    add_labelled,
    add_named,
    elements_of,
    is_amino_acid,
    is_standard,
)
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

SIGNATURE = r"^(?:ATOM  |HETATM).{24}(?:[ \d-]{3}\d\.[\d ]{3}){3}"
ATOM = r"ATOM(?![a-z_])|HETATM"
FORMAL_CHARGE = re.compile(r"(\d)([+-])|([+-])(\d)")
MOST_LOCATIONS = 62  # one character names them


def frames(source: Source) -> Iterator[Frame]:
    lines = source.lines
    for start, stop in source.sections(r"END(?:MDL)?\b|MODEL\b"):
        if rows := list(source.find(ATOM, start, stop)):
            for location in locations([lines[i][16:17].strip() for i in rows]):
                yield partial(_parse, source, rows, location)


def locations(labels: Sequence[str]) -> list[str]:
    return sorted(set(labels) - {""})[:MOST_LOCATIONS] or [""]


def at_location(location: str, labels: Sequence[str], residues: Sequence[object]) -> list[int]:
    """The atoms of one alternate location. A residue that lacks it keeps its first."""
    if len(labels) > 2 * MAX_ATOMS:
        raise ValueError(f"it has more than the limit of {MAX_ATOMS:,} atoms")
    chosen: dict[object, str] = {}
    for label, residue in zip(labels, residues, strict=True):
        if label and (label == location or residue not in chosen):
            chosen[residue] = label
    return [k for k, label in enumerate(labels) if not label or label == chosen[residues[k]]]


def _parse(source: Source, rows: list[int], location: str) -> Listing:
    lines, listing = source.lines, Listing()
    _doubt_end(listing, source, rows)
    labels, residues = [lines[i][16:17].strip() for i in rows], [lines[i][21:27] for i in rows]
    rows = [rows[k] for k in at_location(location, labels, residues)]
    entries = {(lines[i][76:78].strip(), *_names(lines[i])) for i in rows}
    trusted = _holds_elements(entries, listing)
    for i in rows:
        line = lines[i]
        if len(line.rstrip()) < 52 or (len(line) < 54 and i == len(lines) - 1):
            raise fault(i, "x y z must fill columns 31-54; is the file cut off?")
        position, (name, residue) = [line[30:38], line[38:46], line[46:54]], _names(line)
        if trusted and (element := line[76:78].strip()):
            add_labelled(listing, i, element, position)
            listing.residues.append(residue)
        else:
            add_named(listing, i, name, residue, position, "put its symbol in columns 77-78")
        if charge := FORMAL_CHARGE.fullmatch(line[78:80]):
            listing.charge += int(charge[2] + charge[1] if charge[1] else charge[0])
    if any(True for _ in source.find("TORSDOF", rows[-1])):
        listing.note("a PDBQT file usually lacks the hydrogens on carbon")
    if "H" not in listing.symbols and not any(map(is_amino_acid, set(listing.residues))):
        listing.table = _connections(source, listing)
    return listing


def _names(line: str) -> tuple[str, str]:
    return line[12:16].strip(), line[17:21].strip().upper()


def _holds_elements(entries: set[tuple[str, str, str]], listing: Listing) -> bool:
    """Whether columns 77-78 hold elements. Old files and docking programs put other text there."""
    texts, conflicts = {text for text, _, _ in entries if text}, set()
    for text, name, residue in entries:
        element, (near, far) = ELEMENTS.get(text.lower()), elements_of(name, residue)
        if text and not (element and text.isalpha()):
            return False
        if (
            element
            and near
            and near == far != element
            and not name.upper().startswith(text.upper())
        ):
            conflicts.add((name, element))
        if element and near and is_standard(residue) and len(element) > len(near):
            return False  # as CA for an α carbon, or NA for a nitrogen that accepts a proton
    if conflicts and len(texts) == 1 and len({name[:1] for _, name, _ in entries}) > 1:
        listing.note(f"columns 77-78 say {min(texts)!r} for every atom, so the names are used")
        return False
    if conflicts:
        listing.note("the atom named {!r} is read as {}, by columns 77-78".format(*min(conflicts)))
    return True


def _doubt_end(listing: Listing, source: Source, rows: list[int]) -> None:
    """END is often left out, but not from a model that was opened, nor from a deposited entry."""
    lines, last = source.lines, rows[-1]
    if any(True for _ in source.find(r"END|CONECT|MASTER|MODEL", last + 1)):
        return
    unfinished = last == len(lines) - 1 and len(lines[last]) < len(lines[rows[-2:][0]].rstrip()) - 2
    if unfinished or any(True for _ in source.find(r"MODEL\b|SEQRES", 0, rows[0])):
        listing.doubts.append(f"it is cut off: no END or ENDMDL follows line {last + 1}")


def _connections(source: Source, listing: Listing) -> BondTable | None:
    """The CONECT records, which give no bond orders."""
    index = {source.lines[i][6:11].strip(): k for k, i in enumerate(listing.lines)}
    pairs = set()
    for i in source.find("CONECT"):
        first, *others = (
            index.get(source.lines[i][k : k + 5].strip(), -1) for k in range(6, 31, 5)
        )
        pairs |= {(min(first, k), max(first, k)) for k in others if k != first}
    bonds = [(i, j, 1.0) for i, j in pairs if i >= 0]
    return BondTable(bonds) if bonds else None
