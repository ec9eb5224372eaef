"""`gvfmm reproduce`: measure, then write the tables, the figures and the report."""

from typing import Any

import click

from harness.analysis import LARGEST_SHEET, Scope
from harness.analysis.verdicts import schedule
from harness.commands.measuring import exit_on_failure, opened
from harness.commands.options import run_options
from harness.commands.report import print_summary
from harness.experiments import all_experiments
from harness.experiments.sweep_section import with_sweeps
from harness.records import HarnessError
from harness.report.writer import write_report
from harness.running.runner import duration, make_agenda, run_cases

EXPERIMENTS = all_experiments()
NAMES = [experiment.name for experiment in EXPERIMENTS]
SHEET, MINUTES = click.IntRange(1, LARGEST_SHEET), click.IntRange(0)


@click.command(epilog=f"Experiments: {', '.join(NAMES)}.")
@click.option("--max-m", type=SHEET, default=LARGEST_SHEET, help="Largest sheet; 3 is quick.")
@click.option("--full", is_flag=True, help="Hours: converged LDA, and PySCF on every sheet.")
@click.option("--only", multiple=True, type=click.Choice(NAMES), metavar="NAME", help="Repeatable.")
@click.option("--budget", type=MINUTES, metavar="MINUTES", help="For each experiment.")
@run_options
def reproduce(max_m: int, full: bool, only: list[str], budget: int | None, **given: Any) -> None:
    """Reproduce the paper's table, figures and claims. An interrupted run resumes.

    An experiment spends its own budget, or --budget, to retake disturbed samples and to add rounds
    while a verdict is inconclusive.
    """
    scope = Scope(max_m, full)
    chosen = [experiment for experiment in EXPERIMENTS if not only or experiment.name in only]
    cases = [case for experiment in chosen for case in experiment.cases(scope)]
    if not cases:
        raise HarnessError(f"{', '.join(only)}: no case in this run. Try --full or --max-m.")
    schedules = [schedule(one, scope, budget and 60 * budget) for one in chosen]
    schedules = [one for one in schedules if one.groups]
    if full:
        cases.sort(key=lambda case: -case.seconds)  # so that a cluster ends together
        click.echo("Estimate for each experiment alone, from nothing, on two cores:")
        for experiment in chosen:
            agenda = make_agenda(experiment.cases(scope), [], [], [schedule(experiment, scope)])
            seconds = sum(case.seconds for case in agenda.pending)
            click.echo(f"{duration(seconds):>10}  {experiment.name}")
    with opened(cases, given, schedules) as (store, executor):
        use_spare = budget is None and max_m == LARGEST_SHEET
        records = run_cases(cases, store, executor, schedules, use_spare)
        report = write_report(store, with_sweeps(store, EXPERIMENTS))
    print_summary(report)
    exit_on_failure(records, report.broken)
