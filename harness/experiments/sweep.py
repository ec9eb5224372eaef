"""A grid of molecules × methods × settings as cases, and their records as one tidy table."""

import os
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from pyscf import gto

import molecules
from gvfmm.engine.particles.basis import MAX_L
from gvfmm.inputs import MAX_ATOMS, check_molecule
from gvfmm.machine.memory import require_memory
from harness.analysis.intervals import with_times
from harness.analysis.series import SETTINGS, completed, settings_in
from harness.measurements import build_mol
from harness.measurements.systems import geometry
from harness.records import Case, HarnessError, Json, Record, tabulate
from harness.records.user_code import describe_failure, load_named
from harness.running.rounds import Rounds
from molecules.geometry import charge_and_spin

MOST_AT_ONCE = 48  # cases that take turns together
MATRICES = 5  # of the basis set's size, at once while the density is made

# The same in every sweep, and empty for a method that lacks one. A user's settings come last.
COLUMNS = ["family", "size", "file", "molecule", "basis", "cart", "charge", "spin", "functions"]
COLUMNS += ["density", "method", "tiers", "l_max", "epsilon", "very_fast", "tol", "overlap_cutoff"]
COLUMNS += ["energy", "error_hartree", "seconds", "slowest_seconds", "plan_seconds"]
COLUMNS += ["near_field_seconds", "far_field_seconds", "distributions", "occupied_boxes"]
COLUMNS += ["far_field", "near_field", "screened", "integrated", "translations", "near_operations"]
COLUMNS += ["far_operations", "cpu", "threads", "failure", "case", "ecp", "separation", "padding"]
COLUMNS += ["offset", "mean_seconds", "low", "high", "rounds", "disturbed_rounds"]
COLUMNS += [name for name in SETTINGS if name not in COLUMNS]
MOST_MEMBERS = 1000


def in_groups(every: Sequence[Sequence[Case]], rounds: int, local: bool) -> list[Rounds]:
    """A series always takes turns, for its Ω. On this machine many series do so together,
    so that settings can be compared too. On a cluster each series goes to a worker.
    """
    groups: list[list[Case]] = []
    for cases_of_one in every:
        for first in range(0, len(cases_of_one), MOST_AT_ONCE):  # from the largest sizes down
            piece = list(cases_of_one[::-1][first : first + MOST_AT_ONCE][::-1])
            joined = (groups[-1] if groups else []) + piece
            if local and groups and len(joined) <= MOST_AT_ONCE:
                groups[-1] = joined
            else:
                groups.append(piece)
    return [Rounds(group, rounds) for group in groups]


def file_labels(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file once, by its name, or by as much of its path as tells it from its namesakes."""
    whole = {Path(os.path.abspath(path)): path for path in paths}
    labels = {}
    for full, path in whole.items():
        namesakes = [other.parent for other in whole if other.name == full.name]
        labels[path] = full.relative_to(os.path.commonpath(namesakes)).as_posix()
    return labels


def from_file(label: str, atoms: molecules.Geometry, charge: int | None, spin: int | None) -> Json:
    return with_atoms({"family": "file", "file": label}, atoms, charge, spin)


def with_atoms(name: Json, atoms: molecules.Geometry, charge: int | None, spin: int | None) -> Json:
    """The atoms go into the case, so a worker needs no file and an edited file is a new case."""
    charge, spin = charge_and_spin(atoms, charge, spin)
    listed = {"symbols": list(atoms.symbols), "coordinates": atoms.coordinates.tolist()}
    return name | listed | {"charge": charge, "spin": spin}


def check_limits(system: Json, local: bool) -> None:
    """Raise the error that a case of this system would end in. Memory is known only if `local`."""
    atoms = geometry(system)
    name = f"{system.get('file', atoms.formula)} in {system['basis']}"
    try:
        if len(atoms) > MAX_ATOMS:
            raise ValueError(f"it has {len(atoms):,} atoms; the limit is {MAX_ATOMS:,}")
        mol = build_mol(system)
        check_molecule(mol)
        if (l := mol._bas[:, gto.ANG_OF].max()) > MAX_L:
            raise ValueError(f"it has functions of angular momentum {l}; the limit is {MAX_L}")
        if local:
            require_memory(8 * MATRICES * mol.nao**2, f"a case of {mol.nao:,} functions")
    except (ValueError, MemoryError) as error:
        raise ValueError(f"{name}: {error}") from None


def tidy_table(records: Sequence[Record]) -> pd.DataFrame:
    """One row for each record, with its error if Exact was run on the same system."""
    table = completed(tabulate(records))
    if len(sound := table[table.failure.isna()]):
        times = pd.concat(with_times(sound.loc[[index]]) for index in sound.index)
        table = table.assign(mean_seconds=times.seconds, low=times.low, high=times.high)
        disturbed = sound.disturbed.map(sum, na_action="ignore")
        table = table.assign(rounds=times.round_count, disturbed_rounds=disturbed)
    table = table.reindex(columns=[*dict.fromkeys(COLUMNS + settings_in(table))])
    table["slowest_seconds"] = [max(r.result.get("timings", []), default=None) for r in records]
    table["method"] = table.method.where(table.method.notna(), [r.measurement for r in records])
    whole = table.columns.difference(["energy", "error_hartree"])
    return table.assign(**table[whole].convert_dtypes())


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
