"""`gvfmm report`: the tables, the figures and the page, from records alone."""

from pathlib import Path

import click

from harness.analysis.text import markdown
from harness.analysis.verdicts import NOT_MEASURED, tally
from harness.commands.measuring import exit_on_failure
from harness.commands.options import LOCAL_RESULTS
from harness.experiments import all_experiments
from harness.experiments.sweep_section import with_sweeps
from harness.records import HarnessError, open_store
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
        click.echo(f"\nTable 1\n{markdown(table)}")
    for claim in written.verdicts.to_dict("records"):
        click.echo(f"{claim['word']:18} {claim['claim']}")
        if claim["word"] != NOT_MEASURED:
            click.echo(f"{'':20} 1996: {claim['paper']}\n{'':20} ours: {claim['ours']}")
    if len(written.verdicts):
        click.echo(f"\n{tally(written.verdicts)}")
    click.echo(f"Report: {written.page}")
