"""mmCIF, parsed by gemmi: a structure's atom sites, or one entry of the ligand dictionary."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from molecules.formats.listing import Frame, Listing, missing_extra
from molecules.formats.names import ELEMENTS
from molecules.formats.pdb import at_location, locations
from molecules.formats.source import Source

SIGNATURE = r"^[ \t]*+_(?:atom_site\.|chem_comp_atom\.|entry\.id)"
MAX_VALUES = 30_000_000  # gemmi keeps 32 bytes for each
SITE_TAGS = ["alt", "asym", "seq", "atom", "comp"]
# For each category, the names of x, y and z, the best first.
COORDINATES = [
    ("_atom_site.", "Cartn_{}"),
    ("_chem_comp_atom.", "pdbx_model_Cartn_{}_ideal"),
    ("_chem_comp_atom.", "model_Cartn_{}"),
    ("_chem_comp_atom.", "{}"),
]


def document_of(source: Source) -> Any:
    try:
        from gemmi import cif
    except ImportError:
        raise missing_extra("gemmi") from None
    ends = np.count_nonzero(np.diff(np.frombuffer(source.text.encode(), np.uint8) > 32))
    if ends > 2 * MAX_VALUES:
        raise ValueError(f"it has more than the limit of {MAX_VALUES:,} values")
    try:
        return cif.read_string(source.text.encode("ascii", "replace").decode())
    except (ValueError, RuntimeError) as error:
        cause = re.sub(r"^(?:string|data):(\d+)\S*", r"line \1:", str(error))
        raise ValueError(f"{cause[:200]}; is the file cut off?") from None


def frames(source: Source) -> Iterator[Frame]:
    # A deposited entry closes every table with a line "#".
    tail = source.text[-1000:].strip().rpartition("\n")[2].upper()
    cut = "_audit_conform." in source.text and tail.startswith(("ATOM", "HETATM"))
    for block in document_of(source):
        for category, names in COORDINATES:
            x = block.find_values(category + names.format("x"))
            if len(x) and (category == "_atom_site." or not {"?", "."} & set(x)):
                yield from _models(block, category, names, cut)
                break


def column_of(block: Any, category: str, *names: str) -> list[str]:
    """The first of these columns that exists, with "" for an unknown value."""
    for name in names:
        if len(values := block.find_values(category + name)):
            return ["" if value in ("?", ".") else value.strip("'\"") for value in values]
    return []


def _models(block: Any, category: str, names: str, cut: bool) -> Iterator[Frame]:
    count = len(block.find_values(category + names.format("x")))
    labels = column_of(block, category, "label_alt_id") or [""] * count
    models: dict[str, list[int]] = {}
    for k, model in enumerate(column_of(block, category, "pdbx_PDB_model_num") or [""] * count):
        models.setdefault(model, []).append(k)
    for rows in models.values():
        for location in locations([labels[k] for k in rows]):
            yield partial(_parse, block, category, names, rows, location, cut)


def _parse(
    block: Any, category: str, names: str, rows: list[int], location: str, cut: bool
) -> Listing:
    def column(*names: str) -> list[str]:
        values = column_of(block, category, *names)
        return [values[k] for k in rows] if values else [""] * len(rows)

    if location:
        columns = (column(f"auth_{tag}_id", f"label_{tag}_id") for tag in SITE_TAGS)
        rows = [rows[k] for k in at_location(location, list(zip(*columns, strict=True)))]
    listing = Listing(doubts=["it is cut off inside the table of atoms"] if cut else [])
    for k, text in zip(rows, column("type_symbol"), strict=True):
        if not text.isalpha() or text.lower() not in ELEMENTS:
            raise ValueError(f"atom {k + 1}: its type_symbol, {text[:30]!r}, is not an element")
        listing.symbols.append(ELEMENTS[text.lower()])
    listing.residues = [name.upper() for name in column("label_comp_id", "auth_comp_id")]
    try:
        axes = [np.array(column(names.format(axis)), float) for axis in "xyz"]
        charge = round(sum(float(q or 0) for q in column("pdbx_formal_charge", "charge")))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"a coordinate or a charge is missing or no number ({error})") from None
    listing.positions, listing.charge = np.transpose(axes).ravel().tolist(), charge or None
    return listing
