"""The error that `Adaptive` achieves, against the tolerance it was given."""

import itertools
from functools import partial

import numpy as np
import pandas as pd

import molecules
from harness.analysis import Scope
from harness.experiments.engine.quantities import Quantity
from harness.experiments.engine.suite import Quantities, benchmark
from harness.experiments.sweep import from_file
from harness.measurements.reference import AGREEMENT
from harness.measurements.systems import basis_inputs, generated, sheet
from harness.measurements.tolerance import tolerance_errors
from harness.records import Json

TOLERANCES = (1e-10, 1e-8, 1e-6, 1e-4)


def hydrated(ion: str, waters: int) -> molecules.Geometry:
    """A water cluster with `ion` in place of its central molecule."""
    cluster = molecules.water_cluster(waters + 1)
    points = np.delete(cluster.coordinates, [1, 2], axis=0)
    return molecules.Geometry([ion, *cluster.symbols[3:]], points)


def rock_salt(cation: str, anion: str, spacing: float, edge: int) -> molecules.Geometry:
    sites = np.array(list(itertools.product(range(edge), repeat=3)))
    return molecules.Geometry(np.where(sites.sum(axis=1) % 2, anion, cation), spacing * sites)


def listed(atoms: molecules.Geometry, basis: str, charge: int = 0) -> Json:
    return from_file(atoms.formula, atoms, charge, 0) | basis_inputs(basis)


def systems() -> list[Json]:
    return [
        *(sheet(3), sheet(5), sheet(2, "6-31g**"), sheet(2, "6-31+g*")),
        *(generated("alkane", 40, "6-31g"), generated("alkane", 16, "cc-pvdz")),
        generated("water", 47, "def2-svp"),
        *(generated("water", 8, basis) for basis in ("aug-cc-pvdz", "def2-tzvp")),
        listed(hydrated("F", 16), "6-31+g*", -1),
        listed(hydrated("Mg", 16), "def2-svp", 2),
        listed(rock_salt("Na", "Cl", 2.82, 4), "6-31g"),
        listed(rock_salt("Rb", "I", 3.67, 2), "3-21g"),  # all electrons
        listed(rock_salt("Cs", "I", 3.83, 3), "def2-svp", 1),  # core potentials
    ]


@benchmark(slow=True, takes_files=True)
def accuracy(scope: Scope) -> Quantities:
    """The error in E_J and the largest in J, over tol, for varied molecules and bases."""

    def errors(place: int, rows: pd.DataFrame) -> Json:
        return rows.loc[0, ["functions", "density"]].to_dict() | rows.errors[0][place]

    def worst(place: int, rows: pd.DataFrame) -> float:
        return max(rows.errors[0][place].values()) / TOLERANCES[place]

    for system in [*scope.size(systems(), [listed(hydrated("F", 2), "3-21g", -1)]), *scope.files]:
        cases = [tolerance_errors.case(system=system, tolerances=TOLERANCES)]
        title = "the reference against PySCF's blocks"
        yield Quantity(
            "reference", title, cases, lambda r: r.reference_error[0], "hartree", bound=AGREEMENT
        )
        for place, tol in enumerate(TOLERANCES):
            figure, details = partial(worst, place), partial(errors, place)
            title = f"error at tol {tol:.0e}"
            yield Quantity(f"tol_{tol:.0e}", title, cases, figure, "tol", bound=1, details=details)
