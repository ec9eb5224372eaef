"""`gvfmm sheet`: one of the paper's molecules as XYZ or PDB."""

from pathlib import Path

import click

import molecules
from harness.records.files import write_text
from molecules.formats.writing import text_for


@click.command()
@click.argument("m", type=click.IntRange(min=1))
@click.option(
    "-o",
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write to this file, not to standard output. A .pdb file is written as PDB.",
)
def sheet(m: int, out: Path | None) -> None:
    """Write the graphitic sheet C(6M²)H(6M) as XYZ: 1 is benzene, 2 is coronene."""
    try:
        text = text_for(molecules.graphitic_sheet(m), out or Path())
    except ValueError as error:
        raise click.BadParameter(str(error)) from error
    if out is None:
        click.echo(text, nl=False)
    else:
        write_text(out, text)
