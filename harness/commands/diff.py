"""`gvfmm diff`: two results folders side by side."""

from collections.abc import Sequence
from pathlib import Path

import click
import pandas as pd

from harness.analysis import Experiment
from harness.analysis.agreement import compare
from harness.analysis.text import markdown
from harness.commands.options import FOLDER, experiment_option
from harness.experiments import all_experiments, from_files
from harness.experiments.paper.reading_grid import StoredReading, for_report
from harness.records import HarnessError, open_results

MOST_ROWS = 20  # of errors or counts that disagree


@click.command()
@click.argument("first", metavar="A", type=FOLDER)
@click.argument("second", metavar="B", type=FOLDER)
@experiment_option
def diff(first: Path, second: Path, experiment: list[Path]) -> None:
    """Set the results in folders A and B side by side. The exit status is 1 if they disagree.

    Verdicts, errors and counts must agree on any machine. Exponents and ratios of times must agree
    within their intervals if both runs had the same kind of machine to themselves.
    """
    rows = compared([*all_experiments(), *from_files(experiment)], first, second)
    for kind, own in rows.groupby("kind", sort=False):
        if kind in ("error", "count"):  # these are many, so only those that disagree
            own = own[own.agrees.eq(False)].head(MOST_ROWS)
        if len(own):
            words = own.agrees.map({True: "yes", False: "NO"}).fillna("no: " + own.note)
            table = own[["what", "first", "second"]].assign(agree=words)
            click.echo(markdown(table.set_axis([kind, "A", "B", "agree"], axis=1)))
    click.echo(in_one_line(rows))
    if rows.agrees.eq(False).any():
        raise click.exceptions.Exit(1)


def compared(experiments: Sequence[Experiment], first: Path, second: Path) -> pd.DataFrame:
    a, b = (open_results(folder) for folder in (first, second))
    shown = [for_report(results, experiments) for results in (a, b)]
    if all(isinstance(results, StoredReading) for results in shown):  # else two readings would meet
        a, b = shown
    rows = compare(experiments, a, b)
    if rows.empty:
        raise HarnessError(f"{first} and {second} have measured nothing that can be compared")
    return rows


def in_one_line(rows: pd.DataFrame) -> str:
    kinds = {"time": "timed figures"}
    counts = [
        f"{own.agrees.eq(True).sum():,} of {len(own):,} {kinds.get(str(kind), f'{kind}s')}"
        for kind, own in rows.groupby("kind", sort=False)
    ]
    notes = ", ".join(rows.note[rows.agrees.isna()].unique())
    first, *more = [*rows.what[rows.agrees.eq(False)]] or [""]
    unequal = (rows.kind.eq("verdict") & rows.agrees.isna()).sum()
    verdict = f"They DISAGREE on “{first}”" if first else "They agree"
    if unequal and not first:
        verdict = f"No contradiction, but the verdicts are unequal on {unequal} of the claims"
    verdict += f" and {len(more):,} more" if more else ""
    return f"{verdict}. The same: {', '.join(counts)}" + (f" ({notes})." if notes else ".")
