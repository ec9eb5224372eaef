import click

from gvfmm.machine.cores import with_threads

from . import costs, margins, prices


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["margins", "costs", "prices"]))
@click.option("--systems", default=30, type=click.IntRange(1), help="Drawn for the margins.")
def main(parts, systems):
    """Print the derived constants beside those in use. Costs and prices are timed: run alone."""
    with with_threads(1):
        if "margins" in parts or not parts:
            click.echo(margins.derive(margins.hard_cases(systems)).to_string(index=False))
        if "costs" in parts or not parts:
            click.echo("\n".join(costs.report(list(costs.timed_builds(costs.MOLECULES)))))
    if "prices" in parts or not parts:
        with with_threads(2):
            click.echo("\n".join(prices.report(prices.timed_rows(prices.MOLECULES))))


main()
