"""What the commands that measure have in common."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import click

from harness.commands.options import command_outputs
from harness.records import Case, Json, Record, Store, open_store, read_records
from harness.running.local import ThisMachine
from harness.running.rounds import Schedule
from harness.running.runner import Executor, duration, make_agenda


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
