"""XYZ as people really write it, with the extended and QM9 dialects."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from molecules.elements import ATOMIC_NUMBERS
from molecules.formats.listing import (
    CELL_IGNORED,
    NUMBER,
    Frame,
    Listing,
    check_count,
    doubt_last_number,
    fault,
    number,
)
from molecules.formats.names import ELEMENTS, add_labelled, symbol_of
from molecules.formats.source import Source
from molecules.formats.xyz_comment import STATE, Columns, columns_in, heed_comment
from molecules.geometry import MAX_ATOMS

COUNT = re.compile(r'\s*+"?(\d{1,18})"?(?:[\s,;"]++(?:[^-+.\d].*)?)?')
EMPTY = re.compile(r'[\s,;"]*+(#.*|```\w*\s*)?')
PUNCTUATED = re.compile(r'[,;":]')


def looks_like_xyz(head: str) -> bool:
    lines = list(islice((x for x in head.split("\n") if not EMPTY.fullmatch(x)), 3))
    if lines and (COUNT.fullmatch(lines[0]) or STATE.fullmatch(lines[0])):
        return any(_is_atom(line) or "properties=" in line.lower() for line in lines[1:])
    return any(map(_is_atom, lines[:1]))


def frames(source: Source, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
    """Each frame, with or without the two header lines."""
    lines = source.lines
    content = [i for i in source.filled(start, stop) if not EMPTY.fullmatch(lines[i])]
    if content and not COUNT.fullmatch(lines[content[0]]):
        stated = bool(STATE.fullmatch(lines[content[0]]))
        yield partial(_parse, source, content[0] if stated else None, content[stated:], start)
        return
    at = 0
    while at < len(content):
        head, first = content[at], at + 1
        count = _count(lines[head]) or 0
        comment: int | None = head + 1
        if first < len(content) and content[first] == comment:
            last = first + count  # of the atoms, unless the comment line was left out
            ends = last == len(content) or (last < len(content) and _is_count(lines[content[last]]))
            if ends and _is_atom(lines[head + 1]):
                comment = None
            else:
                first += 1
        elif first + count < len(content) and not _has_position(lines[content[first]]):
            comment, first = content[first], first + 1  # a blank line came before the comment
        at = first + count
        while at < len(content) and not _is_count(lines[content[at]]):
            at += 1
        yield partial(_counted, source, head, comment, content, first, at)


def _count(line: str) -> int | None:
    match = COUNT.fullmatch(line)
    return int(match[1]) if match else None


def _is_count(line: str) -> bool:
    """Not so the line of an atom that begins with its serial number."""
    if not COUNT.fullmatch(line):
        return False
    position = line.split(None, 5)[2:5]
    return len(position) < 3 or not all(map(NUMBER.fullmatch, position))


def _counted(
    source: Source, head: int, comment: int | None, content: list[int], first: int, stop: int
) -> Listing:
    """The frame whose count is on line `head`. Other data may follow its atoms."""
    lines, count = source.lines, _count(source.lines[head]) or 0
    if count > MAX_ATOMS:
        raise fault(head, f"{count:,} atoms are more than the limit of {MAX_ATOMS:,}")
    rows, rest = content[first:stop][:count], content[first + count : stop]
    check_count(
        head, count, next((k for k, i in enumerate(rows) if _is_count(lines[i])), len(rows))
    )
    listing = _parse(source, comment if comment != len(lines) else None, rows, head)
    if len(rest) == 3 and lines[rest[2]].strip().lower().startswith("inchi"):
        return listing  # QM9: frequencies, SMILES and InChI
    width = len(_fields(lines[rows[-1]])) if rows else 0
    for k, i in enumerate(rest):
        words = _fields(lines[i])
        if words[0].lower().startswith(("vec", "offset")):
            listing.note(CELL_IGNORED)
        elif _is_atom(lines[i]) or len(words) == width > 3 and NUMBER.fullmatch(words[-1]):
            check_count(head, count, count + len(rest) - k)
    if rest:
        listing.note(f"the text from line {rest[0] + 1} on, after the atoms, is ignored")
    return listing


def _parse(source: Source, comment: int | None, rows: Sequence[int], start: int) -> Listing:
    listing, lines = Listing(), source.lines
    while start and EMPTY.fullmatch(lines[start - 1]):
        start -= 1
    listing.comments = [lines[i] for i in range(start, rows[0] if rows else 0) if i != comment]
    columns = Columns() if comment is None else columns_in(comment, lines[comment])
    labels, total = set(), 0.0
    needed = 1 + max(columns.element, columns.x + 2, columns.charge or 0, columns.z or 0)
    for i in rows:
        fields = _fields(lines[i])
        if len(fields) < needed:
            raise fault(i, f"expected an element and x y z, not {lines[i].strip()[:60]!r}")
        add_labelled(listing, i, fields[columns.element], fields[columns.x : columns.x + 3])
        if columns.z is not None and symbol_of(fields[columns.z]) != listing.symbols[-1]:
            raise fault(i, "the species and the atomic number disagree: correct one of them")
        labels.add(fields[columns.element])
        if columns.charge is not None:
            total += number(i, fields[columns.charge], "charge")
    if round(total) and abs(total - round(total)) < 0.02:
        listing.charge = round(total)
    if comment is not None:
        heed_comment(listing, comment, lines[comment])
    if rows and columns.x == 1 and not columns.declared:
        _check_second_column(listing, lines)
    if rows and columns.z is None and all(label[0].isdigit() for label in labels):
        _doubt_type_numbers(listing, "" if comment is None else lines[comment])
    doubt_last_number(listing, source)
    return listing


def _has_position(line: str) -> bool:
    fields = _fields(line)
    return len(fields) > 3 and all(map(NUMBER.fullmatch, fields[1:4]))


def _is_atom(line: str) -> bool:
    return _has_position(line) and bool(symbol_of(_fields(line)[0]))


def _fields(line: str) -> list[str]:
    """A line's columns. A comma is a decimal point wherever something else separates them."""
    if not PUNCTUATED.search(line):
        return line.split(None, 1000)
    line = re.sub(r"^(\w+)\s+:", r"\1:", line.replace('"', "").strip())  # ORCA's ghost, "O :"
    fields = re.split(r"\s*;\s*|\s+", line, maxsplit=1000)  # an empty cell stays, and is refused
    if len(fields) < 4 or "," in fields[0] or any(f != f.strip(",") for f in fields[:4]):
        return re.split(r"\s*,\s*|\s+", line, maxsplit=1000)
    return [field.replace(",", ".") for field in fields]


def _check_second_column(listing: Listing, lines: list[str]) -> None:
    """Refuse tables whose second column is the nuclear charge or a type, which is not x."""
    charges, numbered = True, len(listing.lines) > 1
    for k, (i, symbol) in enumerate(zip(listing.lines, listing.symbols, strict=True)):
        fields = _fields(lines[i])
        charges &= listing.positions[3 * k] == ATOMIC_NUMBERS.get(symbol)
        numbered &= fields[0] == str(k + 1) and fields[1] in ELEMENTS
        if len(fields) < 5 or not (charges or numbered):
            return
    raise fault(
        listing.lines[0],
        "the second column looks like the atomic number, not x; "
        "the columns must begin with the element and x y z",
    )


def _doubt_type_numbers(listing: Listing, comment: str) -> None:
    """Types count 1, 2, 3 without a gap, and hardly a molecule consists of H, He and Li."""
    numbers = {ATOMIC_NUMBERS.get(symbol, 0) for symbol in listing.symbols}
    simulated = re.search(r"timestep|lammps|ovito|lattice\s*=", comment, re.IGNORECASE)
    gapless = numbers == set(range(1, len(numbers) + 1))
    if (gapless and len(numbers) > 1 and len(listing.symbols) > 2) or (
        simulated and (gapless or "atoms. timestep" in comment.lower())
    ):
        listing.doubts.append(
            f"line {listing.lines[0] + 1}: the atoms have type numbers, which do not settle the "
            "element: write element symbols in their place (in LAMMPS, dump_modify element)"
        )
