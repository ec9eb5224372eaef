"""Tinker's XYZ: a count and a title, then number, force-field name, x y z, type and bonds."""

import re
from collections.abc import Iterator
from functools import partial

from molecules.formats.listing import CELL_IGNORED, Frame, Listing, check_count, fault, whole
from molecules.formats.names import add_named
from molecules.formats.source import Source

BOX = r"(?:[-\d.]++[ \t]*+){6}"
SIGNATURE = rf"\A\s*+\d+\b.*\n\s*+(?:{BOX}\n\s*+)?\d+[ \t]+[a-z]\S*(?:[ \t]+[-+]?\d*\.\S+){{3}}"


def frames(source: Source) -> Iterator[Frame]:
    rows, at = list(source.filled()), 0
    while at < len(rows):
        head = rows[at]
        count = max(whole(head, source.lines[head].split()[0]), 0)
        boxed = at + 1 < len(rows) and bool(re.fullmatch(BOX, source.lines[rows[at + 1]].strip()))
        at += 1 + boxed + count
        yield partial(_parse, source, head, count, rows[at - count : at], boxed)


def _parse(source: Source, head: int, count: int, rows: list[int], boxed: bool) -> Listing:
    check_count(head, count, len(rows))
    listing = Listing(notes=[CELL_IGNORED] if boxed else [])
    listing.comments = source.lines[head].split(None, 1)[1:]
    typed = len(source.lines[rows[0]].split()) > 5 if rows else False
    for i in rows:
        fields = source.lines[i].split(None, 6)
        if len(fields) < 5 + typed:
            raise fault(i, "expected a number, a name, x y z and a type; is the file cut off?")
        add_named(listing, i, fields[1], "", fields[2:5], "write the element's symbol there")
    return listing
