"""Options that several commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
UNIT = click.Choice(["angstrom", "bohr", "nm"], case_sensitive=False)
LOCAL_RESULTS = Path("results/local")
LONGEST_RANGE = 100_000
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class ListOf(click.ParamType):
    """Values separated by commas. For whole numbers, 2-6 is a range with both ends."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        words: list[Any] = []
        for word in re.split(r",(?![^(]*\))", value):  # the comma of 6-31G(d,p) stays
            span = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", word)
            if not (span and isinstance(self.item, click.types.IntParamType)):
                words.append(word.strip())
            elif 0 <= int(span[2]) - int(span[1]) < LONGEST_RANGE:
                words += range(int(span[1]), int(span[2]) + 1)
            else:
                self.fail(f"the range {word} is empty or too long", param, ctx)
        return [self.item.convert(word, param, ctx) for word in words]


def options(*each: Decorator) -> Decorator:
    return lambda command: options(*each[:-1])(each[-1](command)) if each else command


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not text.")
threads_option = click.option("--threads", type=click.IntRange(1, 1024), help="[default: PySCF's]")
reading_options = options(
    click.option("--unit", type=UNIT, help="For a file that states none."),
    click.option("--frame", type=int, help="Of several geometries: 0 is the first, -1 the last."),
    click.option("--as-is", is_flag=True, help="Read a 2D sketch or a skeleton as it stands."),
)
molecule_options = options(
    click.option("--cart/--spherical", default=None, help="The kind of d and higher functions."),
    click.option("--ecp", metavar="NAME", help="Core potential, or none.  [default: the basis's]"),
    click.option("--charge", type=int, help="Net charge.  [default: the file's, or 0]"),
    click.option("--spin", type=int, help="Unpaired electrons.  [default: the file's, or 0]"),
    reading_options,
)
one_molecule = options(
    click.argument("file", type=FILE),
    click.option("--basis", required=True, metavar="NAME", help="Any basis set that PySCF knows."),
    molecule_options,
    threads_option,
    json_option,
)
experiment_option = click.option(
    "--experiment", type=FILE, multiple=True, metavar="FILE.py", help="Your own; repeatable."
)
run_options = options(
    click.option("--out", type=FOLDER, default=LOCAL_RESULTS, help="Its sound records are reused."),
    threads_option,
    click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster."),
    click.option("--dry-run", is_flag=True, help="List the cases and their time; run none."),
)
