"""The Protein Data Bank's fixed columns. Each model and each alternate location is a frame."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from molecules.formats import names
from molecules.formats.listing import TOO_MANY, BondTable, Frame, Listing, fault
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

SIGNATURE = r"^(?:ATOM  |HETATM).{24}(?:[ \d-]{3}\d\.[\d ]{3}){3}"
ATOM = r"ATOM(?![a-z_])|HETATM"
OPENING = (
    rf"{ATOM}|(?:HEADER|TITLE|COMPND|AUTHOR|REMARK|USER|SEQRES|HELIX|SHEET|CRYST1|MODEL|ROOT)\b"
)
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


def at_location(location: str, sites: Sequence[tuple[str, ...]]) -> list[int]:
    """The atoms of one conformer, from their label, chain, residue number, name and residue.

    A residue or atom without this location keeps its first. But a molecule that lies wholly in one
    other location is left out: it is the alternative to a molecule with another number.
    """
    if len(sites) > 2 * MAX_ATOMS:
        raise ValueError(TOO_MANY)
    labels: dict[object, dict[str, None]] = defaultdict(dict)  # of each part, in the file's order
    parts = []
    for label, chain, number, name, residue in sites:
        polymer = names.is_standard(residue) and not names.WATERS.fullmatch(residue)
        molecule = chain, polymer or number, None
        parts.append([molecule, (chain, number), (chain, number, name, residue)])
        for part in parts[-1]:
            labels[part][label] = None

    def belongs(label: str, molecule: object, residue: object, atom: object) -> bool:
        wanted = location if location in labels[residue] else next(filter(None, labels[residue]))
        if len(labels[atom]) > 1 and wanted not in labels[atom]:
            wanted = next(iter(labels[atom]))
        return label == location or (label == wanted and len(labels[molecule]) > 1)

    return [k for k, site in enumerate(sites) if not site[0] or belongs(site[0], *parts[k])]


def _parse(source: Source, rows: list[int], location: str) -> Listing:
    lines, listing = source.lines, Listing()
    _doubt_end(listing, source, rows)
    if location:
        sites = [((x := lines[i])[16:17].strip(), x[21:22], x[22:27], *_names(x)) for i in rows]
        rows = [rows[k] for k in at_location(location, sites)]
    entries = {(lines[i][76:78].strip(), *_names(lines[i])) for i in rows}
    trusted, total = _holds_elements(entries, listing), 0
    for i in rows:
        line = lines[i]
        if len(line.rstrip()) < 52 or (len(line) < 54 and i == len(lines) - 1):
            raise fault(i, "x y z must fill columns 31-54; is the file cut off?")
        position, (name, residue) = [line[30:38], line[38:46], line[46:54]], _names(line)
        if trusted and (element := line[76:78].strip()):
            names.add_labelled(listing, i, element, position)
            listing.residues.append(residue)
        else:
            names.add_named(listing, i, name, residue, position, "put its symbol in columns 77-78")
        if charge := FORMAL_CHARGE.fullmatch(line[78:80]):
            total += int(charge[2] + charge[1] if charge[1] else charge[0])
    listing.charge = total or None
    # The numbered remarks of a deposited entry are about the experiment.
    remarks = source.find(r"TITLE|COMPND|USER|REMARK(?! +\d\d+ )|(?![A-Z]{3})\S", 0, rows[0])
    listing.comments = [re.sub(r"^[A-Z]{4,6}\b", "", lines[i]) for i in remarks]
    if any(True for _ in source.find("TORSDOF", rows[-1])):
        listing.note("a PDBQT file usually lacks the hydrogens on carbon")
    if "H" not in listing.symbols and not any(map(names.is_amino_acid, set(listing.residues))):
        listing.table = _connections(source, listing)
    return listing


def _names(line: str) -> tuple[str, str]:
    return line[12:16].strip(), line[17:21].strip().upper()


def _holds_elements(entries: set[tuple[str, str, str]], listing: Listing) -> bool:
    """Whether columns 77-78 hold elements. Old files and docking programs put other text there."""
    texts, conflicts = {text for text, _, _ in entries if text}, set()
    for text, name, residue in entries:
        element, (near, far) = names.ELEMENTS.get(text.lower()), names.elements_of(name, residue)
        if text and not (element and text.isalpha()):
            return False
        spelt = name.upper().startswith(text.upper())
        if element and near and near == far != element and not spelt:
            conflicts.add((name, element))
        if element and near and names.is_standard(residue) and len(element) > len(near):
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
        line = source.lines[i]
        first, *others = (index.get(line[k : k + 5].strip(), -1) for k in range(6, 31, 5))
        pairs |= {(min(first, k), max(first, k)) for k in others if k != first}
    bonds = [(i, j, 1.0) for i, j in pairs if i >= 0]
    return BondTable(bonds) if bonds else None
