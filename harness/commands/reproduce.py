"""`gvfmm reproduce`: measure, then write the tables, the figures and the report."""

from pathlib import Path
from typing import Any

import click

from harness.analysis import LARGEST_SHEET, Experiment, Scope
from harness.analysis.experiment import cases_of
from harness.analysis.verdicts import schedule
from harness.commands.diff import compared, in_one_line
from harness.commands.measuring import chosen_methods, exit_on_failure, method_options, opened
from harness.commands.options import FOLDER, experiment_option, run_options
from harness.commands.report import print_summary
from harness.experiments import all_experiments, from_files
from harness.experiments.cases import reference
from harness.experiments.sweep import in_groups
from harness.experiments.sweep_section import for_folder, remember
from harness.measurements.systems import sheet
from harness.records import Case, HarnessError, Json
from harness.report.writer import write_report
from harness.running.rounds import Schedule
from harness.running.runner import duration, make_agenda, run_cases

EXPERIMENTS = all_experiments()
SHEET, MINUTES = click.IntRange(1, LARGEST_SHEET), click.IntRange(0, 100_000)


@click.command(epilog=f"Experiments: {', '.join(one.name for one in EXPERIMENTS)}.")
@click.option("--max-m", type=SHEET, default=LARGEST_SHEET, help="Largest sheet; 3 is quick.")
@click.option("--full", is_flag=True, help="Hours: converged LDA, and PySCF on every sheet.")
@click.option("--only", multiple=True, metavar="NAME", help="One experiment; repeatable.")
@experiment_option
@method_options
@click.option("--budget", type=MINUTES, metavar="MINUTES", help="For each experiment.")
@click.option("--against", type=FOLDER, help="End with one line of `gvfmm diff` against this.")
@run_options
def reproduce(max_m: int, full: bool, only: list[str], budget: int | None, **given: Any) -> None:
    """Reproduce the paper's table, figures and claims. An interrupted run resumes.

    With --experiment, only yours run, and those of ours that --only names. An experiment spends
    its own budget, or --budget, to add rounds while an interval is wide. --method sweeps
    another method over the sheets, and adds it to Figure 2.
    """
    own = from_files(given["experiment"])
    chosen, scope = _chosen(only, own), Scope(max_m, full, named=bool(only))
    cases = [case for experiment in chosen for case in cases_of(experiment, scope)]
    if not cases:
        names = ", ".join(experiment.name for experiment in chosen)
        raise HarnessError(f"{names}: no case in this run. Try --full or --max-m.")
    schedules = [schedule(one, scope, budget and 60 * budget) for one in chosen]
    added = _sweep(given, scope, schedules) if given["method"] or given["set"] else []
    cases += added
    if full:
        cases.sort(key=lambda case: -case.seconds)  # so that a cluster ends together
        click.echo("Estimate for each experiment alone, from nothing, on two cores:")
        for one in chosen:
            agenda = make_agenda(cases_of(one, scope), [], [], [schedule(one, scope)])
            click.echo(f"{duration(agenda.seconds):>10}  {one.name}")
    with opened(cases, given, schedules) as (store, executor):
        if added:
            remember(store.folder, added)
        records = run_cases(cases, store, executor, schedules)
        report = write_report(store, for_folder(store, EXPERIMENTS, own))
    print_summary(report)
    if given["against"]:
        click.echo(_against(given["out"], given["against"]))
    exit_on_failure(records, report.broken)


def _sweep(given: Json, scope: Scope, schedules: list[Schedule]) -> list[Case]:
    """The cases of --method. Their rounds join `schedules`."""
    systems, methods = list(map(sheet, scope.sheets())), chosen_methods(given, {})
    every = [one for method, grid in methods for one in method.series(grid, systems)]
    schedules.append(Schedule(in_groups(every, 4 if scope.full else 2, not given["scheduler"])))
    return [*(case for one in every for case in one), *map(reference, scope.sheets())]


def _chosen(names: list[str], own: list[Experiment]) -> list[Experiment]:
    known = [experiment.name for experiment in (*EXPERIMENTS, *own)]
    if unknown := [name for name in names if name not in known]:
        message = f"{unknown[0]!r} is not one of {', '.join(known)}"
        raise click.BadParameter(message, param_hint="--only")
    return [one for one in EXPERIMENTS if one.name in names or not (names or own)] + own


def _against(folder: Path, other: Path) -> str:
    """The run has succeeded, whatever the other folder holds."""
    try:
        line = in_one_line(compared(EXPERIMENTS, folder, other))
    except (HarnessError, OSError) as error:
        line = f"Not compared: {error}"
    return f"gvfmm diff {folder} {other}: {line}"
