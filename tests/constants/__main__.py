import click

from gvfmm.machine.cores import with_threads

from . import costs, margins


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["margins", "costs"]))
@click.option("--systems", default=30, type=click.IntRange(1), help="Drawn for the margins.")
def main(parts, systems):
    """Print the derived constants beside those in use. The costs are timed: run nothing else."""
    with with_threads(1):
        if "margins" in parts or not parts:
            click.echo(margins.derive(margins.hard_cases(systems)).to_string(index=False))
        if "costs" in parts or not parts:
            click.echo("\n".join(costs.report(list(costs.timed_builds(costs.MOLECULES)))))


main()
