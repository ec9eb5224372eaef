"""What the comment line of an XYZ file says: columns, unit, charge and spin."""

import re
from typing import NamedTuple

from molecules.formats.comments import heed_state
from molecules.formats.listing import CELL_IGNORED, UNITS, Listing, fault

STATE = re.compile(r"\s*+([+-]?\d)[\s,]++([1-9])\s*+")  # charge and multiplicity, and nothing else


class Columns(NamedTuple):
    element: int = 0
    x: int = 1
    charge: int | None = None  # of each atom
    declared: bool = False
    z: int | None = None  # the atomic number, instead of the symbol or beside it


def columns_in(line: int, comment: str) -> Columns:
    """The order of the columns, from extended XYZ's Properties=name:type:width:..."""
    match = re.search(
        r"""\bProperties\s*=\s*["']?((?:[^\s:]++:[SRIL]:\d{1,3}:?)+)""", comment, re.I
    )
    if not match:
        return Columns()
    starts, at = {}, 0
    for name, kind, width in re.findall(r"([^:]+):(\w):(\d+)", match[1].lower()):
        starts[f"{name}:{kind}:{width}"] = at
        at += int(width)

    def first(*patterns: str) -> int | None:
        return next((starts[key] for p in patterns for key in starts if re.fullmatch(p, key)), None)

    numbers = first(r"(z|numbers?|atomic_?numbers?):i:1")
    element = first(r"(species|elements?|symbols?):s:1")
    if element is None:
        element = first(r".*:s:1", r"species:i:1") if numbers is None else numbers
    x = first(r"pos(itions?)?:r:3", r"(pos|coord).*:r:3")
    if x is None:
        raise fault(line, "Properties= names no column pos:R:3 for x y z")
    if element is None:
        raise fault(
            line, "type numbers do not settle the element: add a column species:S:1 or Z:I:1"
        )
    charge = first(r"(formal_|initial_)?charges?:[ri]:1")
    return Columns(element, x, charge, True, numbers)


def heed_comment(listing: Listing, line: int, comment: str) -> None:
    """Set the unit, charge and spin of a listing that has its atoms."""
    finite = re.search(r'\bpbc\s*=\s*"?F\w*\W+F\w*\W+F', comment, re.IGNORECASE)
    if re.search(r"\bLattice\s*=", comment, re.IGNORECASE) and not finite:
        listing.note(CELL_IGNORED)

    keys = r"(?:(?:length|distance|pos|coord)[a-z]{0,7}[_ ])?(?<!energy )units?"
    match = re.search(rf"""(?<![\w-]){keys}\s*[=:]\s*["']?([\w.]+)""", comment, re.IGNORECASE)
    word = match[1].lower() if match else ""
    if word in UNITS and word not in ("au", "a.u."):  # those may be the unit of an energy
        listing.unit, listing.unit_stated = UNITS[word], True
    elif word in UNITS or re.search(r"(?<![/\w])(bohrs?|atomic units)\b", comment, re.IGNORECASE):
        listing.bohr_hinted = True

    comment = re.sub(r"(?i)\bProperties\s*=\s*\S+", "", comment)  # it may name a column "charge"
    try:
        heed_state(listing, comment)
    except ValueError as error:
        raise fault(line, str(error)) from None
    listing.comments.append(comment)
