"""`gvfmm sheet`: one of the paper's molecules as XYZ or PDB."""

from pathlib import Path

import click

import molecules
from harness.commands.options import NEW_FILE
from harness.records.files import write_text
from molecules.formats.writing import text_for


@click.command()
@click.argument("m", type=click.IntRange(min=1))
@click.option("-o", "--out", type=NEW_FILE, help="A .xyz or .pdb file.  [default: print XYZ]")
def sheet(m: int, out: Path | None) -> None:
    """Write the graphitic sheet C(6M²)H(6M) as XYZ: 1 is benzene, 2 is coronene."""
    text = text_for(molecules.graphitic_sheet(m), out or Path())
    if out is None:
        click.echo(text, nl=False)
    else:
        write_text(out, text)
