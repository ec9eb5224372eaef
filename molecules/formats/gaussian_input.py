"""Gaussian's input: a route, a title, charge and multiplicity, and atoms."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

from molecules.formats import zmatrix
from molecules.formats.listing import (
    CELL_IGNORED,
    NUMBER,
    Frame,
    Listing,
    doubt_last_number,
    fault,
    number,
)
from molecules.formats.names import NUCLEAR_CHARGE, VIRTUAL_SITES_DROPPED, add_labelled, symbol_of
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

NUMBERS = r"[+-]?\d+[ \t,]++[+-]?\d+(?:[ \t,]++[+-]?\d+)*+"
STATE = rf"{NUMBERS}[ \t,]*+(?:!.*)?$"
REMARKED_STATE = rf"{NUMBERS}[ \t,]++[^-+.\d\s].*$"  # Gaussian ignores the rest of the line
SIGNATURE = (
    r"\A\s*+(?:[%!].*\n\s*+)*+#(?:.*\n){2,60}?"
    rf"[ \t]*+(?:{STATE}|\n[ \t]*+{REMARKED_STATE})"
)
DUMMY = re.compile(r"(?:x|bq)(?:\d*|-[^a-z]*)|-1|0", re.IGNORECASE)
PARAMETERS = re.compile(r"\([^()]*\)")
OTHER_SECTION = re.compile(r"\s*[A-Za-z]{1,2}\s+(0\s*$|\d+\s+\d)")  # basis "H 0", or "D 1 2 3 4"
ZNUC = r"[^!]*\bznuc"
VARIABLES = re.compile(r"\s*(variables|constants)\b", re.IGNORECASE)


def frames(source: Source) -> Iterator[Frame]:
    """One for each molecule specification: of jobs joined by --Link1--, or of a QST2 search."""
    for start, stop in source.sections("--link1--"):
        after = start
        for state in source.find(f"{STATE}|{REMARKED_STATE}", start, stop):
            first = next((i for i in source.filled(state + 1, stop) if _fields(source, i)), None)
            if state < after or first is None or not _begins_molecule(_fields(source, first)):
                continue
            plain = re.match(STATE, source.lines[state].strip())
            if not (plain or state > after and _opens_atoms(source, first, after == start)):
                continue
            rows = _atom_rows(source, first, stop)
            after = rows[-1]
            yield partial(_parse, source, start, stop, state, rows)


def _opens_atoms(source: Source, first: int, is_first_molecule: bool) -> bool:
    """After two numbers and a word, which may also be a title or a row of some later section."""
    label, *values = _fields(source, first)
    placed = sum("." in value for value in values) >= 3
    return _is_atom_label(label) and (placed or is_first_molecule)


def _fields(source: Source, i: int) -> list[str]:
    """Without comments, and without the (Fragment=1) or (Iso=2) after an element."""
    line = source.lines[i].partition("!")[0]
    if "(" in line:
        line = PARAMETERS.sub(" ", line)
    return line.replace(",", " ").replace("/", " ").replace("=", " ").split(None, 20)


def _begins_molecule(fields: list[str]) -> bool:
    """A title, a basis set or a list of bonds may also follow a line of whole numbers."""
    if not fields[0][0].isalpha():
        return len(fields) == 1 or (len(fields) in (4, 5) and all("." in f for f in fields[-3:]))
    return len(fields) > 3 or (len(fields) == 1 and _is_atom_label(fields[0]))


def _is_atom_label(label: str) -> bool:
    return bool(symbol_of(label) or DUMMY.fullmatch(label))


def _atom_rows(source: Source, first: int, stop: int) -> list[int]:
    """Up to the first blank line, unless what follows it is plainly one more atom."""
    rows = [first]
    internal = len(_fields(source, first)) == 1
    for before, i in pairwise(source.filled(first, stop)):
        if not (fields := _fields(source, i)):
            continue
        if VARIABLES.match(source.lines[i]) or len(rows) > MAX_ATOMS:
            break
        if i > before + 1:
            cartesian = len(fields) > 3 and all(re.search(r"\d?\.\d", f) for f in fields[-3:])
            another = len(fields) == 1 + 2 * min(len(rows), 3) if internal else cartesian
            another &= not (internal and "." in "".join(fields[1:2]))  # a variable: B1 0.96 F
            if not (another and fields[0][0].isalpha() and _is_atom_label(fields[0])):
                break
        rows.append(i)
    return rows


def _parse(source: Source, start: int, stop: int, state: int, rows: list[int]) -> Listing:
    listing, route = Listing(), _route(source, start, state)
    listing.state(state, *_fields(source, state)[:2])
    units = re.search(r"\bunits?\s*[=(\s]\s*\(?([\w, ]*\)|\w+)", route)
    words = re.findall(r"\w+", units[1]) if units else []
    if {"au", "bohr", "bohrs"} & set(words):
        listing.unit, listing.unit_stated = "bohr", True
    listing.unit_stated |= any(word.startswith("ang") for word in words)
    if re.search(r"(?<![\w=(,])charge\b", route):
        listing.note("the point charges of the keyword Charge are ignored")
    if re.search(r"\bmassage\b", route):
        raise ValueError("the keyword Massage may change the nuclear charges: remove it")
    source.refuse(ZNUC, NUCLEAR_CHARGE, rows[0], rows[-1] + 1)

    value = partial(_value, _variables(source, rows[-1] + 1, stop))
    placed = None
    if len(_fields(source, rows[0])) == 1:
        radians = any(word.startswith("rad") for word in words)
        placed = zmatrix.positions(_internal(source, rows, value), radians)
    for k, i in enumerate(rows):
        label, *values = _fields(source, i)
        position = placed[k] if placed else [value(i, word) for word in _cartesian(i, values)]
        if label.lower() == "tv":
            listing.note(CELL_IGNORED)
        elif DUMMY.fullmatch(label):
            listing.note(VIRTUAL_SITES_DROPPED)
        else:
            add_labelled(listing, i, label, position)
    doubt_last_number(listing, source)
    if rows[-1] >= len(source.lines) - 2:
        listing.note("no blank line closes the list of atoms, so the file may be cut off")
    return listing


def _variables(source: Source, start: int, stop: int) -> dict[str, str]:
    """The definitions that follow the atoms. They end where any other section begins."""
    defined: dict[str, str] = {}
    for i in source.filled(start, stop):
        fields = _fields(source, i)
        if not fields or VARIABLES.match(source.lines[i]):
            continue
        alien = not source.lines[i - 1].strip() and OTHER_SECTION.match(source.lines[i])
        if alien or not (fields[0][0].isalpha() and NUMBER.fullmatch("".join(fields[1:2]))):
            break
        if defined.setdefault(fields[0].lower(), fields[1]) != fields[1]:
            raise fault(i, f"the variable {fields[0][:30]!r} has two values: remove one")
    return defined


def _value(defined: dict[str, str], line: int, word: str) -> str:
    name = word.lstrip("+-")
    if not name[:1].isalpha():
        return word
    if name.lower() not in defined:
        raise fault(line, f"{word[:30]!r} is neither a number nor a variable that has a value")
    return repr(number(line, defined[name.lower()]) * (-1 if word[0] == "-" else 1))


def _internal(
    source: Source, rows: list[int], value: Callable[[int, str], str]
) -> Iterator[zmatrix.Row]:
    """A Z-matrix. Its rows refer to earlier atoms by number or by label."""
    labels: dict[str, int] = {}
    for k, i in enumerate(rows):
        label, *fields = _fields(source, i)
        if fields[6:7] in (["1"], ["-1"]):
            raise fault(i, "two bond angles in one row are not supported: give x y z")
        atoms = [int(f) - 1 if f.isdecimal() else labels.get(f.lower(), -1) for f in fields[:6:2]]
        values = [number(i, value(i, field)) for field in fields[1:6:2]]
        labels[label.lower()] = k
        yield i, list(zip(atoms, values, strict=False))


def _route(source: Source, start: int, stop: int) -> str:
    first = next(source.find("#", start, stop), stop)
    last = next(source.find("$", first, stop), stop)
    return " ".join(line.partition("!")[0] for line in source.lines[first:last][:100]).lower()


def _cartesian(line: int, values: list[str]) -> list[str]:
    """x, y and z. A code for freezing may come before them, and an ONIOM layer after."""
    coded = len(values) > 3 and values[3].upper() not in ("H", "M", "L")
    ends = len(values) == 4 or "".join(values[4:5]).upper() in ("H", "M", "L")
    if coded and ends and re.fullmatch(r"0|-\d+", values[0]):
        return values[1:4]
    if len(values) < 3 or (coded and (NUMBER.fullmatch(values[3]) or values[0].isdecimal())):
        raise fault(line, "expected an element and x y z; is the file cut off, or part Z-matrix?")
    return values[:3]
