"""A user's own family of molecules: a function in a Python file."""

from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from pyscf import gto

import molecules
from harness.records import HarnessError
from harness.records.user_code import describe_failure, load_named

MOST_MEMBERS = 1000


def members(family: str, sizes: Sequence[int]) -> dict[int, molecules.Geometry]:
    """By size, for FILE.py:FUNCTION. It is called with each size, or once to yield all members."""
    file, _, name = family.rpartition(":")
    _, function = load_named(family, "function")
    try:
        if sizes:
            return {size: _geometry(function(size)) for size in sizes}
        made = function()
        every = made if isinstance(made, Iterable) else [made]
        found = dict(enumerate(map(_geometry, islice(every, MOST_MEMBERS + 1)), 1))
    except Exception as error:
        hint = f"With --m, {name}(m) returns one molecule; without, {name}() yields them all."
        message = describe_failure(error, Path(file).resolve())
        raise HarnessError(message + f". {hint}" * isinstance(error, TypeError)) from error
    if not 0 < len(found) <= MOST_MEMBERS:
        raise HarnessError(f"{name}() must yield from 1 to {MOST_MEMBERS} molecules")
    return found


def _geometry(made: Any) -> molecules.Geometry:
    if isinstance(made, gto.Mole):
        nuclei = made.elements, made.atom_coords("Angstrom")
        return molecules.Geometry(*nuclei, charge=made.charge, spin=made.spin)
    if not isinstance(made, molecules.Geometry):
        raise TypeError(f"expected a molecules.Geometry or a Mole, not {type(made).__name__}")
    return made
