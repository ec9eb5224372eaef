"""`gvfmm compare`: every method on one geometry file, side by side."""

import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib

import gvfmm
from gvfmm.inputs import check_molecule
from gvfmm.machine.memory import require_memory
from gvfmm.methods import MAX_TIERS
from harness.commands.molecule import (
    FILE,
    NEW_FILE,
    heading,
    molecule_options,
    plain_messages,
    read_molecule,
)
from harness.measurements.baselines import fitted_j
from harness.measurements.densities import FIRST_ITERATION, for_charge
from harness.measurements.minao import minao
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.timing import timed
from harness.records.case import Json
from harness.records.files import replacing, require_writable
from harness.records.provenance import machine
from molecules.formats.densities import read_density

FORMAT = 1
LEAF_EDGE = 2.0  # bohr, about that of the paper's boxes for its large sheets
# Rough times as multiples of Exact's, good to a factor of about five. They decide only what is
# skipped.
DIRECT_COST, FITTED_COST, POINT_CHARGE_COST = 35, 12, 40

Matrix = NDArray[np.float64]


@dataclass
class Comparison:
    """Builds J by one method after another, leaving out those that would take too long."""

    mol: gto.Mole
    dm: Matrix
    time_limit: float
    rows: dict[str, Json] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)

    def add(self, name: str, get_j: Callable[[], Matrix], estimate: float = 0) -> None:
        if estimate > self.time_limit:
            reason = (
                f"estimated at {estimate:.3g} s, over the --time-limit of {self.time_limit:g} s"
            )
            self.rows[name] = {"skipped": reason}
            return
        if sys.stderr.isatty():
            click.echo(f"{name} ...", err=True)
        try:
            times, j = timed(get_j)
        except MemoryError as error:
            self.rows[name] = {"skipped": str(error) or "out of memory"}
            return
        self.matrices[name] = j
        self.rows[name] = {"energy": coulomb_energy(self.dm, j), "seconds": times["seconds"]}

    def add_ours(self, name: str, method: Any, estimate: float = 0) -> gvfmm.Stats:
        stats = [gvfmm.Stats()]

        def get_j() -> Matrix:
            coulomb = gvfmm.Coulomb(self.mol, method)
            j = coulomb.get_j(self.dm)
            stats.append(coulomb.stats)
            return j

        self.add(name, get_j, estimate)
        return stats[-1]

    def against(self, reference: str) -> list[Json]:
        """A row for each method, with the same keys whether it ran or not."""
        empty = dict.fromkeys(["energy", "energy_error", "j_error", "seconds", "skipped"])
        for name, j in self.matrices.items():
            if name != reference:
                row = self.rows[name]
                row["energy_error"] = abs(row["energy"] - self.rows[reference]["energy"])
                row["j_error"] = float(np.abs(j - self.matrices[reference]).max())
        return [{"method": name} | empty | row for name, row in self.rows.items()]


def compare_methods(
    comparison: Comparison, adaptive: list[gvfmm.Adaptive], point_charge: Any
) -> Json:
    """The `reference` and a row for each of the `methods`."""
    mol, dm = comparison.mol, comparison.dm
    for method in adaptive:
        name = f"Adaptive({method.tol:g})"
        stats = comparison.add_ours(name, method)
        if name not in comparison.matrices:
            raise MemoryError(comparison.rows[name]["skipped"])
    ours = comparison.rows[name]["seconds"]
    # Exact would integrate about half of all pairs, at the rate of our near field.
    pairs = max(stats.integrated + stats.corrected, 1)
    exact = stats.seconds["near_field"] * min(stats.interactions / 2 / pairs, mol.natm)

    tiers = min(
        round(math.log2(np.ptp(mol.atom_coords(), axis=0).max() / LEAF_EDGE + 2)), MAX_TIERS
    )
    comparison.add_ours(f"Paper({tiers}, 12, 1e-06)", gvfmm.Paper(tiers, 12, 1e-6), 4 * ours)
    comparison.add_ours("Exact", gvfmm.Exact(), exact)
    exact = comparison.rows["Exact"].get("seconds", exact)
    reference = "Exact" if "Exact" in comparison.matrices else name

    label = f"PointCharge({point_charge.overlap_cutoff:g})"
    comparison.add_ours(label, point_charge, POINT_CHARGE_COST * exact)
    comparison.add("PySCF direct", lambda: direct_j(mol, dm, 1e-10), DIRECT_COST * exact)
    comparison.add("PySCF density fitting", lambda: fitted_j(mol, dm), FITTED_COST * exact)
    return {"reference": reference, "methods": comparison.against(reference)}


def _table(result: Json) -> str:
    lines = [
        f"{heading(result)}, {result['machine']['threads']} thread(s)",
        f"Density: {result['density']}. Errors are against {result['reference']}, in hartree.",
        "",
        f"{'method':<24}{'E_J':>20}{'error in E_J':>15}{'largest in J':>15}{'seconds':>10}",
    ]
    for row in result["methods"]:
        if row["skipped"]:
            lines.append(f"{row['method']:<24}skipped: {row['skipped']}")
            continue
        errors = ["-" if row[k] is None else f"{row[k]:.1e}" for k in ("energy_error", "j_error")]
        figures = f"{row['energy']:>20.10f}{errors[0]:>15}{errors[1]:>15}{row['seconds']:>10.3f}"
        lines.append(f"{row['method']:<24}{figures}")
    return "\n".join(lines)


@click.command(context_settings={"show_default": True})
@click.argument("file", type=FILE)
@click.option("--basis", required=True, metavar="NAME", help="Any basis set that PySCF knows.")
@click.option("--tol", default=[1e-8], multiple=True, help="Adaptive's tolerance; may be repeated.")
@molecule_options
@click.option("--density", type=FILE, help="A PySCF checkpoint, a Molden file or a .npy array.")
@click.option("--save-j", type=NEW_FILE, help="Write the reference's J to this file, as .npy.")
@click.option("--overlap-cutoff", default=1e-3, help="PointCharge's cut-off between fragments.")
@click.option("--time-limit", default=60.0, help="Skip a method estimated to take more seconds.")
@click.option("--threads", type=click.IntRange(1, 1024), help="[default: as many as PySCF uses]")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
def compare(
    file: Path, basis: str, density: Path | None, save_j: Path | None, **given: Any
) -> None:
    """Energy, error and time of one J build by each method, for the molecule in FILE.

    Functions are spherical unless --cart is given.
    """
    if not given["time_limit"] >= 0:
        raise click.BadParameter("must be zero or more", param_hint="--time-limit")
    if save_j:
        require_writable(save_j)
        if save_j.exists() and any(map(save_j.samefile, [file, density or file])):
            raise click.BadParameter("it would replace an input", param_hint="--save-j")
    threads = given["threads"] or lib.num_threads()
    with plain_messages(), lib.with_omp_threads(threads):
        adaptive = [gvfmm.Adaptive(t) for t in sorted(set(given["tol"]), reverse=True)]
        point_charge = gvfmm.fragments.PointCharge(None, given["overlap_cutoff"])
        mol, system = read_molecule(file, basis, given)
        check_molecule(mol)
        require_memory(8 * mol.nao**2 * (len(adaptive) + 8), "the comparison")
        dm = read_density(density, mol).sum(0) if density else for_charge(minao(mol), mol)
        comparison = Comparison(mol, dm, given["time_limit"])
        outcome = compare_methods(comparison, adaptive, point_charge)
    result = {"format": FORMAT} | system | {"density": str(density or FIRST_ITERATION)}
    result |= {"machine": machine(threads)} | outcome
    click.echo(json.dumps(result, indent=1) if given["as_json"] else _table(result))
    if save_j:
        with replacing(save_j) as stream:
            np.save(stream, comparison.matrices[outcome["reference"]])
