"""`gvfmm scf`, `opt` and `freq`: the same job on a geometry file, with more or fewer steps."""

import json
from pathlib import Path
from typing import Any

import click

import molecules
from gvfmm.machine.cores import with_threads
from gvfmm.meanfield.fits import ExchangeKind
from harness.chemist.functionals import method_options
from harness.chemist.job import Job
from harness.chemist.mean_field import SOLVENT_MODELS, settled
from harness.chemist.text import describe, table
from harness.commands import options as shared
from harness.commands.molecule import read_geometry, within_limit
from harness.commands.options import FILE, FRAME, NEW_FILE, options
from harness.commands.ranges import TOL, Between
from harness.records import Json

ALL = "all"
KINDS = [kind.value for kind in ExchangeKind]
EXCHANGE_HELP = "How to get K.  [default: seminumerical for a hybrid, exact for hf]"
FRAME_HELP = "Of several geometries: 0 is the first, -1 the last, and all gives a row for each."


class Frames(click.IntRange):
    name = "frame"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return ALL if str(value).lower() == ALL else super().convert(value, param, ctx)


scf_options = options(
    click.argument("file", type=FILE),
    click.option("--xc", required=True, metavar="NAME", help="Such as pbe, b3lyp-d3bj or hf."),
    click.option("--basis", metavar="NAME", help="Any that PySCF knows. A 3c method has its own."),
    click.option("--forces", is_flag=True, help="Also the force on each atom, in hartree/bohr."),
    click.option("--states", type=click.IntRange(1, 1000), help="Also the lowest excited states."),
    click.option("--tda", is_flag=True, help="Those in Tamm and Dancoff's approximation."),
    click.option("--solvent", metavar="NAME", help="A solvent that PySCF knows, such as water."),
    click.option(
        "--solvent-model", type=click.Choice(SOLVENT_MODELS, False), help="[default: c-pcm]"
    ),
    click.option(
        "--checkpoint", type=NEW_FILE, help="Of the first SCF; resumed from if it exists."
    ),
    click.option("--tol", type=TOL, default=1e-8, help="The tolerance of J, in hartree."),
    click.option("--exchange", type=click.Choice(KINDS, False), help=EXCHANGE_HELP),
    click.option("--density-fit", is_flag=True, help="The same as --exchange fitted."),
    click.option("--grid-level", default=3, type=click.IntRange(0, 9), help="PySCF's grids.level."),
    click.option(
        "--max-cycles", default=50, type=click.IntRange(1, 100_000), help="For each method."
    ),
    click.option(
        "--max-memory", type=click.IntRange(100, 10**8), help="In MB.  [default: PySCF's]"
    ),
    shared.state_options,
    shared.file_options,
    click.option("--frame", type=Frames(FRAME.min, FRAME.max), help=FRAME_HELP),
    shared.threads_option,
    shared.overwrite_option,
    shared.json_option,
)
vibration_options = options(
    click.option("--out", type=NEW_FILE, help="How the files' names begin.  [default: as FILE's]"),
    click.option("--temperature", type=Between(1, 10_000), default=298.15, help="In kelvin."),
    click.option("--pressure", type=Between(1e-6, 10_000), default=1.0, help="In atmospheres."),
    click.option("--symmetry-number", type=click.IntRange(1, 60), help="[default: by the shape]"),
)


@click.command()
@scf_options
def scf(**given: Any) -> None:
    """The self-consistent energy of the molecule in FILE, with the time of each step."""
    _run(given | {"opt": False, "freq": False, "out": None})


@click.command()
@click.option("--freq", is_flag=True, help="Go on as `gvfmm freq` does.")
@click.option("--transition", is_flag=True, help="A transition state, from a geometry near it.")
@click.option("--constraints", type=FILE, help="A file with geomeTRIC's $freeze or $set.")
@click.option("--converge", type=click.Choice(["loose", "normal", "tight"]), default="normal")
@click.option("--max-steps", type=click.IntRange(1, 10_000), default=300, help="Of the geometry.")
@vibration_options
@scf_options
def opt(**given: Any) -> None:
    """Optimise the geometry in FILE. A run that was cut short goes on when it is given again."""
    _run(given | {"opt": True})


@click.command()
@vibration_options
@scf_options
def freq(**given: Any) -> None:
    """Frequencies, IR intensities and the free energy at the geometry in FILE. It resumes too."""
    _run(given | {"opt": False, "freq": True})


def _run(given: Json) -> None:
    given |= settled(given) | method_options(given)
    if given["tda"] and not given["states"]:
        raise click.UsageError("--tda needs a number of --states")
    name = given["out"] or Path(given["file"].stem)
    with with_threads(given["threads"]):
        failures = _ensemble(given, name) if given["frame"] == ALL else _single(given, name)
    if failures:
        raise click.ClickException("\n".join(failures))


def _single(given: Json, name: Path) -> list[str]:
    job = Job(read_geometry(given["file"], given), given, name)
    click.echo(job.heading(), err=given["as_json"])
    result = job.run()
    shown = result if given["forces"] else result | {"forces": None}  # `freq` needs them anyway
    click.echo(json.dumps(result, indent=1) if given["as_json"] else describe(shown, job.mf.mol))
    for warning in result["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    if not job.failure:
        job.files.tidy()
    return [job.failure] if job.failure else []


def _ensemble(given: Json, name: Path) -> list[str]:
    """A frame that fails does not end the others."""
    if given["checkpoint"]:
        raise click.UsageError("--checkpoint is for one geometry, not for --frame all")
    results, failures, files = [], [], []
    geometries = molecules.read_all(given["file"], given["unit"], as_is=given["as_is"])
    for frame, geometry in enumerate(geometries):
        result: Json = {"frame": frame, "molecule": geometry.formula}
        try:
            job = Job(within_limit(geometry, given["file"]), given, Path(f"{name}-{frame}"))
            click.echo(f"Frame {frame}: {job.heading()}", err=True)
            result |= job.run() | {"error": job.failure}
            files.append(job.files)
        except (ValueError, MemoryError, NotImplementedError) as error:
            result["error"] = str(error)
        for warning in result.get("warnings", ()):
            click.echo(f"Warning: frame {frame}: {warning}", err=True)
        failures += [f"frame {frame}: {result['error']}"] if result["error"] else []
        results.append(result)
    click.echo(json.dumps(results, indent=1) if given["as_json"] else table(results))
    for finished in () if failures else files:
        finished.tidy()
    return failures
