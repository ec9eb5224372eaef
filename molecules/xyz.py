"""XYZ text as people really write it. What cannot be read with certainty is an error."""

import math
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from molecules.geometry import ATOMIC_NUMBERS, MAX_ATOMS, Geometry

COINCIDING = 0.1  # Å; the shortest real bond, in H2, is 0.74
CELL_IGNORED = "the file's periodic cell is ignored: its atoms are read as one finite molecule"

ELEMENTS = (
    {symbol.lower(): symbol for symbol in ATOMIC_NUMBERS}
    | {str(z): symbol for symbol, z in ATOMIC_NUMBERS.items()}
    | {"d": "H", "t": "H"}
)
# C, C12, C12a, C_1, C(3), Fe3+, or an atomic number such as 6 and 6.0.
LABEL = re.compile(r"([a-z]{1,2})(?:[\d_(:'*+-].*)?|0*(\d{1,3})(?:\.0*)?", re.IGNORECASE)
# Exponents as C (E), Fortran (D) and Mathematica (*^) write them.
NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[ed]|\*\^)([+-]?\d+))?", re.IGNORECASE)
COUNT = re.compile(r"\s*(\d{1,18})(?:[\s,;]+(?![-+.\d\s,;]).*)?")
EMPTY = re.compile(r"[\s,;]*(#.*)?")


class Atom(NamedTuple):
    line: int
    symbol: str
    position: list[float]
    fields: list[str]


def parse_xyz(text: str) -> Geometry:
    """The one frame in `text`, with or without the two header lines."""
    lines = list(enumerate(text.split("\n"), start=1))
    content = [(n, line) for n, line in lines if not EMPTY.fullmatch(line)]
    if not content:
        raise ValueError("there are no atoms in it")
    first, head = content[0]
    if match := COUNT.fullmatch(head):
        atoms = _counted_atoms(first, int(match[1]), lines, content[1:])
    else:
        atoms = [_atom(*line) for line in content]
    if len(atoms) > MAX_ATOMS:
        raise ValueError(f"{len(atoms):,} atoms are more than the limit of {MAX_ATOMS:,}")
    _check_columns(atoms)
    geometry = Geometry([atom.symbol for atom in atoms], [atom.position for atom in atoms])
    check_distinct(geometry, "the atoms on lines", [atom.line for atom in atoms])
    return geometry


def _counted_atoms(
    first: int, count: int, lines: list[tuple[int, str]], content: list[tuple[int, str]]
) -> list[Atom]:
    """The atoms that follow a count on line `first` and its comment line."""
    comment = lines[first][1] if first < len(lines) else ""
    _check_comment(first + 1, comment)
    atoms: list[Atom] = []
    for number, line in content:
        if number == first + 1:
            continue
        if COUNT.fullmatch(line) and len(atoms) + _is_atom(comment) >= count:
            raise ValueError(f"line {number}: a second frame begins; save one frame by itself")
        atoms.append(_atom(number, line))
    if len(atoms) == count - 1 and _is_atom(comment):  # the comment line was left out
        atoms.insert(0, _atom(first + 1, comment))
    if len(atoms) != count:
        where = f" (lines {atoms[0].line} to {atoms[-1].line})" if atoms else ""
        raise ValueError(
            f"line {first}: the count is {count}, but {len(atoms)} atoms follow{where}"
        )
    return atoms


def _atom(number: int, line: str) -> Atom:
    fields = _fields(line)
    if len(fields) < 4:
        raise ValueError(f"line {number}: expected an element and x y z, not {line.strip()[:60]!r}")
    label = LABEL.fullmatch(fields[0])
    symbol = label and ELEMENTS.get((label[1] or label[2]).lower())
    if not symbol:
        raise ValueError(f"line {number}: {fields[0][:30]!r} is not an element")
    position = []
    for field in fields[1:4]:
        match = NUMBER.fullmatch(field)
        value = float(f"{match[1]}e{match[2] or 0}") if match else math.nan
        if not math.isfinite(value):
            raise ValueError(f"line {number}: {field[:30]!r} is not a finite coordinate")
        position.append(value)
    return Atom(number, symbol, position, fields)


def _is_atom(line: str) -> bool:
    try:
        _atom(0, line)
    except ValueError:
        return False
    return True


def _fields(line: str) -> list[str]:
    """A line's columns. A comma is a decimal point wherever something else separates them."""
    line = line.replace("\N{MINUS SIGN}", "-").replace('"', "").strip()
    fields = re.split(r"\s*;\s*|\s+", line)  # an empty cell stays, and is refused
    if len(fields) < 4 or "," in fields[0] or any(f != f.strip(",") for f in fields[:4]):
        return re.split(r"\s*,\s*|\s+", line)
    return [field.replace(",", ".") for field in fields]


def _check_comment(number: int, comment: str) -> None:
    """Heed what extended XYZ, or a person, says about the atom lines."""
    columns = re.search(r'\bProperties\s*=\s*"?(\w+:[SRIL]:\d[\w:]*)', comment, re.IGNORECASE)
    if columns and not re.match(r"\w+:[SI]:1:pos\w*:R:3", columns[1], re.IGNORECASE):
        raise ValueError(f"line {number}: the columns must begin with the element and x y z")
    finite = re.search(r'\bpbc\s*=\s*"?F\w*\W+F\w*\W+F', comment, re.IGNORECASE)
    if re.search(r"\bLattice\s*=", comment, re.IGNORECASE) and not finite:
        warnings.warn(CELL_IGNORED, stacklevel=6)
    if re.search(r"(?<![/\w])bohrs?\b", comment, re.IGNORECASE):
        warnings.warn("the comment mentions bohr, but XYZ is read as ångström", stacklevel=6)


def _check_columns(atoms: list[Atom]) -> None:
    """Refuse tables whose second column is the nuclear charge, which would be taken for x."""
    if not atoms or any(len(atom.fields) < 5 for atom in atoms):
        return
    charges = all(atom.position[0] == ATOMIC_NUMBERS[atom.symbol] for atom in atoms)
    numbered = len(atoms) > 1 and all(
        atom.fields[0] == str(i) and atom.fields[1] in ELEMENTS for i, atom in enumerate(atoms, 1)
    )
    if charges or numbered:
        raise ValueError(
            f"line {atoms[0].line}: the second column looks like the atomic number, not x; "
            "the columns must begin with the element and x y z"
        )


def check_distinct(geometry: Geometry, noun: str, numbers: Sequence[int]) -> None:
    """Refuse atoms on top of each other, naming them by their `numbers`."""
    points = geometry.coordinates
    distances, nearest = KDTree(points).query(points, k=2, distance_upper_bound=COINCIDING)
    for i in np.flatnonzero(distances[:, 1] < COINCIDING)[:1]:
        j = next(j for j in nearest[i] if j != i)
        raise ValueError(
            f"{noun} {numbers[i]} and {numbers[j]} coincide ({distances[i, 1]:.3f} Å apart)"
        )
