"""What the commands that measure have in common."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from harness.records.case import Case
from harness.records.record import Record
from harness.records.store import read_records
from harness.running.local import ThisMachine
from harness.running.rounds import Schedule
from harness.running.runner import Executor, duration, make_agenda

LOCAL_RESULTS = Path("results/local")

_RUN_OPTIONS = [
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        default=LOCAL_RESULTS,
        show_default=True,
        help="Results folder. Records in it from the same code and machine are reused.",
    ),
    click.option(
        "--threads",
        type=click.IntRange(1, 1024),
        help="Threads for every method.  [default: as many as PySCF uses]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster."),
    click.option(
        "--dry-run", is_flag=True, help="List the cases and the time they need; run none."
    ),
]


def run_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --out, --threads, --scheduler and --dry-run."""
    for option in reversed(_RUN_OPTIONS):
        command = option(command)
    return command


@contextmanager
def open_executor(threads: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        yield ThisMachine(threads)
    else:
        from harness.running.cluster import connect

        with connect(scheduler, threads) as cluster:
            yield cluster


def list_cases(
    cases: Sequence[Case], out: Path, executor: Executor, schedules: Sequence[Schedule] = ()
) -> None:
    """Say what a run would do, and change nothing."""
    records = read_records(out, lambda path, why: click.echo(f"Damaged record {path}: {why}."))
    agenda = make_agenda(cases, records, executor.machines(), schedules)
    for record in agenda.reused:
        click.echo(f"{'reused':>8}  {record.label}")
    for case in agenda.pending:
        click.echo(f"{duration(case.seconds):>8}  {case.label}")
    click.echo(agenda)


def exit_on_failure(records: Sequence[Record] = (), broken: Sequence[str] = ()) -> None:
    problems = [f"  {r.label}: {r.error.splitlines()[0]}" for r in records if r.error]
    problems += [f"  the report's section {name}" for name in broken]
    if problems:
        heading = "these failed, and the next run tries them again:"
        raise click.ClickException("\n".join([heading, *problems]))
