"""`gvfmm sweep`: measure a grid of molecules, methods and settings."""

import hashlib
import math
import re
from itertools import product, starmap
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from gvfmm.inputs import MAX_ATOMS
from gvfmm.methods import MAX_L_MAX, MAX_PADDING, MAX_TIERS, SEPARATIONS
from harness.analysis.series import SETTINGS
from harness.commands.measuring import chosen_methods, exit_on_failure, method_options, opened
from harness.commands.molecule import read_geometry
from harness.commands.options import FILE, NEW_FILE, command_outputs, molecule_options, run_options
from harness.commands.ranges import OVERLAP_CUTOFF, TOL, Between, ListOf, Ratio, list_option
from harness.commands.report import print_tables
from harness.experiments import all_experiments
from harness.experiments import sweep as sweeps
from harness.experiments.cases import exact
from harness.experiments.sweep import MOST_MEMBERS, members
from harness.experiments.sweep_section import LIST, for_folder, remember
from harness.measurements.densities import FIRST_ITERATION, LDA, copy_of_file
from harness.measurements.methods import SET
from harness.measurements.systems import GENERATORS, basis_inputs, build_mol
from harness.records import Json, digest
from harness.records.files import csv_text, head, replacing, write_text
from harness.report.writer import write_report
from harness.running.rounds import Schedule
from harness.running.runner import run_cases
from molecules.formats.densities import read_density

MOST_CASES = 100_000
DENSITIES = {"guess": FIRST_ITERATION, "lda": LDA}
SEPARATION, ACCURACY = click.Choice([">=", ">"]), Between(1e-15, 1e3)
DISTANCE, THRESHOLD = click.Choice(list(SEPARATIONS)), Between(0, 1e-3)
SIZES = ListOf(click.IntRange(1, MAX_ATOMS), MOST_MEMBERS)


def _values(name: str, item: click.ParamType, default: str | None, text: str) -> Any:
    return list_option(name, ListOf(item), text, default=default)


@click.command()
@click.argument("files", nargs=-1, type=FILE)
@list_option("--m", SIZES, f"Up to {MOST_MEMBERS} sizes of molecules, such as 2-6 or 1,4,8.")
@click.option("--family", default="sheet", help=f"{', '.join(GENERATORS)} or FILE.py:FUNCTION.")
@_values("--basis", click.STRING, "3-21g", "Basis sets.")
@molecule_options
@_values("--density", click.STRING, "guess", "Of guess, lda (converged) and files.")
@method_options
@_values("--tiers", click.IntRange(1, MAX_TIERS), "5", "For paper.")
@_values("--box-edge", Between(0.1, 100), None, "For paper, in place of --tiers: in bohr.")
@_values("--l-max", click.IntRange(0, MAX_L_MAX), "12", "For paper.")
@_values("--epsilon", Between(1e-30, 0.5), "1e-6", "For paper, and the thresholds of exact.")
@_values("--screening", THRESHOLD, None, "For paper and exact; by default 1e-6 ε.")
@_values("--pair-cutoff", THRESHOLD, None, "For paper and exact; by default 1e-4 ε.")
@_values("--very-fast", click.BOOL, "yes", "For paper: with Eq. 2, without, or yes,no.")
@_values("--distance", DISTANCE, "euclidean", "For paper: how the gap between boxes is measured.")
@_values("--separation", SEPARATION, None, "For paper: '>=', '>' or '>=,>', in quotes.")
@_values("--padding", Between(0, MAX_PADDING), "0", "For paper: of the cube, in bohr.")
@_values("--offset", Ratio(0, 1), "1/3", "For paper: the cube's place; 0.5 centres it.")
@_values("--tol", TOL, "1e-8", "For adaptive.")
@_values("--overlap-cutoff", OVERLAP_CUTOFF, "1e-3", "For point-charge.")
@click.option("--repeats", type=click.IntRange(1, 1000), default=2, help="Rounds of timing.")
@_values("--accuracy", ACCURACY, None, "For the fastest settings; by default 1e-3,1e-5,1e-7.")
@click.option("--no-reference", is_flag=True, help="Skip Exact, and with it the errors.")
@click.option("--csv", type=NEW_FILE, help="The table.  [default: sweep.csv in the results folder]")
@run_options
def sweep(files: list[Path], m: list[int] | None, csv: Path | None, **given: Any) -> None:
    """Measure every combination of the values given, for sheets (--m) or geometry FILES.

    It ends with the fastest setting for each size, Ω along those, the speed-up and the crossover.
    The methods default to those whose settings are given, or paper. 6-31G** is Cartesian and any
    other basis set spherical, unless --cart or --spherical is given.
    """
    own_family = given["family"] not in GENERATORS
    if own_family and ":" not in given["family"]:
        message = f"{given['family']!r} is not one of {', '.join(GENERATORS)} or FILE.py:FUNCTION"
        raise click.BadParameter(message, param_hint="--family")
    if not files and not m and not own_family:
        raise click.UsageError("give sizes with --m, or geometry files")
    if not files and any(given[name] for name in ("charge", "spin", "unit", "frame", "as_is")):
        raise click.UsageError("--charge, --spin, --unit and --frame apply to geometry files only")
    csv = csv or given["out"] / "sweep.csv"
    source = click.get_current_context().get_parameter_source
    grid = {k: given[k] for k in SETTINGS if k in given and source(k) != ParameterSource.DEFAULT}
    methods = chosen_methods(given, grid, exact=not given["no_reference"])
    each = sum(math.prod(map(len, method.axes(values).values())) for method, values in methods)
    each = (each + (not given["no_reference"])) * len(given["basis"]) * len(given["density"])
    if (count := each * (len(m or []) + len(files))) > MOST_CASES:
        raise ValueError(f"that makes {count:,} cases; a sweep takes up to {MOST_CASES:,}")
    families, local = _systems(m or [], files, given), given["scheduler"] is None
    systems = [system for family in families for system in family]
    for system in sorted(systems, key=lambda system: -system.get("size", 0)):  # fail soon
        sweeps.check_limits(system, local)
    densities = dict(_density(word, systems) for word in given["density"])
    if not given["dry_run"]:
        command_outputs().claim(csv, _is_a_sweep)
        command_outputs().claim(given["out"] / LIST, _is_a_list_of_cases)
    every = [
        series
        for family, density, (method, values) in product(families, densities, methods)
        for series in method.series(values, family, density)
    ]
    # The table goes by molecule, with the references last.
    place = {digest(system): index for index, system in enumerate(systems)}
    cases = [case for one in every for case in one]
    cases.sort(key=lambda case: place[digest(case.inputs["system"])])
    cases += [] if given["no_reference"] else starmap(exact, product(systems, densities))
    for name, cart in dict.fromkeys((system["basis"], system["cart"]) for system in systems):
        click.echo(f"{name}: {'Cartesian' if cart else 'spherical'} functions")
    schedules = [Schedule(sweeps.in_groups(every, given["repeats"], local))]
    with opened(cases, given, schedules) as (store, executor):
        for name in densities.keys() - DENSITIES.values():
            with replacing(copy_of_file(name, store.cache)) as stream:
                np.save(stream, densities[name])
        remember(store.folder, cases, given["accuracy"] or ())
        records = run_cases(cases, store, executor, schedules)
        write_text(csv, csv_text(sweeps.tidy_table(records)))
        report = write_report(store, for_folder(store, all_experiments()))
    print_tables(report, "sweep-")
    click.echo(f"Report: {report.page}\nTable of {len(records)} rows: {csv}")
    exit_on_failure(records, report.broken)


def _density(word: str, systems: list[Json]) -> tuple[str, Any]:
    """Its name in the records, and for a file its matrix. An edited file gets a new name."""
    if word == "lda" and any(system.get("spin") for system in systems):
        raise click.UsageError("--density lda is for closed shells: give a file for others")
    if word in DENSITIES:
        return DENSITIES[word], None
    if not Path(word).is_file() or len(systems) > 1:
        raise click.UsageError("--density takes guess, lda, or a file for one molecule and basis")
    dm = read_density(Path(word), build_mol(systems[0])).sum(axis=0)
    return f"{Path(word).name} ({hashlib.sha256(dm.tobytes()).hexdigest()[:8]})", dm


def _is_a_sweep(path: Path) -> bool:
    """A table to which the user has added a column is theirs."""
    columns = head(path).partition(b"\n")[0].decode(errors="replace").split(",")
    ours = {name for name in columns if not name.startswith(SET)}
    return {"family", "error_hartree", "case"} <= ours <= set(sweeps.COLUMNS)


def _is_a_list_of_cases(path: Path) -> bool:
    return bool(re.match(rb"\w+-[0-9a-f]{12}\s", head(path)))


def _systems(sizes: list[int], files: list[Path], given: Json) -> list[list[Json]]:
    """For each basis set, the generated molecules, and then those of the files."""
    family, sizes = given["family"], sorted(set(sizes))
    generated: list[Json] = [{"family": family, "size": size} for size in sizes]
    if family not in GENERATORS:
        name = {"family": Path(family).name}
        generated = [
            sweeps.with_atoms(name | {"size": size}, atoms, None, None)
            for size, atoms in members(family, sizes).items()
        ]
    read = [
        sweeps.from_file(label, read_geometry(path, given), given["charge"], given["spin"])
        for path, label in sweeps.file_labels(files).items()
    ]
    chosen = {key: given[key] for key in ("cart", "ecp") if given[key] is not None}
    return [
        [one | basis_inputs(basis) | chosen for one in atoms]
        for basis in dict.fromkeys(given["basis"])
        for atoms in filter(None, (generated, read))
    ]
