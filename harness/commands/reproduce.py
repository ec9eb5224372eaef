"""`gvfmm reproduce`: measure, then write the tables, the figures and the report."""

from pathlib import Path

import click

from harness.analysis.experiment import LARGEST_SHEET, Experiment, Scope
from harness.analysis.verdicts import schedule
from harness.commands.options import exit_on_failure, list_cases, open_executor, run_options
from harness.commands.report import print_summary
from harness.experiments import all_experiments
from harness.experiments.sweep_section import with_sweeps
from harness.records.case import Case
from harness.records.errors import HarnessError
from harness.records.store import open_store
from harness.report.writer import write_report
from harness.running.runner import duration, make_agenda, run_cases

EXPERIMENTS = all_experiments()


@click.command()
@click.option(
    "--max-m",
    type=click.IntRange(1, LARGEST_SHEET),
    default=LARGEST_SHEET,
    show_default=True,
    help="Largest sheet. 3 gives a quick look.",
)
@click.option(
    "--full",
    is_flag=True,
    help="The paper's own protocol, which takes hours: converged LDA, and PySCF on every sheet.",
)
@click.option(
    "--only",
    multiple=True,
    type=click.Choice([experiment.name for experiment in EXPERIMENTS]),
    metavar="NAME",
    help=f"Run this experiment only; repeat for several. {', '.join(e.name for e in EXPERIMENTS)}.",
)
@click.option(
    "--budget",
    type=click.IntRange(0),
    metavar="MINUTES",
    help="Time for each experiment to retake disturbed samples and to add rounds while a verdict "
    "is inconclusive.  [default: the experiment's own]",
)
@run_options
def reproduce(
    max_m: int,
    full: bool,
    only: tuple[str, ...],
    budget: int | None,
    out: Path,
    threads: int | None,
    scheduler: str | None,
    dry_run: bool,
) -> None:
    """Reproduce the paper's table, figures and claims. An interrupted run resumes."""
    scope = Scope(max_m, full)
    chosen = [experiment for experiment in EXPERIMENTS if not only or experiment.name in only]
    cases = _cases(chosen, scope)
    if not cases:
        raise HarnessError(
            f"{', '.join(only)}: no case in this run. Try --full or a larger --max-m."
        )
    schedules = [schedule(one, scope, budget and 60 * budget) for one in chosen]
    schedules = [one for one in schedules if one.groups]
    if full:
        click.echo("Estimate for each experiment alone, from nothing, on two cores:")
        for experiment in chosen:
            agenda = make_agenda(experiment.cases(scope), [], [], [schedule(experiment, scope)])
            seconds = sum(case.seconds for case in agenda.pending)
            click.echo(f"{duration(seconds):>10}  {experiment.name}")
    with open_executor(threads, scheduler) as executor:
        if dry_run:
            return list_cases(cases, out, executor, schedules)
        with open_store(out) as store:
            records = run_cases(cases, store, executor, schedules)
            report = write_report(store, with_sweeps(store, EXPERIMENTS))
    print_summary(report)
    exit_on_failure(records, report.broken)


def _cases(experiments: list[Experiment], scope: Scope) -> list[Case]:
    """Each case once. The full run starts its longest first, so that a cluster ends together."""
    cases = {case.key: case for experiment in experiments for case in experiment.cases(scope)}
    if scope.full:
        return sorted(cases.values(), key=lambda case: -case.seconds)
    return list(cases.values())
