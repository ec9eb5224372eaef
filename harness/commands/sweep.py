"""`gvfmm sweep`: measure a grid of molecules, methods and settings."""

import re
from pathlib import Path
from typing import Any

import click

from harness.commands.molecule import (
    FILE,
    NEW_FILE,
    molecule_options,
    plain_messages,
    read_geometry,
)
from harness.commands.options import exit_on_failure, list_cases, open_executor, run_options
from harness.experiments.cases import exact
from harness.experiments.sweep import (
    METHODS,
    SETTINGS_OF,
    Grid,
    check_limits,
    file_labels,
    from_file,
    tidy_table,
)
from harness.experiments.sweep_section import remember
from harness.measurements.systems import GENERATORS, basis_inputs
from harness.records.case import Json
from harness.records.errors import HarnessError
from harness.records.files import require_writable, write_csv
from harness.records.store import open_store
from harness.running.runner import run_cases

MOST_CASES = 100_000


class ListOf(click.ParamType):
    """Values separated by commas. For whole numbers, 2-6 is a range with both ends."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        words: list[str] = []
        for word in re.split(r",(?![^(]*\))", value):  # the comma of 6-31G(d,p) stays
            span = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", word)
            if span and isinstance(self.item, click.types.IntParamType):
                first, last = map(int, span.groups())
                if not 0 <= last - first < MOST_CASES:
                    self.fail(f"the range {word} is empty or too long", param, ctx)
                words += map(str, range(first, last + 1))
            else:
                words.append(word.strip())
        return list(dict.fromkeys(self.item.convert(word, param, ctx) for word in words))


def _values(name: str, item: click.ParamType, default: str | None, text: str) -> Any:
    return click.option(name, type=ListOf(item), default=default, show_default=True, help=text)


@click.command()
@click.argument("files", nargs=-1, type=FILE)
@_values("--m", click.IntRange(min=1), None, "Sizes of generated molecules, such as 2-6 or 1,4,8.")
@click.option("--family", type=click.Choice(list(GENERATORS)), default="sheet", show_default=True)
@_values("--basis", click.STRING, "3-21g", "Basis sets.")
@molecule_options
@_values(
    "--method",
    click.Choice(METHODS, case_sensitive=False),
    None,
    f"Of {', '.join(METHODS)}.  [default: those whose settings are given, or paper]",
)
@_values("--tiers", click.INT, "5", "For paper.")
@_values("--l-max", click.INT, "12", "For paper.")
@_values("--epsilon", click.FLOAT, "1e-6", "For paper.")
@_values("--very-fast", click.BOOL, "yes", "For paper: with Eq. 2, without, or yes,no.")
@_values("--tol", click.FLOAT, "1e-8", "For adaptive.")
@_values("--overlap-cutoff", click.FLOAT, "1e-3", "For point-charge.")
@click.option("--repeats", type=click.IntRange(1, 1000), default=1, show_default=True)
@click.option("--no-reference", is_flag=True, help="Skip Exact, and with it the errors.")
@click.option(
    "--csv",
    type=NEW_FILE,
    help="Where the table goes.  [default: sweep.csv in the results folder]",
)
@run_options
def sweep(
    files: tuple[Path, ...],
    m: list[int] | None,
    method: list[str] | None,
    repeats: int,
    csv: Path | None,
    out: Path,
    threads: int | None,
    scheduler: str | None,
    dry_run: bool,
    **given: Any,
) -> None:
    """Measure every combination of the values given, for sheets (--m) or geometry FILES.

    6-31G** is Cartesian and any other basis set spherical, unless --cart or --spherical is given.
    """
    if not files and not m:
        raise click.UsageError("give sizes with --m, or geometry files")
    if not files and any(given[name] for name in ("charge", "spin", "unit", "frame", "as_is")):
        raise click.UsageError("--charge, --spin, --unit and --frame apply to geometry files only")
    grid = Grid(**{name: given[name] for names in SETTINGS_OF.values() for name in names})
    methods, labels, csv = _methods(method), file_labels(files), csv or out / "sweep.csv"
    reference = ["exact"] * (not given["no_reference"] and "exact" not in methods)
    each = sum(map(grid.count, methods + reference))
    if (count := each * len(given["basis"]) * (len(m or []) + len(labels))) > MOST_CASES:
        raise HarnessError(f"that makes {count:,} cases; a sweep takes up to {MOST_CASES:,}")
    with plain_messages():
        grid.validate()
        systems = _systems(m or [], labels, given)
        for system in sorted(systems, key=lambda system: -system.get("size", 0)):  # fail soon
            check_limits(system, local=scheduler is None)
    if not dry_run:
        require_writable(csv)
    for name, cart in dict.fromkeys((system["basis"], system["cart"]) for system in systems):
        click.echo(f"{name}: {'Cartesian' if cart else 'spherical'} functions")
    cases = [case for s in systems for name in methods for case in grid.cases(name, s, repeats)]
    cases += [exact(system) for system in systems if reference]
    with open_executor(threads, scheduler) as executor:
        if dry_run:
            return list_cases(cases, out, executor)
        with open_store(out) as store:
            remember(out, cases)
            records = run_cases(cases, store, executor)
            write_csv(csv, tidy_table(records))
    click.echo(f"Wrote {len(records)} rows to {csv}")
    exit_on_failure(records)


def _systems(sizes: list[int], labels: dict[Path, str], given: Json) -> list[Json]:
    atoms = [{"family": given["family"], "size": size} for size in sizes]
    for path, label in labels.items():
        atoms.append(from_file(label, read_geometry(path, given), given["charge"], given["spin"]))
    chosen = {key: given[key] for key in ("cart", "ecp") if given[key] is not None}
    return [one | basis_inputs(name) | chosen for name in given["basis"] for one in atoms]


def _methods(asked: list[str] | None) -> list[str]:
    """The methods to run. A setting that none of them takes is a mistake."""
    source = click.get_current_context().get_parameter_source
    given = {
        setting: method
        for method, names in SETTINGS_OF.items()
        for setting in names
        if source(setting) != click.core.ParameterSource.DEFAULT
    }
    for setting, method in given.items():
        if asked and method not in asked:
            raise click.UsageError(f"--{setting.replace('_', '-')} needs --method {method}")
    return asked or list(dict.fromkeys(given.values())) or ["paper"]
