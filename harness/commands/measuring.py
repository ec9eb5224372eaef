"""What the commands that measure have in common: which methods, where they run, what failed."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from harness.commands.options import command_outputs, options
from harness.commands.ranges import ListOf, list_option
from harness.experiments.methods import METHODS, Grid, Method, baselines, find
from harness.records import Case, HarnessError, Json, Record, Store, open_store, read_records
from harness.running.local import ThisMachine
from harness.running.rounds import Schedule
from harness.running.runner import Executor, duration, make_agenda

method_options = options(
    list_option("--method", ListOf(click.STRING), f"Of {', '.join(METHODS)} and FILE.py:CLASS."),
    click.option("--set", multiple=True, metavar="NAME=LIST", help="A setting; repeatable."),
)


@contextmanager
def opened(
    cases: Sequence[Case], given: Json, schedules: Sequence[Schedule] = ()
) -> Iterator[tuple[Store, Executor]]:
    """Where to keep and to run `cases`, by `run_options`. A dry run lists them and ends here."""
    with ExitStack() as stack:
        executor: Executor = ThisMachine(given["threads"])
        if given["scheduler"] is not None:
            from harness.running.cluster import connect

            executor = stack.enter_context(connect(given["scheduler"], given["threads"]))
        if given["dry_run"]:
            records = read_records(given["out"], lambda *why: print("Damaged record", *why))
            agenda = make_agenda(cases, records, executor.machines(), schedules)
            lines = [f"{'reused':>8}  {record.label}" for record in agenda.reused]
            lines += [f"{duration(seconds):>8}  {case.label}" for case, seconds in agenda.pending]
            click.echo("\n".join([*lines, str(agenda)]))
            raise click.exceptions.Exit
        yield stack.enter_context(open_store(given["out"], command_outputs())), executor


def exit_on_failure(records: Sequence[Record] = (), broken: Sequence[str] = ()) -> None:
    problems = [f"  {r.label}: {r.error.splitlines()[0]}" for r in records if r.error]
    problems += [f"  the report's section {name}" for name in broken]
    if problems:
        heading = "these failed, and the next run tries them again:"
        raise click.ClickException("\n".join([heading, *problems]))


def chosen_methods(given: Json, grid: Grid, exact: bool = True) -> list[tuple[Method, Grid]]:
    """Each with the values of its settings: those of `grid` and of --set. By default they are the
    methods whose settings are given. With `exact`, the builds that they are timed against follow.
    """
    for name, _, values in (words.partition("=") for words in given["set"]):
        if not values:
            raise click.BadParameter(f"write {name}=VALUE,VALUE", param_hint="--set")
        grid[name] = list(map(_value, ListOf(click.STRING)(values)))
    if "box_edge" in grid and grid.keys() & {"tiers", "padding"}:
        raise click.UsageError("--box-edge takes the place of --tiers and --padding")
    owners = {one: name for name in reversed(METHODS) for one in METHODS[name].defaults}
    names = given["method"] or [owners[one] for one in grid if one in owners] or ["paper"]
    methods = {name: find(name) for name in (n if ":" in n else n.lower() for n in names)}
    files = {Path(name.rpartition(":")[0]).resolve() for name in methods if ":" in name}
    if len({path.stem for path in files}) < len(files):
        raise HarnessError("two methods' files have the same name: rename one")
    for one in grid.keys() - {one for method in methods.values() for one in method.defaults}:
        needs = f"--{one.replace('_', '-')} needs --method {owners.get(one)}"
        raise click.UsageError(needs if one in owners else f"no method has a setting {one!r}")
    if "psi4" in methods and given["scheduler"] is None and not shutil.which("psi4"):
        click.echo("Psi4 is skipped: there is no psi4 on the PATH. conda-forge has it.")
        del methods["psi4"]
    if not methods:
        raise HarnessError("no method is left to measure")
    return [(method, grid) for method in methods.values()] + baselines([*methods], grid) * exact


def _value(word: str) -> Any:
    """A number, true or false, or else the word."""
    try:
        value = json.loads(word.lower())
    except ValueError:
        return word
    return value if isinstance(value, int | float) else word
