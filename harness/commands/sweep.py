"""`gvfmm sweep`: measure a grid of molecules, methods and settings."""

import re
from pathlib import Path
from typing import Any

import click

from harness.commands.options import exit_on_failure, list_cases, open_executor, run_options
from harness.experiments.cases import exact
from harness.experiments.sweep import METHODS, Grid, from_file, tidy_table
from harness.measurements.systems import GENERATORS, build_mol, generated
from harness.records.errors import HarnessError
from harness.records.files import write_csv
from harness.records.store import open_store
from harness.running.runner import run_cases

MOST_CASES = 100_000
SETTING_OF = {
    "paper": ("tiers", "l_max", "epsilon", "very_fast"),
    "adaptive": ("tol",),
    "point-charge": ("overlap_cutoff",),
}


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
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@_values("--m", click.IntRange(min=1), None, "Sizes of generated molecules, such as 2-6 or 1,4,8.")
@click.option("--family", type=click.Choice(list(GENERATORS)), default="sheet", show_default=True)
@_values("--basis", click.STRING, "3-21g", "Basis sets.")
@click.option("--charge", type=int, default=0, help="Of the molecules in FILES.")
@click.option("--spin", type=int, default=0, help="Unpaired electrons of the molecules in FILES.")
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
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where the table goes.  [default: sweep.csv in the results folder]",
)
@run_options
def sweep(
    files: tuple[Path, ...],
    m: list[int] | None,
    family: str,
    basis: list[str],
    charge: int,
    spin: int,
    method: list[str] | None,
    repeats: int,
    no_reference: bool,
    csv: Path | None,
    out: Path,
    threads: int | None,
    scheduler: str | None,
    dry_run: bool,
    **settings: Any,
) -> None:
    """Measure every combination of the values given, for sheets (--m) or geometry FILES."""
    if not files and not m:
        raise click.UsageError("give sizes with --m, or geometry files")
    if (charge or spin) and not files:
        raise click.UsageError("--charge and --spin apply to geometry files only")
    grid, methods = Grid(**settings), _methods(method)
    try:
        grid.validate()
        systems = [generated(family, size, name) for name in basis for size in m or []]
        systems += [from_file(path, name, charge, spin) for name in basis for path in files]
        count = len(systems) * sum(len(grid.cases(name, systems[0], repeats)) for name in methods)
        if count > MOST_CASES:
            raise ValueError(f"that makes {count:,} cases; a sweep takes up to {MOST_CASES:,}")
        for system in systems:
            build_mol(system)
    except ValueError as error:
        raise HarnessError(str(error)) from error
    cases = [case for s in systems for name in methods for case in grid.cases(name, s, repeats)]
    if not no_reference and "exact" not in methods:
        cases += map(exact, systems)
    with open_executor(threads, scheduler) as executor:
        if dry_run:
            return list_cases(cases, out, executor)
        with open_store(out) as store:
            records = run_cases(cases, store, executor)
            csv = csv or out / "sweep.csv"
            write_csv(csv, tidy_table(records))
    click.echo(f"Wrote {len(records)} rows to {csv}")
    exit_on_failure(records)


def _methods(asked: list[str] | None) -> list[str]:
    """The methods to run. A setting that none of them takes is a mistake."""
    source = click.get_current_context().get_parameter_source
    given = {
        setting: method
        for method, names in SETTING_OF.items()
        for setting in names
        if source(setting) != click.core.ParameterSource.DEFAULT
    }
    for setting, method in given.items():
        if asked and method not in asked:
            raise click.UsageError(f"--{setting.replace('_', '-')} needs --method {method}")
    return asked or list(dict.fromkeys(given.values())) or ["paper"]
