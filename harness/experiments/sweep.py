"""A grid of molecules × methods × settings as cases, and their records as one tidy table."""

import itertools
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pyscf import gto

import molecules
from gvfmm import Adaptive, Paper
from gvfmm.engine.basis import MAX_L
from gvfmm.fragments import PointCharge
from gvfmm.inputs import MAX_ATOMS, check_molecule
from gvfmm.machine.memory import require_memory
from harness.experiments import cases
from harness.measurements import build_mol
from harness.measurements.systems import geometry
from harness.records import Case, Json, Record, digest, tabulate
from molecules.geometry import charge_and_spin

METHODS: dict[str, Callable[..., Case]] = {
    "paper": cases.paper,
    "adaptive": cases.adaptive,
    "exact": cases.exact,
    "point-charge": cases.point_charges,
    "pyscf-direct": cases.direct,
    "pyscf-fitted": cases.fitted,
}
OWNERS = dict.fromkeys(["tiers", "l_max", "epsilon", "very_fast"], "paper")  # of each setting
OWNERS |= {"tol": "adaptive", "overlap_cutoff": "point-charge"}
CLASSES: Json = {"paper": Paper, "adaptive": Adaptive, "point-charge": partial(PointCharge, None)}
MATRICES = 5  # of the basis set's size, at once while the density is made

# The same columns in every sweep; a setting or count that a method lacks is left empty.
COLUMNS = [
    *("family", "size", "file", "molecule", "basis", "cart", "charge", "spin", "functions"),
    *("density", "method", *OWNERS, "energy", "error_hartree", "seconds", "slowest_seconds"),
    *("plan_seconds", "near_field_seconds", "far_field_seconds"),
    *("distributions", "occupied_boxes", "far_field", "near_field", "screened", "integrated"),
    *("translations", "near_operations", "far_operations", "cpu", "threads", "failure", "case"),
    "ecp",
]


def axes(method: str, grid: Json) -> list[list[Any]]:
    """The values to take of each setting that `method` has."""
    return [grid[setting] for setting, owner in OWNERS.items() if owner == method]


def method_cases(method: str, system: Json, grid: Json) -> list[Case]:
    """Raises the error that a setting would, before any case has run."""
    settings = list(itertools.product(*axes(method, grid)))
    for values in filter(None, settings):
        CLASSES[method](*values)
    return [METHODS[method](system, *values, repeats=grid["repeats"]) for values in settings]


def file_labels(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file once, by its name, or by as much of its path as tells it from its namesakes."""
    whole = {Path(os.path.abspath(path)): path for path in paths}
    labels = {}
    for full, path in whole.items():
        namesakes = [other.parent for other in whole if other.name == full.name]
        labels[path] = full.relative_to(os.path.commonpath(namesakes)).as_posix()
    return labels


def from_file(label: str, atoms: molecules.Geometry, charge: int | None, spin: int | None) -> Json:
    """The atoms go into the case, so a worker needs no file and an edited file is a new case."""
    charge, spin = charge_and_spin(atoms, charge, spin)
    listed = {"symbols": list(atoms.symbols), "coordinates": atoms.coordinates.tolist()}
    return {"family": "file", "file": label} | listed | {"charge": charge, "spin": spin}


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
    table = tabulate(records).reindex(columns=COLUMNS)
    systems = pd.Series([digest(record.inputs["system"]) for record in records])
    exact = table.energy.where(table.method == "Exact").groupby(systems).transform("first")
    table["error_hartree"] = (table.energy - exact).abs()
    table["slowest_seconds"] = [max(r.result.get("timings", []), default=None) for r in records]
    table["method"] = table.method.where(table.method.notna(), [r.measurement for r in records])
    whole = table.columns.difference(["energy", "error_hartree"])
    return table.assign(**table[whole].convert_dtypes())
