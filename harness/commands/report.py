"""`gvfmm report`: the tables, the figures and the page, from records alone."""

from pathlib import Path

import click

from harness.analysis.text import cells
from harness.analysis.verdicts import NOT_MEASURED, tally
from harness.commands.options import LOCAL_RESULTS, exit_on_failure
from harness.experiments import all_experiments
from harness.experiments.sweep_section import with_sweeps
from harness.records.errors import HarnessError
from harness.records.store import open_store
from harness.report.writer import Report, write_report


@click.command()
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=LOCAL_RESULTS)
def report(folder: Path) -> None:
    """Build report.html from the records in DIR (results/local), measuring nothing."""
    if not (folder / "records").is_dir():
        raise HarnessError(f"{folder} holds no records. `gvfmm reproduce` makes them.")
    with open_store(folder) as store:
        written = write_report(store, with_sweeps(store, all_experiments()))
    print_summary(written)
    exit_on_failure(broken=written.broken)


def print_summary(written: Report) -> None:
    """Ours against the paper's, for the terminal."""
    if (table := written.tables.get("table1")) is not None:
        rows = [list(table.columns), *cells(table)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        click.echo("\nTable 1")
        for row in rows:
            click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    click.echo()
    for claim in written.verdicts.to_dict("records"):
        if claim["ours"] == NOT_MEASURED:
            click.echo(f"{NOT_MEASURED:18} {claim['claim']}")
        else:
            click.echo(f"{claim['verdict']:18} {claim['claim']}")
            click.echo(f"{'':20} paper: {claim['paper']}\n{'':20} ours:  {claim['ours']}")
    if len(written.verdicts):
        click.echo(f"\n{tally(written.verdicts)}")
    click.echo(f"Report: {written.page}")
