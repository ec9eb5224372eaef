"""The formats that ASE reads for us. Its other readers lose atoms, charges, spins or units."""

import filecmp
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from molecules.elements import ATOMIC_NUMBERS
from molecules.formats.listing import CELL_IGNORED, CONVERT, Frame, Listing
from molecules.formats.logs import refuse_known_log
from molecules.formats.source import Source

UNKNOWN = "is not recognised (docs/files.md lists those that are)"
KEPT = ("cube", "gen", "vasp")


def frames(source: Source) -> Iterator[Frame]:
    try:
        from ase.io import formats
    except ImportError:
        raise ValueError(f"its format {UNKNOWN}; some need ASE: pip install ase") from None
    with tempfile.TemporaryDirectory() as folder:
        # These suffixes tell no format, and a POSCAR may need the POTCAR beside it.
        path = Path(folder, re.sub(r"\.(out|log)$", "", str(source.name)) or "output")
        path.write_text("\n".join(source.lines), "utf-8")
        if not source.text or filecmp.cmp(path, source.path) and path.name == source.path.name:
            path = source.path.absolute()
        kind, found = "", []
        try:
            kind = formats.filetype(str(path))
            if kind in KEPT:
                options = {"read_data": False} if kind == "cube" else {}
                found = list(filter(len, formats.iread(path, ":", kind, False, True, **options)))
        except Exception as error:  # its readers fail on bad input with every kind of exception
            if kind:
                cause = f" ({str(error)[:200]})" if type(error) is ValueError else ""
                raise ValueError(f"ASE cannot read it as {kind}{cause}: {CONVERT}") from None
    if kind == "cif":  # one with sites would not have come here
        raise ValueError("it is a CIF with no atoms in it: it lacks _atom_site_fract_x")
    if kind not in KEPT:
        refuse_known_log(source.text)
        seen = f"looks like {kind}, which is not read" if kind in formats.ioformats else UNKNOWN
        raise ValueError(f"its format {seen}: {CONVERT}")
    return (partial(_listing, source, kind, atoms) for atoms in found)


def _listing(source: Source, kind: str, atoms: Any) -> Listing:
    cube = source if kind == "cube" else None
    listing = Listing(unit_stated=True, notes=[CELL_IGNORED] if any(atoms.pbc) and not cube else [])
    listing.symbols, listing.positions = list(atoms.symbols), atoms.positions.ravel().tolist()
    if set(listing.symbols) - ATOMIC_NUMBERS.keys():
        raise ValueError("an atom is of no known element: remove it, or name its element")
    listing.comments = source.lines[: {"cube": 2, "vasp": 1, "gen": 0}[kind]]
    if cube and cube.lines[3].lstrip().startswith("-"):
        raise ValueError(f"a negative count of points leaves the unit open: {CONVERT}")
    if cube and len({not float(x.split()[1]) for x in cube.lines[6 : 6 + len(atoms)]}) > 1:
        listing.doubts.append("some nuclear charges are 0, as if of ghosts: mark those in XYZ")
    return listing
