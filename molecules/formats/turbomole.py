"""Turbomole's coord, with the additions that xtb and others understand."""

import re
from collections.abc import Iterator
from functools import partial

from molecules.formats.listing import CELL_IGNORED, UNITS, Frame, Listing, fault
from molecules.formats.names import NUCLEAR_CHARGE, add_labelled
from molecules.formats.source import Source

SIGNATURE = r"^[ \t]*+\$coord\b"


def frames(source: Source) -> Iterator[Frame]:
    for head in source.find(r"\$coord\b"):
        yield partial(_parse, source, head)


def _parse(source: Source, head: int) -> Listing:
    lines, listing = source.lines, Listing(unit="bohr")
    for word in lines[head].lower().partition("#")[0].split()[1:]:
        if word in UNITS:
            listing.unit, listing.unit_stated = UNITS[word], True
        elif word.startswith("frac"):
            raise fault(head, "fractional coordinates describe a crystal: give Cartesian ones")
        elif word.startswith("file"):
            raise fault(head, "its atoms are in another file: read that one")
    stop = next(source.find(r"\$", head + 1), None)
    if stop is None:
        listing.doubts.append("it is cut off: the line $end is missing")
    for i in source.filled(head + 1, stop):
        if fields := lines[i].partition("#")[0].split(None, 4):
            if len(fields) < 4:
                raise fault(i, "expected x y z and an element; is the file cut off?")
            add_labelled(listing, i, fields[3], fields[:3])
    for i in source.find(r"\$atoms\b"):
        source.refuse(r".*charge\s*=", NUCLEAR_CHARGE, i, next(source.find(r"\$", i + 1), None))
    for i in source.find(r"\$(?:eht|chrg|spin|periodic\s+[1-3])"):
        line = lines[i].lower()
        if "periodic" in line:
            listing.note(CELL_IGNORED)
        if charge := re.search(r"(?:charge\s*=|\$chrg)\s*([+-]?\d{1,9})", line):
            listing.charge = int(charge[1])
        if unpaired := re.search(r"(?:unpaired\s*=|\$spin)\s*(\d{1,9})", line):
            listing.spin = int(unpaired[1])
    listing.comments = lines[: next(source.find(r"\$"))] + [lines[i] for i in source.find("#")]
    for i in source.find(r"\$(?:title|set)\b"):
        listing.comments += lines[i : next(source.find(r"\$", i + 1), None)]
    if listing.charge is None and any(source.find(r"\$(?:closed|alpha|open) shells")):
        listing.note("its occupied shells are not read: give the charge and the spin")
    return listing
