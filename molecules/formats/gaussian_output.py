"""What Gaussian writes: its log, and the formatted checkpoint."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from molecules.elements import GHOST
from molecules.formats import names
from molecules.formats.gaussian_input import ZNUC
from molecules.formats.listing import Frame, Listing, check_count, fault, number, whole
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

LOG_SIGNATURE = r"Entering Gaussian System|^[ \t]*+(?:Input|Standard|Z-Matrix) orientation:"
FCHK_SIGNATURE = r"^Atomic numbers[ \t]+I[ \t]+N="
STATE = r"Charge\s*=\s*(-?\d+)\s+Multiplicity\s*=\s*(-?\d+)"
GHOST_TYPE = "1000"  # in the column "Atomic Type"
SPINS = ("alpha", "beta")


def log_frames(source: Source) -> Iterator[Frame]:
    """One for each geometry, in the orientation that is printed first."""
    lines, state, stated = source.lines, None, -2
    seen: list[object] = []  # the present geometry, in each orientation
    turned = True
    for i in source.find(rf"{STATE}|(?:Input|Standard|Z-Matrix) orientation:"):
        if "=" in lines[i]:
            part = re.search(r"fragment|model system", lines[i], re.IGNORECASE)
            state, stated = state if part or i == stated + 1 else i, i
            continue
        rules = list(islice(source.find("-----", i), 3))
        rows = range(rules[1] + 1, rules[2]) if len(rules) == 3 else None
        content = rows and lines[rows.start : rows.stop], state and lines[state].split()[:6]
        standard = "standard" in lines[i].lower()
        if content not in seen and (turned or not standard):
            seen = []
            yield partial(_table, source, i, rows, state)
        if rows is None:
            return
        seen, turned = [*seen[-3:], content], standard


def _table(source: Source, head: int, rows: range | None, state: int | None) -> Listing:
    if rows is None:
        raise fault(head, "the file is cut off inside this table of atoms")
    listing = Listing(unit_stated=True)
    if state is not None and (match := re.search(STATE, source.lines[state], re.IGNORECASE)):
        listing.state(state, match[1], match[2].lstrip("-"))
    for i in source.filled(rows.start, rows.stop):
        fields = source.lines[i].split()
        if len(fields) not in (5, 6):
            raise fault(i, "expected a number, an atomic number, a type and x y z")
        z = whole(i, fields[1])
        names.add_numbered(listing, i, z, 0 if fields[2] == GHOST_TYPE else z, fields[-3:])
    if state is not None:
        _heed_ghost_labels(listing, source, state)
    listing.heed_end(source, "normal termination")
    return listing


def _heed_ghost_labels(listing: Listing, source: Source, state: int) -> None:
    """The input is echoed after the charge, with its labels such as O-Bq."""
    first = next(source.find(rf"(?!{STATE})", state), state)
    stop = next(source.find(r"$|Variables|Constants", first), first)
    source.refuse(ZNUC, names.NUCLEAR_CHARGE, first, stop)
    labels = (line.split()[0] for line in source.lines[first:stop][:MAX_ATOMS])
    symbols = [symbol for label in labels if (symbol := names.symbol_of(label))]
    elements = [[s.removeprefix(GHOST) for s in each] for each in (symbols, listing.symbols)]
    if elements[0] == elements[1]:
        listing.symbols = [max(two, key=len) for two in zip(symbols, listing.symbols, strict=True)]


def fchk_frames(source: Source) -> Iterator[Frame]:
    yield partial(_checkpoint, source)


def _checkpoint(source: Source) -> Listing:
    listing = Listing(unit="bohr", unit_stated=True)
    line, numbers = _entry(source, "Atomic numbers")
    charges = [number(line, text, "charge") for text in _entry(source, "Nuclear charges")[1]]
    start, coordinates = _entry(source, "Current cartesian coordinates")
    check_count(start, 3 * len(numbers), len(coordinates), "coordinates")
    check_count(line, len(numbers), len(charges), "nuclear charges")
    for k, (z, charge) in enumerate(zip(numbers, charges, strict=True)):
        names.add_numbered(listing, start, whole(line, z), charge, coordinates[3 * k : 3 * k + 3])
    listing.lines = []
    if next(source.find(r"Multiplicity\s+I"), None) is not None:
        line, (multiplicity,) = _entry(source, "Multiplicity")
        listing.state(line, _entry(source, "Charge")[1][0], multiplicity)
    else:  # as Q-Chem writes it
        alpha, beta = (whole(line, _entry(source, f"Number of {s} electrons")[1][0]) for s in SPINS)
        listing.charge, listing.spin = round(sum(charges)) - alpha - beta, abs(alpha - beta)
    return listing


def _entry(source: Source, name: str) -> tuple[int, list[str]]:
    """The line and the values of one entry."""
    head = next(source.find(rf"{name}\s+[IR]\s+\S"), None)
    if head is None:
        raise ValueError(f"the entry {name!r} is missing; is the file cut off?")
    if "=" not in source.lines[head]:
        return head, source.lines[head].split()[-1:]
    count = whole(head, source.lines[head].partition("=")[2])
    cut = not re.search(r"E[+-]\d\d\s*$", source.lines[-1][-30:], re.IGNORECASE)
    stop = next(source.find("[a-z]", head + 1), len(source.lines) - cut)
    words = (word for i in range(head + 1, stop) for word in source.lines[i].split())
    values = list(islice(words, min(max(count, 0), 3 * MAX_ATOMS) + 1))
    check_count(head, count, len(values), "values")
    return head, values
