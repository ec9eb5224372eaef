"""`gvfmm sweep`: measure a grid of molecules, methods and settings."""

import math
from itertools import product
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from harness.commands.measuring import exit_on_failure, opened
from harness.commands.molecule import read_geometry
from harness.commands.options import FILE, NEW_FILE, ListOf, molecule_options, run_options
from harness.experiments import sweep as sweeps
from harness.experiments.sweep_section import remember
from harness.measurements.systems import GENERATORS, basis_inputs
from harness.records import Json
from harness.records.files import require_writable, write_csv
from harness.running.runner import run_cases

MOST_CASES = 100_000
METHOD = click.Choice(list(sweeps.METHODS), case_sensitive=False)


def _values(name: str, item: click.ParamType, default: str | None, text: str) -> Any:
    return click.option(name, type=ListOf(item), default=default, help=text)


@click.command()
@click.argument("files", nargs=-1, type=FILE)
@_values("--m", click.IntRange(min=1), None, "Sizes of generated molecules, such as 2-6 or 1,4,8.")
@click.option("--family", type=click.Choice(list(GENERATORS)), default="sheet")
@_values("--basis", click.STRING, "3-21g", "Basis sets.")
@molecule_options
@_values("--method", METHOD, None, f"Of {', '.join(sweeps.METHODS)}.")
@_values("--tiers", click.INT, "5", "For paper.")
@_values("--l-max", click.INT, "12", "For paper.")
@_values("--epsilon", click.FLOAT, "1e-6", "For paper.")
@_values("--very-fast", click.BOOL, "yes", "For paper: with Eq. 2, without, or yes,no.")
@_values("--tol", click.FLOAT, "1e-8", "For adaptive.")
@_values("--overlap-cutoff", click.FLOAT, "1e-3", "For point-charge.")
@click.option("--repeats", type=click.IntRange(1, 1000), default=1)
@click.option("--no-reference", is_flag=True, help="Skip Exact, and with it the errors.")
@click.option("--csv", type=NEW_FILE, help="The table.  [default: sweep.csv in the results folder]")
@run_options
def sweep(files: list[Path], m: list[int] | None, csv: Path | None, **given: Any) -> None:
    """Measure every combination of the values given, for sheets (--m) or geometry FILES.

    The methods default to those whose settings are given, or paper. 6-31G** is Cartesian and any
    other basis set spherical, unless --cart or --spherical is given.
    """
    if not files and not m:
        raise click.UsageError("give sizes with --m, or geometry files")
    if not files and any(given[name] for name in ("charge", "spin", "unit", "frame", "as_is")):
        raise click.UsageError("--charge, --spin, --unit and --frame apply to geometry files only")
    methods, csv = _methods(given["method"]), csv or given["out"] / "sweep.csv"
    reference = ["exact"] * (not given["no_reference"] and "exact" not in methods)
    each = sum(math.prod(map(len, sweeps.axes(name, given))) for name in {*methods, *reference})
    if (count := each * len(given["basis"]) * (len(m or []) + len(files))) > MOST_CASES:
        raise ValueError(f"that makes {count:,} cases; a sweep takes up to {MOST_CASES:,}")
    systems = _systems(m or [], files, given)
    grid = product(systems, methods)
    cases = [case for s, name in grid for case in sweeps.method_cases(name, s, given)]
    cases += [sweeps.METHODS["exact"](system) for system in systems if reference]
    for system in sorted(systems, key=lambda system: -system.get("size", 0)):  # fail soon
        sweeps.check_limits(system, local=given["scheduler"] is None)
    if not given["dry_run"]:
        require_writable(csv)
    for name, cart in dict.fromkeys((system["basis"], system["cart"]) for system in systems):
        click.echo(f"{name}: {'Cartesian' if cart else 'spherical'} functions")
    with opened(cases, given) as (store, executor):
        remember(store.folder, cases)
        records = run_cases(cases, store, executor)
        write_csv(csv, sweeps.tidy_table(records))
    click.echo(f"Wrote {len(records)} rows to {csv}")
    exit_on_failure(records)


def _systems(sizes: list[int], files: list[Path], given: Json) -> list[Json]:
    atoms = [{"family": given["family"], "size": size} for size in sizes]
    for path, label in sweeps.file_labels(files).items():
        geometry = read_geometry(path, given)
        atoms.append(sweeps.from_file(label, geometry, given["charge"], given["spin"]))
    chosen = {key: given[key] for key in ("cart", "ecp") if given[key] is not None}
    return [one | basis_inputs(name) | chosen for name in given["basis"] for one in atoms]


def _methods(asked: list[str] | None) -> list[str]:
    """The methods to run. A setting that none of them takes is a mistake."""
    source = click.get_current_context().get_parameter_source
    owners = {k: v for k, v in sweeps.OWNERS.items() if source(k) != ParameterSource.DEFAULT}
    for setting, method in owners.items():
        if asked and method not in asked:
            raise click.UsageError(f"--{setting.replace('_', '-')} needs --method {method}")
    return asked or list(owners.values()) or ["paper"]
