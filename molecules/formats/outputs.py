"""The outputs of GAMESS, Firefly and NWChem, through cclib."""

import io
import re
from collections.abc import Iterator
from functools import partial

from molecules.formats.listing import CONVERT, UNFINISHED, UNITS, Frame, Listing, missing_extra
from molecules.formats.names import ELEMENTS
from molecules.formats.source import Source

GAMESS = r"^[ *]++(?:GAMESS VERSION =|Firefly version|PC GAMESS version)"
NWCHEM = r"^ *+Northwest Computational Chemistry Package"
# cclib fails on the orbitals and properties of newer versions, so it sees only these sections.
SECTIONS = r' +(ATOM +ATOMIC|COORDINATES OF ALL|TOTAL NUMBER OF ATOMS|CHARGE OF MOL|Geometry "geom'
SECTIONS += r"|NWChem SCF Module|General Information|EXECUTION OF|Total times)"
# It rounds nuclear charges, ignores NWChem's unit, and miscounts the open shells of NWChem's SCF.
FRACTIONAL = r"(?:\d+ +)?[a-z]\S* +\d+\.(?!0+ )\d{1,4}(?: +-?\d+\.\d{8,}){3}\s*$"
SPIN = r"(?m)^ +(?:(?:open shells|alpha electrons) += +(\d+)(?:\s+beta +electrons = +(\d+))?)"


def frames(program: str, source: Source) -> Iterator[Frame]:
    try:
        from cclib import parser
    except ImportError:
        raise missing_extra("cclib") from None
    log, atoms, states = getattr(parser, program)(io.StringIO(source.text)), set(), set()
    shells = (int(alpha) - int(beta or 0) for alpha, beta in re.findall(SPIN, source.text))
    try:
        log.before_parsing()
        for line in filter(re.compile(SECTIONS).match, log.inputfile):
            if "General" in line:
                vars(log).pop("mult", None)
            log.extract(log.inputfile, line)
            atoms.add(tuple(getattr(log, "atomnos", ())))
            # The general information of some modules, such as that of constraints, has no spin.
            if (
                re.search("CHARGE OF|SCF Module", line)
                or "General" in line
                and hasattr(log, "mult")
            ):
                spin = next(shells) if "SCF" in line else log.mult - 1
                states.add((log.charge, spin))
        numbers, ((charge, spin), *others) = log.atomnos, states
    except Exception:  # it fails on bad input with every kind of exception
        raise ValueError(f"cclib cannot read it: unless it is cut off, {CONVERT}") from None
    unit, *more = set(re.findall(r"Output coordinates in (\S+)", source.text)) or ["angstrom"]
    if others or more or unit not in UNITS or len(atoms - {()}) > 1:
        raise ValueError(f"its jobs differ in their atoms, charge, spin or unit: {CONVERT}")
    symbols = [ELEMENTS.get(str(z), "") for z in numbers]
    if not all(symbols) or any(source.find(FRACTIONAL)):
        raise ValueError(f"it has ghost atoms or altered nuclear charges: {CONVERT}")
    notes = [] if log.metadata["success"] else [UNFINISHED]
    listing = partial(Listing, UNITS[unit], True, False, charge, spin, symbols, notes=notes)
    return (partial(listing, [x for point in step for x in point]) for step in log.atomcoords)
