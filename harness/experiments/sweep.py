"""A grid of molecules × methods × settings as cases, and their records as one tidy table."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import gvfmm
import molecules
from gvfmm.fragments import PointCharge
from harness.experiments import cases
from harness.measurements.systems import basis_inputs
from harness.records.case import Case, Json
from harness.records.fingerprint import digest
from harness.records.record import Record
from harness.records.results import tabulate

METHODS = ("paper", "adaptive", "exact", "point-charge", "pyscf-direct", "pyscf-fitted")

# The same columns in every sweep; a setting or count that a method lacks is left empty.
COLUMNS = [
    *("family", "size", "file", "molecule", "basis", "cart", "charge", "spin", "functions"),
    *("density", "method", "tiers", "l_max", "epsilon", "very_fast", "tol", "overlap_cutoff"),
    *("energy", "error_hartree", "seconds", "slowest_seconds"),
    *("plan_seconds", "near_field_seconds", "far_field_seconds"),
    *("distributions", "occupied_boxes", "far_field", "near_field", "screened", "integrated"),
    *("translations", "near_operations", "far_operations", "cpu", "threads", "failure", "case"),
]


@dataclass(frozen=True)
class Grid:
    """The values to take of each setting. A method uses those that apply to it."""

    tiers: Sequence[int]
    l_max: Sequence[int]
    epsilon: Sequence[float]
    very_fast: Sequence[bool]
    tol: Sequence[float]
    overlap_cutoff: Sequence[float]

    def paper_settings(self) -> list[tuple[int, int, float, bool]]:
        return list(itertools.product(self.tiers, self.l_max, self.epsilon, self.very_fast))

    def validate(self) -> None:
        """Raise the error that a method would, before any case has run."""
        for settings in self.paper_settings():
            gvfmm.Paper(*settings)
        for tol in self.tol:
            gvfmm.Adaptive(tol)
        for cutoff in self.overlap_cutoff:
            PointCharge(None, cutoff)

    def cases(self, method: str, system: Json, repeats: int) -> list[Case]:
        if method == "paper":
            return [cases.paper(system, *s, repeats=repeats) for s in self.paper_settings()]
        if method == "adaptive":
            return [cases.adaptive(system, tol, repeats=repeats) for tol in self.tol]
        if method == "point-charge":
            return [cases.point_charges(system, c, repeats) for c in self.overlap_cutoff]
        plain = {"exact": cases.exact, "pyscf-direct": cases.direct, "pyscf-fitted": cases.fitted}
        return [plain[method](system, repeats)]


def from_file(path: Path, basis: str, charge: int, spin: int) -> Json:
    """The atoms go into the case, so a worker needs no file and an edited file is a new case."""
    atoms = molecules.read(path)
    return {
        "family": "file",
        "file": path.name,
        "symbols": list(atoms.symbols),
        "coordinates": atoms.coordinates.tolist(),
        "charge": charge,
        "spin": spin,
    } | basis_inputs(basis)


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
