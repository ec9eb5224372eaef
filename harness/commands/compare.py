"""`gvfmm compare`: every method on one geometry file, side by side."""

import json
import math
import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray
from pyscf import df, gto, lib, scf

import gvfmm
import molecules
from gvfmm.inputs import check_molecule
from gvfmm.machine.memory import require_memory
from gvfmm.methods import MAX_TIERS
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.timing import timings
from harness.records.case import Json
from harness.records.provenance import machine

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
            runs = list(timings(get_j))
        except MemoryError as error:
            self.rows[name] = {"skipped": str(error) or "out of memory"}
            return
        self.matrices[name] = j = runs[-1][1]
        seconds = statistics.median(spent for spent, _ in runs)
        self.rows[name] = {"energy": coulomb_energy(self.dm, j), "seconds": seconds}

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
    mol: gto.Mole, adaptive: list[gvfmm.Adaptive], point_charge: Any, time_limit: float
) -> Json:
    """The `reference` and a row for each of the `methods`, for the first iteration's density."""
    check_molecule(mol)
    require_memory(8 * mol.nao**2 * (len(adaptive) + 8), "the comparison")
    dm = np.asarray(scf.hf.init_guess_by_minao(mol)) * mol.nelectron / mol.atom_charges().sum()
    comparison = Comparison(mol, dm, time_limit)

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
    comparison.add("PySCF density fitting", lambda: _fitted_j(mol, dm), FITTED_COST * exact)
    return {"reference": reference, "methods": comparison.against(reference)}


def _fitted_j(mol: gto.Mole, dm: Matrix) -> Matrix:
    covered = max(map(gto.charge, mol.elements)) <= 86  # def2 sets end at radon
    return df.df_jk.get_j(df.DF(mol, "def2-universal-jfit" if covered else df.aug_etb(mol)), dm)


def _table(result: Json) -> str:
    lines = [
        "{molecule}/{basis}, charge {charge}, spin {spin}: {functions} functions".format(**result)
        + f", {result['machine']['threads']} thread(s)",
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
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--basis", required=True, metavar="NAME", help="Any basis set that PySCF knows.")
@click.option("--tol", default=[1e-8], multiple=True, help="Adaptive's tolerance; may be repeated.")
@click.option("--charge", default=0, help="Net charge.")
@click.option("--spin", default=0, help="Number of unpaired electrons.")
@click.option("--cart", is_flag=True, help="Cartesian functions, not spherical ones.")
@click.option("--overlap-cutoff", default=1e-3, help="PointCharge's cut-off between fragments.")
@click.option("--time-limit", default=60.0, help="Skip a method estimated to take more seconds.")
@click.option("--threads", type=click.IntRange(1, 1024), help="[default: as many as PySCF uses]")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
def compare(
    file: Path,
    basis: str,
    tol: tuple[float, ...],
    charge: int,
    spin: int,
    cart: bool,
    overlap_cutoff: float,
    time_limit: float,
    threads: int | None,
    as_json: bool,
) -> None:
    """Energy, error and time of one J build by each method, for the molecule in FILE."""
    if not time_limit >= 0:
        raise click.BadParameter("must be zero or more", param_hint="--time-limit")
    threads = threads or lib.num_threads()
    try:
        adaptive = [gvfmm.Adaptive(t) for t in sorted(set(tol), reverse=True)]
        point_charge = gvfmm.fragments.PointCharge(None, overlap_cutoff)
        geometry = molecules.read(file)
        mol = geometry.to_pyscf(basis, cart=cart, charge=charge, spin=spin)
        with lib.with_omp_threads(threads):
            outcome = compare_methods(mol, adaptive, point_charge, time_limit)
    except (ValueError, MemoryError, NotImplementedError) as error:
        raise click.ClickException(str(error)) from error
    system = {"molecule": geometry.formula, "basis": basis, "cart": cart, "functions": mol.nao}
    state = {"charge": charge, "spin": spin, "density": "first iteration (minao)"}
    result = {"format": FORMAT} | system | state | {"machine": machine(threads)} | outcome
    click.echo(json.dumps(result, indent=1) if as_json else _table(result))
