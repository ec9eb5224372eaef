"""From the name of an atom to its element.

A *label* is an element with decoration (C12, Cl(3), 8). A *force-field name* is a role (CA, OW,
HG21), which spells an element only by accident.
"""

import re
from functools import lru_cache

from molecules.elements import ATOMIC_NUMBERS, GHOST
from molecules.formats.listing import CELL_IGNORED, Ambiguous, Listing, fault

ELEMENTS = (
    {symbol.lower(): symbol for symbol in ATOMIC_NUMBERS}
    | {str(z): symbol for symbol, z in ATOMIC_NUMBERS.items()}
    | {"d": "H", "t": "H"}
)
# C, C12, C12a, C_1, C(3), Fe3+, or an atomic number such as 6 and 6.0.
LABEL = re.compile(r"([a-z]{1,2})(?:[\d_(:'*+-].*)?|0*(\d{1,3})(?:\.0*)?", re.IGNORECASE)
# As ORCA, Gaussian, Psi4 and Q-Chem, PySCF and NWChem mark a ghost atom.
GHOST_LABEL = re.compile(
    r"(.+):|(.+?)[-_(](?:bq|gh|ghost)\b.*|@(.+)|gh\((.+)\)|(?:ghost[-_:]?|x[-_:]|bq)([a-z].*)",
    re.IGNORECASE,
)
ORGANIC = set("HCNOSP")

AMINO_ACIDS = frozenset(
    re.findall(
        r"\w+",
        "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL MSE SEC "
        "HID HIE HIP HSD HSE HSP HISA HISB HISD HISE HISH CYX CYM CYS2 CYSH ASH ASPH GLH GLUH LYN "
        "LYSH ACE NME NMA NH2",
    )
)
WATERS = re.compile(r"HOH|H2O|DOD|WAT(ER)?|SOL|SPCE?|TIP[345]?P?|T[345]P|TP[345]|OPC")
NUCLEOTIDES = re.compile(r"[DR]?[ACGTU][35]?|ADE|CYT|GUA|THY|URA")
CHARMM_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs", "LIT": "Li"}
# Sites of a water model, and lone pairs, which carry a charge in a force field but are not atoms.
VIRTUAL_SITE = re.compile(r"MW\d?|EPW?\d?|LP\d?")
VIRTUAL_SITES_DROPPED = "dummy atoms and virtual sites are left out"
CORES = {0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78, 92}  # electrons that a core potential replaces
NUCLEAR_CHARGE = "a nuclear charge other than the element's cannot be kept: remove it"


@lru_cache(maxsize=4096)
def symbol_of(label: str) -> str | None:
    """The element of a label, as "O" or "ghost-O"."""
    ghost = GHOST_LABEL.fullmatch(label)
    match = LABEL.fullmatch(ghost[ghost.lastindex or 0] if ghost else label)
    symbol = match and ELEMENTS.get((match[1] or match[2]).lower())
    return GHOST + symbol if ghost and symbol else symbol


def fits_nucleus(symbol: str, charge: float) -> bool:
    """Whether the element can have this nuclear charge: 0 as a ghost, or less its core."""
    z = ATOMIC_NUMBERS[symbol.removeprefix(GHOST)]
    f_in_core = (57 <= z <= 71 or 89 <= z <= 103) and charge in range(10, 15)
    return charge == 0 or z - charge in CORES or f_in_core


def with_nucleus(line: int, symbol: str, charge: float) -> str:
    """The symbol of an atom whose nuclear charge is stated as well."""
    if not fits_nucleus(symbol, charge):
        raise fault(line, NUCLEAR_CHARGE)
    return symbol if charge else GHOST + symbol.removeprefix(GHOST)


def add_numbered(listing: Listing, line: int, z: int, charge: float, position: list[str]) -> None:
    """Add an atom by its atomic number and nuclear charge. Gaussian's −2 is a lattice vector."""
    if z <= 0:
        return listing.note(CELL_IGNORED if z == -2 else VIRTUAL_SITES_DROPPED)
    if str(z) not in ELEMENTS:
        raise fault(line, f"{z} is not an atomic number")
    listing.add(line, with_nucleus(line, ELEMENTS[str(z)], charge), position)


def add_labelled(listing: Listing, line: int, label: str, position: list[str]) -> None:
    """Add an atom by its label. CA is calcium, unless it turns out to sit where only carbon can."""
    symbol = symbol_of(label)
    if not symbol:
        raise fault(line, f"{label[:30]!r} is not an element: write the element's symbol there")
    if len(symbol) == 2 and symbol[0] in ORGANIC and label[:2] in (symbol.upper(), symbol.lower()):
        listing.ambiguous.append(Ambiguous(len(listing.symbols), label, None, symbol))
    listing.add(line, symbol, position)


def add_named(
    listing: Listing, line: int, name: str, residue: str, position: list[str], remedy: str
) -> None:
    """Add an atom by its force-field name, or leave it out if it is a virtual site."""
    upper = name.upper()
    if VIRTUAL_SITE.fullmatch(upper) or (upper in ("M", "OM") and WATERS.fullmatch(residue)):
        return listing.note(VIRTUAL_SITES_DROPPED)
    near, far = elements_of(name, residue)
    if not (near or far):
        raise fault(line, f"the atom name {name[:30]!r} does not settle the element: {remedy}")
    if near != far:
        listing.ambiguous.append(Ambiguous(len(listing.symbols), name, near, far))
    listing.add(line, far or near or "", position)
    listing.residues.append(residue)


def is_amino_acid(residue: str) -> bool:
    return residue in AMINO_ACIDS or (residue[:1] in ("N", "C") and residue[1:] in AMINO_ACIDS)


@lru_cache(maxsize=4096)
def is_standard(residue: str) -> bool:
    """Whether the residue is one in which every name begins with its element's letter."""
    return is_amino_acid(residue) or any(kind.fullmatch(residue) for kind in (WATERS, NUCLEOTIDES))


@lru_cache(maxsize=4096)
def elements_of(name: str, residue: str) -> tuple[str | None, str | None]:
    """A force-field name's element if the atom has a close neighbour, and if it has none."""
    letters = _letters(name).upper()
    one, two = ELEMENTS.get(letters[:1].lower()), ELEMENTS.get(letters.lower())
    if residue == "W" or not letters:  # W is a bead of coarse-grained water
        return None, None
    alone = letters == _letters(residue) or residue == "ION" or name.endswith(("+", "-"))
    if alone and (ion := CHARMM_IONS.get(letters, two)):
        return ion, ion
    if is_standard(residue):
        if letters == "SE":
            return "Se", "Se"
        return (one, one) if one in ORGANIC else (None, None)
    if len(letters) == 1:
        return (None, None) if letters in "DT" else (one, one)
    if re.fullmatch("CH[1-4]", name.upper()):  # a united atom, unless a hydrogen is beside it
        return "C", None
    if letters[0] not in ORGANIC:
        return (two, two) if two or letters[0] != "F" else ("F", "F")
    if len(letters) > 2 and letters[:2] == "CL":
        two = "Cl"
    if not two:
        return one, one
    return one, two if two in ("Cl", "Si", "Se") or _letters(name) == two else None


def _letters(name: str) -> str:
    match = re.match(r"\d*([A-Za-z]*)", name)
    return match[1] if match else ""
