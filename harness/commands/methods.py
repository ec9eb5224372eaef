"""`--method` and `--set`, which `sweep` and `reproduce` share."""

import json
import shutil
from pathlib import Path
from typing import Any

import click

from harness.commands.options import options
from harness.commands.ranges import ListOf, list_option
from harness.experiments.methods import METHODS, Grid, Method, baselines, find
from harness.records import HarnessError, Json

method_options = options(
    list_option("--method", ListOf(click.STRING), f"Of {', '.join(METHODS)} and FILE.py:CLASS."),
    click.option("--set", multiple=True, metavar="NAME=LIST", help="A setting; repeatable."),
)


def chosen_methods(given: Json, grid: Grid, exact: bool = True) -> list[tuple[Method, Grid]]:
    """Each with the values of its settings: those of `grid` and of --set. By default they are the
    methods whose settings are given. With `exact`, the builds that they are timed against follow.
    """
    for name, _, values in (words.partition("=") for words in given["set"]):
        if not values:
            raise click.BadParameter(f"write {name}=VALUE,VALUE", param_hint="--set")
        grid[name] = list(map(_value, ListOf(click.STRING)(values)))
    if "box_edge" in grid and grid.keys() & {"tiers", "padding"}:
        raise click.UsageError("--box-edge takes the place of --tiers and --padding")
    owners = {one: name for name in reversed(METHODS) for one in METHODS[name].defaults}
    names = given["method"] or [owners[one] for one in grid if one in owners] or ["paper"]
    methods = {name: find(name) for name in (n if ":" in n else n.lower() for n in names)}
    files = {Path(name.rpartition(":")[0]).resolve() for name in methods if ":" in name}
    if len({path.stem for path in files}) < len(files):
        raise HarnessError("two methods' files have the same name: rename one")
    for one in grid.keys() - {one for method in methods.values() for one in method.defaults}:
        needs = f"--{one.replace('_', '-')} needs --method {owners.get(one)}"
        raise click.UsageError(needs if one in owners else f"no method has a setting {one!r}")
    if "psi4" in methods and given["scheduler"] is None and not shutil.which("psi4"):
        click.echo("Psi4 is skipped: there is no psi4 on the PATH. conda-forge has it.")
        del methods["psi4"]
    if not methods:
        raise HarnessError("no method is left to measure")
    return [(method, grid) for method in methods.values()] + baselines([*methods], grid) * exact


def _value(word: str) -> Any:
    """A number, true or false, or else the word."""
    try:
        value = json.loads(word.lower())
    except ValueError:
        return word
    return value if isinstance(value, int | float) else word
