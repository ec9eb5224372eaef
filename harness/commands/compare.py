"""`gvfmm compare`: every method on one geometry file, side by side."""

import json
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from pyscf import gto

import gvfmm
from gvfmm.inputs import check_molecule
from gvfmm.machine.cores import with_threads
from gvfmm.machine.memory import require_memory
from gvfmm.methods import MAX_TIERS
from harness.commands.molecule import heading, make_molecule, read_geometry
from harness.commands.options import FILE, NEW_FILE, command_outputs, one_molecule
from harness.commands.ranges import OVERLAP_CUTOFF, TOL, Between
from harness.measurements import timed
from harness.measurements.builds import OnEngine
from harness.measurements.densities import FIRST_ITERATION, for_charge, minao
from harness.measurements.methods import Direct, Fitted
from harness.measurements.reference import coulomb_energy
from harness.records import Json
from harness.records.files import head, write_bytes
from molecules.formats.densities import read_density

LEAF_EDGE = 2.0  # bohr, about that of the paper's boxes for its large sheets
# Rough times as multiples of Exact's, good to a factor of about five. They decide only what is
# skipped.
DIRECT_COST, FITTED_COST, POINT_CHARGE_COST = 35, 12, 40
COLUMNS = ["energy", "energy_error", "j_error", "seconds", "skipped"]  # whether it ran or not
# A .npy file may pad its header to any multiple of 64 bytes. NumPy gives a matrix 128, so this
# length tells a J that we saved from a user's array.
NPY_HEADER = 448
NPY_START = np.lib.format.magic(1, 0) + (NPY_HEADER - 10).to_bytes(2, "little")
SECONDS = Between(0, math.inf)


def compare_methods(
    mol: gto.Mole, dm: Any, adaptive: list[Any], point_charge: Any, limit: float
) -> tuple[Json, Any]:
    """The `reference` with a row for each of the `methods`, and the reference's J."""
    rows: dict[str, Json] = {}
    matrices: Json = {}

    def add(name: str, method: Any, estimate: float = 0) -> None:
        row = rows[name] = {"method": name} | dict.fromkeys(COLUMNS)
        if estimate > limit:
            row["skipped"] = f"estimated at {estimate:.3g} s, over the --time-limit of {limit:g} s"
            return
        if sys.stderr.isatty():
            click.echo(f"{name} ...", err=True)
        try:
            times, matrices[name] = timed(partial(method.get_j, mol, dm))
            row |= {"energy": coulomb_energy(dm, matrices[name]), "seconds": times["seconds"]}
        except MemoryError as error:
            if not estimate:  # Adaptive: the other estimates rest on it
                raise
            row["skipped"] = str(error) or "out of memory"

    for method in adaptive:
        add(reference := f"Adaptive({method.tol:g})", last := OnEngine(method))
    stats = last.stats
    # Exact would integrate about half of all pairs, at the rate of our near field.
    share = stats.interactions / 2 / max(stats.integrated + stats.corrected, 1)
    exact = stats.seconds["near_field"] * min(share, mol.natm)
    edge = np.ptp(mol.atom_coords(), axis=0).max()
    paper = gvfmm.Paper(min(round(math.log2(edge / LEAF_EDGE + 2)), MAX_TIERS))
    name = f"Paper({paper.tiers}, {paper.l_max}, {paper.epsilon:g})"
    add(name, OnEngine(paper), 4 * rows[reference]["seconds"])
    alike = paper.exact()
    add(f"Exact({alike.screening:g}, {alike.pair_cutoff:g})", OnEngine(alike), exact)
    add("Exact", OnEngine(gvfmm.Exact()), exact)
    if "Exact" in matrices:
        reference, exact = "Exact", rows["Exact"]["seconds"]
    name = f"PointCharge({point_charge.overlap_cutoff:g})"
    add(name, OnEngine(point_charge), POINT_CHARGE_COST * exact)
    add("PySCF direct", Direct(), DIRECT_COST * exact)
    add("PySCF density fitting", Fitted(), FITTED_COST * exact)
    for name in matrices.keys() - {reference}:
        rows[name]["energy_error"] = abs(rows[name]["energy"] - rows[reference]["energy"])
        rows[name]["j_error"] = float(np.abs(matrices[name] - matrices[reference]).max())
    return {"reference": reference, "methods": list(rows.values())}, matrices[reference]


def _table(result: Json) -> str:
    lines = [
        heading(result),
        f"Density: {result['density']}. Errors are against {result['reference']}, in hartree.",
        "",
        f"{'method':<24}{'E_J':>20}{'error in E_J':>15}{'largest in J':>15}{'seconds':>10}",
    ]
    for row in result["methods"]:
        if row["skipped"]:
            lines.append(f"{row['method']:<24}skipped: {row['skipped']}")
            continue
        errors = ["-" if row[k] is None else f"{row[k]:.1e}" for k in ("energy_error", "j_error")]
        # The tight Exact only measures errors: its time is no baseline for a looser method.
        seconds = "-" if row["method"] == "Exact" else f"{row['seconds']:.3f}"
        figures = f"{row['energy']:>20.10f}{errors[0]:>15}{errors[1]:>15}{seconds:>10}"
        lines.append(f"{row['method']:<24}{figures}")
    lines += ["", "Exact(screening, pair cutoff) has Paper's thresholds, and is its baseline."]
    return "\n".join(lines)


def _as_npy(j: Any) -> bytes:
    header = repr({"descr": "<f8", "fortran_order": False, "shape": j.shape}).encode()
    return (NPY_START + header).ljust(NPY_HEADER - 1) + b"\n" + np.asarray(j, "<f8").tobytes()


@click.command()
@click.option("--basis", required=True, metavar="NAME", help="Any basis set that PySCF knows.")
@click.option("--tol", type=TOL, default=[1e-8], multiple=True, help="Adaptive's; repeatable.")
@click.option("--density", type=FILE, help="A PySCF checkpoint, a Molden file or a .npy array.")
@click.option("--save-j", type=NEW_FILE, help="Write the reference's J to this file, as .npy.")
@click.option("--overlap-cutoff", type=OVERLAP_CUTOFF, default=1e-3, help="PointCharge's.")
@click.option("--time-limit", type=SECONDS, default=60.0, help="Skip what would take more seconds.")
@one_molecule
def compare(density: Path | None, save_j: Path | None, **given: Any) -> None:
    """Energy, error and time of one J build by each method, for the molecule in FILE.

    Functions are spherical unless --cart is given.
    """
    if save_j:
        command_outputs().claim(save_j, lambda path: head(path).startswith(NPY_START))
    adaptive = [gvfmm.Adaptive(tol) for tol in sorted(set(given["tol"]), reverse=True)]
    point_charge = gvfmm.fragments.PointCharge(None, given["overlap_cutoff"])
    with with_threads(given["threads"]):
        mol, result = make_molecule(read_geometry(given["file"], given), given)
        check_molecule(mol)
        require_memory(8 * mol.nao**2 * (len(given["tol"]) + 8), "the comparison")
        dm = read_density(density, mol).sum(0) if density else for_charge(minao(mol), mol)
        outcome, j = compare_methods(mol, dm, adaptive, point_charge, given["time_limit"])
    result |= {"density": str(density or FIRST_ITERATION)} | outcome
    click.echo(json.dumps(result, indent=1) if given["as_json"] else _table(result))
    if save_j:
        write_bytes(save_j, _as_npy(j))
