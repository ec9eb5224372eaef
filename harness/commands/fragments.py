"""`gvfmm fragments`: pair wavefunctions of the paper's examples, or of a geometry file."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from gvfmm.fragments import PairWavefunction, bonds_between, heavy_atom_fragments
from gvfmm.fragments.partition import as_bonds, as_fragments, owners
from gvfmm.machine.memory import require_memory
from harness.commands.molecule import FORMAT, read_geometry, require_orbitals
from harness.commands.options import json_option, reading_options
from harness.commands.ranges import ELECTRONS, OVERLAP_CUTOFF, Between, ListOf, list_option
from harness.measurements.fragments import examples
from harness.measurements.fragments.examples import Problem
from harness.records import Json
from molecules.geometry import charge_and_spin

EXAMPLES = ("ethane", "alkane", "ferricyanide")
DEFAULT_CUTOFF = 1e-4
MOST_ATOMS = 10_000
MATRICES = 20  # a low estimate of the dense ones that an optimisation keeps
INDEX, UNPAIRED = click.IntRange(0, MOST_ATOMS - 1), click.IntRange(0, ELECTRONS.max)
INDICES, ION_CHARGE = ListOf(INDEX, MOST_ATOMS), Between(-1000, 1000)
# The options that only one kind of molecule takes.
BELONGS_TO = {"cc": "ethane", "carbons": "alkane"} | dict.fromkeys(
    ["fragment", "bond", "no_bonds", "charge", "spin", "charges", "unpaired", "ion"]
    + ["unit", "frame", "as_is"],
    "a geometry file",
)


def _bond(text: str) -> tuple[int, int]:
    if not (atoms := re.fullmatch(r"\s*(\d+)\s*[-,]\s*(\d+)\s*", text)):
        raise click.BadParameter(f"{text!r} is not of the form 0-1")
    return INDEX(atoms[1]), INDEX(atoms[2])


def _ion(text: str) -> tuple[int, float]:
    atom, _, charge = text.partition("=")
    if not charge:
        raise click.BadParameter(f"{text!r} is not of the form 13=+1")
    return INDEX(atom), ION_CHARGE(charge)


@click.command()
@click.argument("molecule", required=False)
@click.option("--basis", default="sto-3g")
@click.option("--overlap-cutoff", type=OVERLAP_CUTOFF, help="0 truncates nothing.  [default: 1e-4]")
@click.option("--cc", default=1.54, type=Between(0.1, 1000), help="ethane: C–C in ångström.")
@click.option("--carbons", default=8, type=click.IntRange(1, 1000), help="alkane: its length.")
@list_option("--fragment", INDICES, "Its atoms, like 0,2-4; repeat.", multiple=True)
@click.option("--bond", multiple=True, type=_bond, metavar="0-1", help="A pair function; repeat.")
@click.option("--no-bonds", is_flag=True, help="No pair functions: closed and open shells only.")
@click.option("--charge", type=ELECTRONS, help="Of the molecule, without its --ion atoms.")
@click.option("--spin", type=UNPAIRED, help="The number of unpaired electrons.")
@list_option("--charges", ListOf(ELECTRONS), "Of each fragment, like 0,-1,0.")
@list_option("--unpaired", ListOf(UNPAIRED), "Electrons of each fragment, like 1,0,0.")
@click.option("--ion", multiple=True, type=_ion, metavar="13=+1", help="A point charge, to ±1000.")
@list_option("--only", INDICES, "Optimise these fragments; the others stay as started.")
@reading_options
@click.option("--stationary", is_flag=True, help="Stop at the nearest stationary point.")
@json_option
def fragments(molecule: str | None, as_json: bool, **options: Any) -> None:
    """The pair wavefunction of Das and Basu-Ghose.

    MOLECULE is ethane, alkane, ferricyanide or a geometry file. Without one, all three examples
    run. In a file, by default, each heavy atom with its hydrogens is a fragment, and fragments in
    bonding distance share a pair function. Overlaps between fragments under the cut-off count as
    zero. Atoms and fragments count from 0. The exit status is 1 if a run does not converge.
    """
    names = EXAMPLES if molecule is None else (molecule,)
    kinds = {name if name in EXAMPLES else "a geometry file" for name in names}
    source = click.get_current_context().get_parameter_source
    for option, kind in BELONGS_TO.items():
        if source(option) is not ParameterSource.DEFAULT and kind not in kinds:
            raise click.UsageError(f"--{option.replace('_', '-')} is for {kind}")
    if options["bond"] and options["no_bonds"]:
        raise click.UsageError("--bond and --no-bonds contradict each other")
    results = []
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        for result in (result for name in names for result in _results(name, options)):
            results.append(result | {"warnings": [str(warning.message) for warning in caught]})
            caught.clear()
            if not as_json:
                click.echo(_text(results[-1]))
    if as_json:
        click.echo(json.dumps({"format": FORMAT, "runs": results}, indent=1))
    if not all(result["converged"] for result in results):
        raise click.ClickException("not every run has converged")


def _results(name: str, options: Json) -> Iterator[Json]:
    basis, cutoff, only = options["basis"], options["overlap_cutoff"], options["only"]
    atoms = None
    if name == "ethane":
        problem = examples.ethane(options["cc"], basis)
    elif name == "alkane":
        problem = examples.alkane(options["carbons"], basis)
    elif name == "ferricyanide":
        problem = examples.ferricyanide(basis)
    else:
        problem, atoms = _from_file(Path(name), options)
    require_orbitals(problem.mol)
    require_memory(8 * MATRICES * problem.mol.nao**2, "the pair wavefunction")

    plain = cutoff is None and only is None and not options["stationary"]
    if name == "ferricyanide" and plain and basis.lower() == "sto-3g":
        runs = examples.ferricyanide_runs(problem)
    else:
        wavefunction = problem.wavefunction(DEFAULT_CUTOFF if cutoff is None else cutoff)
        runs = iter([("", wavefunction.run(only, minimise=not options["stationary"]))])
    for run, wavefunction in runs:
        result = {"molecule": name, "run": run, "basis": basis}
        result |= _describe(problem, wavefunction, atoms or list(range(problem.mol.natm)))
        if name == "ferricyanide":
            populations = wavefunction.populations(), wavefunction.populations(spin=True)
            result["iron"] = examples.iron_populations(problem.mol, *populations)
        yield result


def _from_file(path: Path, options: Json) -> tuple[Problem, list[int]]:
    """The problem, and the number in the file of each of its atoms."""
    if not path.exists():
        raise ValueError(f"{str(path)!r} is neither a file nor one of {', '.join(EXAMPLES)}")
    geometry, ions = read_geometry(path, options), dict(options["ion"])
    if len(geometry) > MOST_ATOMS:
        raise ValueError(f"{path} has {len(geometry):,} atoms; the limit is {MOST_ATOMS:,}")
    if outside := [atom for atom in ions if not 0 <= atom < len(geometry)]:
        raise ValueError(f"--ion: atom {outside[0]} is not among 0 to {len(geometry) - 1}")
    atoms = [atom for atom in range(len(geometry)) if atom not in ions]
    rest, point_charges = examples.split_off(geometry, ions)
    charges, unpaired = options["charges"], options["unpaired"]
    charge = sum(charges) if charges and options["charge"] is None else options["charge"]
    spin = sum(unpaired) if unpaired and options["spin"] is None else options["spin"]
    if ions and geometry.charge and charge is None:
        raise ValueError(f"{path} has a charge of {geometry.charge:+}: with --ion, give --charge")
    charge, spin = charge_and_spin(geometry, charge, spin)
    mol = rest.to_pyscf(options["basis"], charge=charge, spin=spin)

    # Checked before the ions are taken out, so that a message gives the file's numbers.
    groups = options["fragment"] or [[atoms[i] for i in g] for g in heavy_atom_fragments(mol)]
    owner = owners(as_fragments([*groups, *([atom] for atom in ions)]), len(geometry))
    given = as_bonds(options["bond"], owner)
    if touched := [bond for bond in given if ions.keys() & set(bond)]:
        raise ValueError(f"bond {touched[0]} ends on a point charge")
    index = {atom: i for i, atom in enumerate(atoms)}
    groups = [[index[atom] for atom in group] for group in groups]
    bonds = [(index[i], index[j]) for i, j in given]
    if not bonds and not options["no_bonds"]:
        bonds = bonds_between(mol, groups)
    return Problem(mol, groups, bonds, charges, unpaired, point_charges), atoms


def _describe(problem: Problem, wavefunction: PairWavefunction, atoms: list[int]) -> Json:
    mol = problem.mol
    electrons = np.add.reduceat(wavefunction.populations(), mol.aoslice_by_atom()[:, 2])
    charges = mol.atom_charges() - electrons
    return {
        "energy": wavefunction.e_tot,
        "converged": wavefunction.converged,
        "cycles": wavefunction.cycles,
        "blocks": len(wavefunction.blocks),
        "fragments": [
            {"atoms": [atoms[i] for i in group], "charge": float(charges[list(group)].sum())}
            for group in problem.fragments
        ],
        "bonds": [
            {"atoms": [atoms[i], atoms[j]], **dict(zip("abc", abc.tolist(), strict=True))}
            for (i, j), abc in zip(problem.bonds, wavefunction.bond_coefficients, strict=True)
        ],
    }


def _text(result: Json) -> str:
    count = len(result["fragments"])
    outcome = "converged" if result["converged"] else "NOT converged"
    lines = [
        ", ".join(filter(None, [result["molecule"], result["basis"], result["run"]])),
        f"  energy   {result['energy']:.8f} hartree, {outcome} in {result['cycles']} cycles",
        f"  blocks   {result['blocks']} of {count * (count + 1) // 2}",
        "  charges  " + " ".join(f"{group['charge']:+z.3f}" for group in result["fragments"]),
    ]
    for bond in result["bonds"]:
        values = "  ".join(f"{name} = {bond[name]:z7.4f}" for name in "abc")
        lines.append(f"  bond     {'-'.join(map(str, bond['atoms'])):<8} {values}")
    if iron := result.get("iron"):
        lines.append("  iron     " + "  ".join(f"{k[3:]} {v:.3f}" for k, v in iron.items()))
    return "\n".join([*lines, *(f"  warning: {text}" for text in result["warnings"]), ""])
