"""A grid of molecules × methods × settings as cases, and their records as one tidy table."""

import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pyscf import gto

import molecules
from gvfmm import Adaptive, Paper
from gvfmm.engine.particles.basis import MAX_L
from gvfmm.fragments import PointCharge
from gvfmm.inputs import MAX_ATOMS, check_molecule
from gvfmm.machine.memory import require_memory
from harness.analysis.intervals import with_times
from harness.analysis.series import is_reference, reading_defaults, with_readings
from harness.experiments import cases
from harness.measurements import build_mol
from harness.measurements.systems import geometry
from harness.records import Case, Json, Record, digest, tabulate
from harness.running.rounds import Rounds
from molecules.geometry import charge_and_spin

METHODS: dict[str, Callable[..., Case]] = {
    "paper": partial(cases.paper, pair_cutoff=None),
    "adaptive": cases.adaptive,
    "exact": lambda system, epsilon: cases.exact(system, **asdict(Paper(epsilon=epsilon).exact())),
    "point-charge": cases.point_charges,
    "pyscf-direct": cases.direct,
    "pyscf-fitted": cases.fitted,
}
READINGS = ["separation", "padding", "offset", "distance"]
OWNERS = dict.fromkeys(["tiers", "l_max", "epsilon", "very_fast", *READINGS], "paper")  # by setting
OWNERS |= {"tol": "adaptive", "overlap_cutoff": "point-charge"}
CLASSES: Json = {"paper": Paper, "adaptive": Adaptive, "point-charge": partial(PointCharge, None)}
MOST_AT_ONCE = 48  # cases that take turns together
MATRICES = 5  # of the basis set's size, at once while the density is made

# The same columns in every sweep; a setting or count that a method lacks is left empty.
COLUMNS = [
    *("family", "size", "file", "molecule", "basis", "cart", "charge", "spin", "functions"),
    *(
        "density",
        "method",
        *(name for name in OWNERS if name not in READINGS),
        "energy",
        "error_hartree",
        "seconds",
        "slowest_seconds",
    ),
    *("plan_seconds", "near_field_seconds", "far_field_seconds"),
    *("distributions", "occupied_boxes", "far_field", "near_field", "screened", "integrated"),
    *("translations", "near_operations", "far_operations", "cpu", "threads", "failure", "case"),
    *("ecp", "separation", "padding", "offset", "mean_seconds", "low", "high", "rounds"),
    *("disturbed_rounds", "distance", "screening", "pair_cutoff"),
]


def axes(method: str, grid: Json) -> dict[str, list[Any]]:
    """The values to take of each setting that `method` has. Exact takes Paper's thresholds."""
    if method == "exact":
        return {"epsilon": grid["epsilon"]}
    return {setting: grid[setting] for setting, owner in OWNERS.items() if owner == method}


def series(method: str, systems: Sequence[Json], grid: Json) -> list[list[Case]]:
    """For each setting, its cases on `systems`. Raises the error that a setting would, at once."""
    own, made = axes(method, grid), []
    for values in itertools.product(*own.values()):
        settings = dict(zip(own, values, strict=True))
        if method in CLASSES:
            CLASSES[method](**settings)
        if method == "paper":  # a default is left unsaid, so that one build has one record
            defaults = reading_defaults(settings["distance"]).items()
            settings = {k: v for k, v in settings.items() if (k, v) not in defaults}
        made.append([METHODS[method](system, **settings) for system in systems])
    return made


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
    table = tabulate(records)
    if len(sound := table[table.failure.isna()]):
        times = pd.concat(with_times(sound.loc[[index]]) for index in sound.index)
        table = table.assign(mean_seconds=times.seconds, low=times.low, high=times.high)
        table = table.assign(rounds=times.round_count, disturbed_rounds=sound.disturbed.map(sum))
    table = table.reindex(columns=COLUMNS)
    table = with_readings(table)
    systems = pd.Series([digest(record.inputs["system"]) for record in records])
    exact = table.energy.where(is_reference(table)).groupby(systems).transform("first")
    table["error_hartree"] = (table.energy - exact).abs()
    table["slowest_seconds"] = [max(r.result.get("timings", []), default=None) for r in records]
    table["method"] = table.method.where(table.method.notna(), [r.measurement for r in records])
    whole = table.columns.difference(["energy", "error_hartree"])
    return table.assign(**table[whole].convert_dtypes())
