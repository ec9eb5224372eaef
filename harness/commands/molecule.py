"""What the commands that take a user's geometry file have in common."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from pyscf import gto

import molecules
from gvfmm.inputs import MAX_ATOMS
from harness.records.case import Json

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, path_type=Path)
UNIT = click.Choice(["angstrom", "bohr", "nm"], case_sensitive=False)
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def options(*each: Decorator) -> Decorator:
    return lambda command: options(*each[:-1])(each[-1](command)) if each else command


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


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show a warning or a refusal as one line, without Python's trace."""
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        try:
            yield
        except (ValueError, MemoryError, NotImplementedError) as error:
            raise click.ClickException(str(error)) from error


def read_geometry(path: Path, given: Json) -> molecules.Geometry:
    """`given` holds the values of `reading_options`."""
    geometry = molecules.read(path, given["unit"], given["frame"], as_is=given["as_is"])
    if len(geometry) > MAX_ATOMS:
        raise ValueError(f"{path} has {len(geometry):,} atoms; the limit is {MAX_ATOMS:,}")
    return geometry


def read_molecule(path: Path, basis: str, given: Json) -> tuple[gto.Mole, Json]:
    """The molecule, and all that a result must say of it. `given` holds `molecule_options`."""
    geometry = read_geometry(path, given)
    mol = geometry.to_pyscf(
        basis, bool(given["cart"]), given["charge"], given["spin"], given["ecp"]
    )
    system = {"molecule": geometry.formula, "basis": basis, "cart": mol.cart, "functions": mol.nao}
    state = {"charge": mol.charge, "spin": mol.spin, "electrons": mol.nelectron}
    return mol, system | state | {"ecp": mol.ecp | (mol.pseudo or {})}


def heading(system: Json) -> str:
    kind = "Cartesian" if system["cart"] else "spherical"
    cores = "".join(f", core potential {name} on {e}" for e, name in system["ecp"].items())
    text = "{molecule}/{basis}, charge {charge}, spin {spin}: {functions} functions"
    return f"{text.format_map(system)} ({kind}), {system['electrons']} electrons{cores}"
