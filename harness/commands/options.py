"""Options that several commands share."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from harness.commands.ranges import ELECTRONS
from harness.records.outputs import Outputs
from molecules.formats.source import MAX_LINES

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
UNIT = click.Choice(["angstrom", "bohr", "nm"], case_sensitive=False)
LOCAL_RESULTS = Path("results/local")
FRAME = click.IntRange(-MAX_LINES, MAX_LINES)
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def command_outputs() -> Outputs:
    """The rule on outputs for the command that is running, which has `overwrite_option`.

    Its inputs are all the files that its options name, except those of the type NEW_FILE.
    """
    context = click.get_current_context()
    given = [
        context.params.get(p.name or "") for p in context.command.params if p.type is not NEW_FILE
    ]
    return Outputs([*_files_in(given)], context.params["overwrite"])


def _files_in(value: object) -> Iterator[Path]:
    """A basis set or a core potential may be a file too, and a family is FILE.py:FUNCTION."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from _files_in(item)
    elif isinstance(value, str | Path):
        yield from map(Path, filter(os.path.isfile, [str(value), str(value).rpartition(":")[0]]))


def options(*each: Decorator) -> Decorator:
    return lambda command: options(*each[:-1])(each[-1](command)) if each else command


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not text.")
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace files that gvfmm did not write; never an input."
)
threads_option = click.option("--threads", type=click.IntRange(1, 1024), help="[default: PySCF's]")
file_options = options(
    click.option("--unit", type=UNIT, help="For a file that states none."),
    click.option("--as-is", is_flag=True, help="Read a 2D sketch or a skeleton as it stands."),
)
reading_options = options(
    file_options,
    click.option("--frame", type=FRAME, help="Of several geometries: 0 is the first, -1 the last."),
)
state_options = options(
    click.option("--cart/--spherical", default=None, help="The kind of d and higher functions."),
    click.option("--ecp", metavar="NAME", help="Core potential, or none.  [default: the basis's]"),
    click.option("--charge", type=ELECTRONS, help="Net charge.  [default: the file's, or 0]"),
    click.option("--spin", type=ELECTRONS, help="Unpaired electrons.  [default: the file's, or 0]"),
)
molecule_options = options(state_options, reading_options)
one_molecule = options(
    click.argument("file", type=FILE),
    molecule_options,
    threads_option,
    overwrite_option,
    json_option,
)
experiment_option = click.option(
    "--experiment", type=FILE, multiple=True, metavar="FILE.py", help="Your own; repeatable."
)
run_options = options(
    click.option("--out", type=FOLDER, default=LOCAL_RESULTS, help="Its sound records are reused."),
    overwrite_option,
    threads_option,
    click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster."),
    click.option("--dry-run", is_flag=True, help="List the cases and their time; run none."),
)
