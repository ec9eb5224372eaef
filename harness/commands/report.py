"""`gvfmm report`: the tables, the figures and the page, from records alone."""

import textwrap
from pathlib import Path

import click

from harness.analysis.text import markdown
from harness.analysis.verdicts import NOT_MEASURED, tally
from harness.commands import options
from harness.commands.measuring import exit_on_failure
from harness.experiments import all_experiments, from_files
from harness.experiments.sweep_section import for_folder
from harness.records import HarnessError, open_store
from harness.report.writer import Report, write_report


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.FOLDER, default=options.LOCAL_RESULTS)
@options.experiment_option
@options.overwrite_option
def report(folder: Path, experiment: list[Path], overwrite: bool) -> None:
    """Build report.html from the records in DIR (results/local), measuring nothing."""
    if not (folder / "records").is_dir():
        raise HarnessError(f"{folder} holds no records. `gvfmm reproduce` makes them.")
    own = from_files(experiment)
    with open_store(folder, options.command_outputs()) as store:
        written = write_report(store, for_folder(store, all_experiments(), own))
    print_summary(written)
    exit_on_failure(broken=written.broken)


def print_tables(written: Report, *prefixes: str) -> None:
    for table in written.tables:
        if table.name.startswith(prefixes):
            caption = "Table 1" if table.name == "table1" else textwrap.fill(table.caption, 100)
            click.echo(f"\n{caption}\n{markdown(table.shown) if len(table.data) else ''}")


def print_summary(written: Report) -> None:
    """Ours against the paper's, for the terminal."""
    print_tables(written, "table1", "sweep-")
    for claim in written.verdicts.to_dict("records"):
        click.echo(f"{claim['word']:18} {claim['claim']}")
        if claim["split"]:
            click.echo(f"{'':20} ({claim['split']})")
        if claim["word"] != NOT_MEASURED:
            click.echo(f"{'':20} {claim['source']}: {claim['paper']}")
            click.echo(f"{'':20} ours: {claim['ours']}")
    if written.on_readings:
        click.echo(f"\n{textwrap.fill(written.on_readings, 100)}")
    if len(written.verdicts):
        click.echo(f"\n{tally(written.verdicts)}")
    click.echo(f"Report: {written.page}")
