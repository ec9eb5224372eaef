"""`gvfmm scf`: a whole self-consistent calculation on a geometry file, through `attach`."""

import json
import math
from functools import partial
from typing import Any

import click
from pyscf import dft, gto
from pyscf import scf as pyscf_scf

import gvfmm
from gvfmm.machine.cores import with_threads
from gvfmm.machine.memory import require_memory
from gvfmm.meanfield.converging import converge
from gvfmm.meanfield.fits import ExchangeKind, has_exchange
from gvfmm.solver.oscillation import NEWTON
from harness.commands.checkpoint import STATE, Checkpoint
from harness.commands.functionals import gth_potential, method_options
from harness.commands.molecule import heading, make_molecule, read_geometry, require_orbitals
from harness.commands.options import NEW_FILE, command_outputs, one_molecule
from harness.commands.properties import describe, properties, warning
from harness.commands.ranges import TOL
from harness.measurements.steps import Steps
from harness.records import Json

MATRICES = 30  # about as many as PySCF's iteration keeps for each spin, most of them for DIIS
SOLVENT_MODELS = ("c-pcm", "ief-pcm", "smd")
KINDS = [kind.value for kind in ExchangeKind]
EXCHANGE_HELP = "How to get K.  [default: seminumerical for a hybrid, exact for hf]"
SETTINGS = ("xc", "tol", "exchange", "density_fit", "grid_level", "solvent", "solvent_model")


@click.command()
@click.option("--xc", required=True, metavar="NAME", help="A functional that PySCF knows, or hf.")
@click.option("--basis", metavar="NAME", help="Any that PySCF knows. A 3c method brings its own.")
@click.option("--forces", is_flag=True, help="Also the force on each atom, in hartree/bohr.")
@click.option("--solvent", metavar="NAME", help="A solvent that PySCF knows, such as water.")
@click.option("--solvent-model", type=click.Choice(SOLVENT_MODELS, False), help="[default: c-pcm]")
@click.option("--checkpoint", type=NEW_FILE, help="Written each cycle; resumed from if it exists.")
@click.option("--tol", type=TOL, default=1e-8, help="The tolerance of J, in hartree.")
@click.option("--exchange", type=click.Choice(KINDS, False), help=EXCHANGE_HELP)
@click.option("--density-fit", is_flag=True, help="The same as --exchange fitted.")
@click.option("--grid-level", default=3, type=click.IntRange(0, 9), help="PySCF's grids.level.")
@click.option("--max-cycles", default=50, type=click.IntRange(1, 100_000), help="For each method.")
@one_molecule
def scf(as_json: bool, **given: Any) -> None:
    """The self-consistent energy of the molecule in FILE, with the time of each step."""
    given |= _settled(given) | method_options(given)
    with with_threads(given["threads"]):
        mol, result = _molecule(given)
        mf = _in_solvent(_mean_field(mol, given), given)
        is_hybrid = mf.istype("KohnShamDFT") and has_exchange(mf)
        given["exchange"] = given["exchange"] or ("seminumerical" if is_hybrid else "exact")
        mf = gvfmm.attach(mf, given["tol"], exchange=given["exchange"])
        checkpoint = given["checkpoint"] and Checkpoint(given["checkpoint"], mol, command_outputs())
        solvent = " in {solvent} ({solvent_model})".format_map(given) if given["solvent"] else ""
        exchange = " with {exchange} exchange".format_map(given) if has_exchange(mf) else ""
        click.echo(f"{heading(result)}, {given['xc']}{exchange}{solvent}", err=as_json)
        result |= {key: given[key] for key in SETTINGS}
        result |= _run(mf, checkpoint, given["forces"])
    click.echo(json.dumps(result, indent=1) if as_json else _text(result, mol))
    if closed := warning(result):
        click.echo(closed, err=True)
    if not result["converged"]:
        advice = "raise --max-cycles"
        if result["cycles"][-1]["method"] == NEWTON:
            advice = "check the geometry, charge and spin, or " + advice
        raise click.ClickException(f"not converged in {len(result['cycles'])} cycles: {advice}")


def _settled(given: Json) -> Json:
    """The options that depend on each other."""
    exchange = given["exchange"] or ("fitted" if given["density_fit"] else None)
    if given["density_fit"] and exchange != "fitted":
        raise click.UsageError(f"--density-fit contradicts --exchange {exchange}")
    if given["solvent_model"] and given["solvent"] is None:
        raise click.UsageError("--solvent-model needs a --solvent")
    model = None if given["solvent"] is None else given["solvent_model"] or SOLVENT_MODELS[0]
    return {"exchange": exchange, "density_fit": exchange == "fitted", "solvent_model": model}


def _molecule(given: Json) -> tuple[gto.Mole, Json]:
    geometry = read_geometry(given["file"], given)
    mol, system = make_molecule(geometry, given)
    if given["ecp"] is None and (potential := gth_potential(given["xc"], mol)):
        mol, system = make_molecule(geometry, given | {"ecp": potential})
    require_orbitals(mol)
    return mol, system


def _mean_field(mol: gto.Mole, given: Json) -> Any:
    """Restricted for a closed shell, and otherwise unrestricted."""
    require_memory(8 * MATRICES * (2 if mol.spin else 1) * mol.nao**2, "the calculation")
    if given["xc"].lower() == "hf":
        mf = (pyscf_scf.uhf.UHF if mol.spin else pyscf_scf.hf.RHF)(mol)
    else:
        mf = dft.KS(mol, xc=given["xc"])
        mf.grids.level = given["grid_level"]
        try:
            if not mf._numint.libxc.xc_type(mf.xc) or not mf.xc.strip(" ,"):
                raise KeyError(mf.xc)
            exchange, parts = mf._numint.libxc.parse_xc(mf.xc)
            if not all(map(math.isfinite, [*exchange, *(weight for _, weight in parts)])):
                raise ValueError("a coefficient is not finite")
            mf.get_dispersion()
        except (KeyError, IndexError, ImportError, RuntimeError, ValueError) as error:
            raise ValueError(f"PySCF cannot use the functional {mf.xc!r}: {error}") from None
    return mf.set(max_cycle=given["max_cycles"], chkfile=None, _chkfile=None)  # no temporary file


def _in_solvent(mf: Any, given: Json) -> Any:
    if (name := given["solvent"]) is None:
        return mf
    if given["solvent_model"] == "smd":
        mf = mf.SMD()
    else:
        (mf := mf.PCM()).with_solvent.method = given["solvent_model"].upper()
    try:
        if not mf.with_solvent.set(solvent=name).solvent:
            raise KeyError("it is empty")
    except (KeyError, RuntimeError) as error:
        raise ValueError(f"PySCF cannot use the solvent {name!r}: {error}") from None
    return mf


def _run(mf: Any, checkpoint: Checkpoint | None, forces: bool) -> Json:
    steps, cycles = Steps(), []
    guess = checkpoint.guess if checkpoint else None
    if checkpoint and guess is not None:
        click.echo(f"Resuming from {checkpoint.path}", err=True)

    def after_cycle(method: str, now: Json) -> None:
        if checkpoint:
            checkpoint.save(now)
        cycles.append({"energy": now["e_tot"], "gradient": now["norm_gorb"], "at": steps.elapsed})
        cycles[-1]["method"] = method
        line = "energy {energy:.10f}   gradient {gradient:.1e}   {at:.1f} s".format_map(cycles[-1])
        click.echo(f"cycle {len(cycles):3}   {line}", err=True)

    with steps.watching(mf):
        mf = converge(mf, guess, after_cycle, partial(click.echo, err=True))
    if checkpoint:
        checkpoint.save({name: getattr(mf, name) for name in STATE})
    result = {"energy": mf.e_tot, "converged": bool(mf.converged), "cycles": cycles, "forces": None}
    result |= properties(mf)
    if forces and mf.converged:
        click.echo("forces ...", err=True)
        result["forces"] = (-steps.step("forces")(mf.Gradients().kernel)()).tolist()
    return result | {"resumed": guess is not None, "seconds": steps.with_total()}


def _text(result: Json, mol: gto.Mole) -> str:
    state = "" if result["converged"] else " (not converged)"
    lines = ["", f"Energy: {result['energy']:.10f} hartree{state}"]
    lines += [*describe(result, mol.spin), ""]
    if result["forces"]:
        lines.append("Forces in hartree/bohr")
        for atom, force in enumerate(result["forces"]):
            components = "".join(f"{component:z15.8f}" for component in force)
            lines.append(f"{atom:5} {mol.atom_symbol(atom):8}{components}")
        lines.append("")
    lines += [f"{step:<22}{spent:>9.2f} s" for step, spent in result["seconds"].items()]
    return "\n".join(lines)
