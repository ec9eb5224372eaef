"""`gvfmm sheet`: one of the paper's molecules as XYZ or PDB."""

import re
from math import isqrt
from pathlib import Path

import click

import molecules
from harness.commands.options import NEW_FILE, command_outputs, overwrite_option
from harness.records.files import head, write_text
from molecules.formats.writing import text_for
from molecules.sheets import LARGEST


@click.command(epilog=f"M is from 1 to {LARGEST}.")
@click.argument("m", type=click.IntRange(1, LARGEST))
@click.option("-o", "--out", type=NEW_FILE, help="A .xyz or .pdb file.  [default: print XYZ]")
@overwrite_option
def sheet(m: int, out: Path | None, overwrite: bool) -> None:
    """Write the graphitic sheet C(6M²)H(6M) as XYZ: 1 is benzene, 2 is coronene."""
    text = text_for(molecules.graphitic_sheet(m), out or Path())
    if out is None:
        click.echo(text, nl=False)
    else:
        command_outputs().claim(out, _is_a_sheet)
        write_text(out, text)


def _is_a_sheet(path: Path) -> bool:
    """Of any size, and exactly as we write it: an optimised sheet is the user's work."""
    formula = re.match(rb"(?:\d+\n|COMPND +)C(\d{1,6})H", head(path))
    m = isqrt(int(formula[1]) // 6) if formula else 0
    return m > 0 and path.read_bytes() == text_for(molecules.graphitic_sheet(m), path).encode()
