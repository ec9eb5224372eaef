"""MDL molfiles and SDF, in V2000 and V3000."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from molecules.formats.listing import BondTable, Frame, Listing, check_count, fault, whole
from molecules.formats.names import ELEMENTS
from molecules.formats.source import Source

SIGNATURE = r"^[ \d]{6}.{0,40}V[23]000[ \t]*$|^M  END"
DATA_ON_STATE = r">[^<]*<(?:[\w.]*[_. ])?(charge|multiplicity|spin|uhf)>"
ORDERS = {1: 1.0, 2: 2.0, 3: 3.0, 4: 1.5, 9: 0.0, 10: 0.0}  # 9 is dative, 10 a hydrogen bond
CHARGE_CODES = {1: 3, 2: 2, 3: 1, 5: -1, 6: -2, 7: -3}
DOUBLET_CODE = 4
# RAD's singlet, doublet and triplet: the electrons withheld from bonds, and those unpaired.
RADICALS = {0: (0, 0), 1: (2, 0), 2: (1, 1), 3: (2, 2)}


def frames(source: Source) -> Iterator[Frame]:
    for start, stop in source.sections(r"\$\$\$\$"):
        if next(source.filled(start, stop), None) is not None:
            yield partial(_parse, source, start, stop)


def _parse(source: Source, start: int, stop: int) -> Listing:
    lines = source.lines
    tagged = next(source.find(r"\d[\d\s]*+V[23]000", start, stop), None)
    head = start + 3 if tagged is None else tagged
    if head >= stop or not re.match(r"\s*\d", lines[head]):
        raise fault(min(head, stop - 1), "expected the counts of atoms and bonds")
    end = next(source.find(r"M\s+END", head, stop), None)
    flagged = any(
        re.search(r"(?:\d{10}|\s)2D\b", x, re.I) for x in lines[start:head] if x[:1] < "!"
    )
    flagged |= head >= 2 and lines[head - 2][20:22].upper() == "2D"
    table = BondTable(exact=True, flagged_2d=flagged)
    listing = Listing(table=table)
    read = _v3000 if "V3000" in lines[head].upper() else _v2000
    radicals = read(source, head, stop if end is None else end, listing, table)
    if end is None and tagged is not None and stop == len(lines):
        listing.doubts.append("it is cut off: the line 'M  END' is missing")
    if end is not None and (second := next(source.find(r"M\s+END", end + 1, stop), None)):
        raise fault(second, "a second molecule ends here: put a line $$$$ between the two")
    for atom, code in radicals.items():
        table.unpaired[atom], unpaired = RADICALS.get(code, (0, 0))
        listing.spin = (listing.spin or 0) + unpaired
    listing.charge = sum(table.charges.values()) or None
    listing.comments = lines[start:head]
    for i in source.find(DATA_ON_STATE, head, stop - 1):
        name = re.findall(DATA_ON_STATE, lines[i], re.IGNORECASE)[0]
        listing.comments.append(f"{name} = {lines[i + 1]}")
    return listing


def _add(listing: Listing, line: int, name: str, position: list[str]) -> None:
    if not name.isalpha() or name.lower() not in ELEMENTS:
        raise fault(line, f"{name[:30]!r} is not an element: write out every group and query atom")
    listing.add(line, ELEMENTS[name.lower()], position)


def _v2000(
    source: Source, head: int, stop: int, listing: Listing, table: BondTable
) -> dict[int, int]:
    """Fills the listing and its table, and returns the RAD code of each radical."""
    lines, radicals = source.lines, {}
    atoms, bonds = _integers(head, lines[head], 2)
    rows = list(islice(source.filled(head + 1, stop), max(atoms, 0) + max(bonds, 0)))
    check_count(head, atoms, sum(lines[i].count(".") > 1 for i in rows))
    check_count(head, bonds, sum(lines[i].lstrip()[0].isdigit() for i in rows[atoms:]), "bonds")
    for k, i in enumerate(rows[:atoms]):
        line = lines[i]
        fixed = line[5:26:10] == "..."  # large coordinates leave no space between them
        fields = (
            [line[:10], line[10:20], line[20:30], *line[30:].split()] if fixed else line.split()
        )
        _add(listing, i, "".join(fields[3:4]), fields[:3])
        code, valence = (whole(i, "".join(fields[c : c + 1]) or "0") for c in (5, 9))
        if code == DOUBLET_CODE:
            radicals[k] = 2
        table.charges[k] = CHARGE_CODES.get(code, 0)
        if valence:
            table.valences[k] = valence % 15  # 15 stands for none
    index = {k + 1: k for k in range(atoms)}
    for i in rows[atoms:]:
        _bond(table, index, i, *_integers(i, lines[i], 3))

    properties = list(source.find(r"M\s+(CHG|RAD)", head, stop))
    if properties:  # they supersede the atom lines
        table.charges, radicals = {}, {}
    for i in properties:
        _, kind, *words = lines[i].split()
        values = [whole(i, word) for word in words]
        if not values or len(values) != 1 + 2 * values[0] or set(values[1::2]) - index.keys():
            raise fault(i, "expected a count and that many pairs of an atom and a value")
        found = {index[a]: value for a, value in zip(values[1::2], values[2::2], strict=True)}
        (table.charges if kind.upper() == "CHG" else radicals).update(found)
    for i in source.find(r"A\s+\d+\s*$", head, stop):
        listing.doubts.append(f"line {i + 1}: an alias stands for a group: write out its atoms")
    return radicals


def _integers(line: int, text: str, count: int) -> list[int]:
    """The first fields, each three columns wide, or else separated by white space."""
    fields = [text[k : k + 3] for k in range(0, 3 * count, 3)]
    if not all(re.fullmatch(r"  \d| \d\d|\d\d\d", field) for field in fields):
        fields = (text.split() + [""] * count)[:count]
    return [whole(line, field) for field in fields]


def _bond(table: BondTable, index: dict[int, int], line: int, a: int, b: int, kind: int) -> None:
    if a not in index or b not in index:
        raise fault(line, "the bond names an atom that is not listed")
    table.bonds.append((index[a], index[b], ORDERS.get(kind, 1.0)))


def _v3000(
    source: Source, head: int, stop: int, listing: Listing, table: BondTable
) -> dict[int, int]:
    """As `_v2000`."""
    block, counts, radicals, index = "", None, {}, {}
    for i, fields in _statements(source, head, stop):
        if fields[0] in ("BEGIN", "END"):
            block = fields[-1] if fields[0] == "BEGIN" else ""
        elif fields[0] == "COUNTS" and len(fields) > 2 and not counts:
            counts = i, whole(i, fields[1]), whole(i, fields[2])
        elif block == "ATOM":
            k = index[whole(i, fields[0])] = len(listing.symbols)
            _add(listing, i, "".join(fields[1:2]), fields[2:5])
            for key, _, value in (field.partition("=") for field in fields[6:]):
                if key == "CHG":
                    table.charges[k] = whole(i, value)
                elif key == "RAD":
                    radicals[k] = whole(i, value)
                elif key == "VAL" and whole(i, value):
                    table.valences[k] = max(int(value), 0)  # -1 stands for none
        elif block == "BOND":
            kind, a, b = (whole(i, field) for field in [*fields, "", "", ""][1:4])
            _bond(table, index, i, a, b, kind)
            if counts and len(table.bonds) > min(counts[2], 2 * len(index) + 1000):
                raise fault(i, "there are more bonds than counted, or than the atoms can have")
    if not counts:
        raise fault(head, "no line COUNTS follows; is the file cut off?")
    check_count(counts[0], counts[1], len(listing.symbols))
    check_count(counts[0], counts[2], len(table.bonds), "bonds")
    return radicals


def _statements(source: Source, start: int, stop: int) -> Iterator[tuple[int, list[str]]]:
    """The fields of each "M  V30" line. A final hyphen continues it on the next."""
    pending: list[str] = []
    for i in source.find(r"M\s+V30\s", start, stop):
        text = source.lines[i].upper().partition("V30")[2][1:].rstrip()
        pending.append(text.removesuffix("-"))
        if not text.endswith("-"):
            if fields := "".join(pending).split(None, 100):
                yield i, fields
            pending = []
