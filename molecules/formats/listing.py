"""What a reader returns: the atoms as a file lists them, with all that it says about them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyscf.data.nist import BOHR

from molecules.elements import ATOMIC_NUMBERS
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

IN_ANGSTROM = {"angstrom": 1.0, "bohr": BOHR, "nm": 10.0}
UNITS = {
    **dict.fromkeys(["angstrom", "angstroms", "ångström", "angstroem", "angs", "ang"], "angstrom"),
    **dict.fromkeys(["å", "a"], "angstrom"),
    **dict.fromkeys(["bohr", "bohrs", "au", "a.u."], "bohr"),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], "nm"),
}
CELL_IGNORED = "the file's periodic cell is ignored: its atoms are read as one finite molecule"
TOO_MANY = f"it has more than the limit of {MAX_ATOMS:,} atoms"
CONVERT = "convert it to XYZ (obabel), check its atoms, and put charge= and multiplicity= on line 2"
UNFINISHED = "the calculation did not end normally, so this may not be its final geometry"
# Exponents as C (E), Fortran (D) and Mathematica (*^) write them.
NUMBER = re.compile(r"([+-]?(?:\d++(?:[.,]\d*+)?|\.\d++))(?:(?:[ed]|\*\^)([+-]?\d+))?", re.I)


class Ambiguous(NamedTuple):
    """An atom name such as CA, whose element depends on the distance to the nearest atom."""

    atom: int
    name: str
    if_near: str | None  # None: refuse
    if_far: str | None


@dataclass
class BondTable:
    """Bonds by the index of their atoms, and what else decides an atom's valence."""

    bonds: list[tuple[int, int, float]] = field(default_factory=list)  # with the order
    exact: bool = False  # whether the format fixes the orders and formal charges
    flagged_2d: bool = False
    charges: dict[int, int] = field(default_factory=dict)
    valences: dict[int, int] = field(default_factory=dict)  # where the file states one
    unpaired: dict[int, int] = field(default_factory=dict)  # electrons withheld from bonds


@dataclass
class Listing:
    """One geometry, before any check."""

    unit: str = "angstrom"
    unit_stated: bool = False
    bohr_hinted: bool = False
    charge: int | None = None  # None, like the spin, if the file does not state it
    spin: int | None = None
    symbols: list[str] = field(default_factory=list)
    positions: list[float] = field(default_factory=list)  # x, y and z of each atom in turn
    lines: list[int] = field(default_factory=list)  # empty if the reader cannot tell
    residues: list[str] = field(default_factory=list)  # empty if the format has none
    ambiguous: list[Ambiguous] = field(default_factory=list)
    table: BondTable | None = None
    doubts: list[str] = field(default_factory=list)  # reasons to refuse, which `as_is` waives
    notes: list[str] = field(default_factory=list)  # warnings
    comments: list[str] = field(default_factory=list)  # free text, which may tell of a charge

    def add(self, line: int, symbol: str, position: Sequence[str]) -> None:
        if len(position) != 3:
            raise fault(line, "an atom needs x, y and z; is the file cut off?")
        self.positions += [number(line, text) for text in position]
        self.symbols.append(symbol)
        self.lines.append(line)
        if len(self.symbols) > MAX_ATOMS:
            raise ValueError(TOO_MANY)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def state(self, line: int, charge: str, multiplicity: str) -> None:
        self.charge, self.spin = whole(line, charge), whole(line, multiplicity) - 1
        if self.spin < 0:
            raise fault(line, f"the multiplicity must be at least 1, not {multiplicity}")

    def heed_end(self, source: Source, closing: str) -> None:
        """For a program's output, which says `closing` if it ends normally."""
        if self.charge is None:
            self.note("it states no charge and multiplicity, so it is read as a neutral singlet")
        if closing not in source.text[-2000:].lower():
            self.note(UNFINISHED)

    @property
    def electrons(self) -> int:
        return sum(ATOMIC_NUMBERS.get(symbol, 0) for symbol in self.symbols) - (self.charge or 0)


Frame = Callable[[], Listing]  # parsed only when it is chosen, so a long trajectory costs little


def fault(line: int, cause: str) -> ValueError:
    return ValueError(f"line {line + 1}: {cause}")


def missing_extra(package: str) -> ValueError:
    return ValueError(
        f'it needs the formats extra: pip install {package}, or pip install ".[formats]" in a '
        "clone of gvfmm"
    )


def number(line: int, text: str, noun: str = "coordinate") -> float:
    try:
        value = float(text)
    except ValueError:
        match = NUMBER.fullmatch(text.strip())
        value = float(f"{match[1].replace(',', '.')}e{match[2] or 0}") if match else math.nan
    if not math.isfinite(value) or "_" in text:
        raise fault(line, f"{text.strip()[:30]!r} is not a finite {noun}")
    return value


def whole(line: int, text: str) -> int:
    if not re.fullmatch(r"\s*[+-]?\d{1,18}\s*", text):
        raise fault(line, f"expected a whole number, not {text.strip()[:30]!r}")
    return int(text)


def check_count(line: int, count: int, found: int, noun: str = "atoms") -> None:
    if found != count:
        remedy = "the file is cut off, or the count is wrong" if found < count else "correct it"
        raise fault(line, f"the count is {count}, but {found} {noun} follow: {remedy}")


def doubt_last_number(listing: Listing, source: Source) -> None:
    """For a format with no closing line: notice a file that stops inside its last coordinate."""
    if len(listing.lines) < 3 or listing.lines[-1] != len(source.lines) - 1:
        return
    rows = [source.lines[i].split() for i in listing.lines[-3:]]
    *others, last = (len(word.partition(".")[2]) for row in rows for word in row[-3:])
    if len(set(map(len, rows))) == 1 and len(set(others)) == 1 and last < others[0] > 2:
        listing.doubts.append(
            f"line {len(source.lines)}: the file seems cut off inside the number {rows[-1][-1]!r}; "
            "if it is whole, end the line"
        )
