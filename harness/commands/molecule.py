"""What the commands that take a user's geometry file have in common."""

from pathlib import Path

from pyscf import gto

import molecules
from gvfmm.inputs import MAX_ATOMS
from gvfmm.machine.cores import default_threads
from harness.records import Json, machine

FORMAT = 1  # of what --json prints


def read_geometry(path: Path, given: Json) -> molecules.Geometry:
    """`given` holds the values of `reading_options`."""
    return within_limit(
        molecules.read(path, given["unit"], given["frame"], as_is=given["as_is"]), path
    )


def within_limit(geometry: molecules.Geometry, path: Path) -> molecules.Geometry:
    if len(geometry) > MAX_ATOMS:
        raise ValueError(f"{path} has {len(geometry):,} atoms; the limit is {MAX_ATOMS:,}")
    return geometry


def require_orbitals(mol: gto.Mole) -> None:
    """Refuse a charge or a spin for which the basis set has no state."""
    state = f"with charge {mol.charge} and spin {mol.spin}"
    if not mol.nelectron:
        raise ValueError(f"{state} there are no electrons")
    if max(mol.nelec) > mol.nao:
        raise ValueError(
            f"{state} there are {max(mol.nelec)} electrons of one spin, and only {mol.nao} basis "
            "functions to hold them: check --charge and --spin"
        )


def make_molecule(geometry: molecules.Geometry, given: Json) -> tuple[gto.Mole, Json]:
    """From the values of `one_molecule`: the molecule, and all that a result must say of it."""
    basis = given["basis"]
    mol = geometry.to_pyscf(basis, bool(given["cart"]), *map(given.get, ["charge", "spin", "ecp"]))
    system = {"molecule": geometry.formula, "basis": basis, "cart": mol.cart, "functions": mol.nao}
    system |= {"charge": mol.charge, "spin": mol.spin, "electrons": mol.nelectron}
    system |= {"ecp": mol.ecp | (mol.pseudo or {}), "machine": machine(default_threads())}
    return mol, {"format": FORMAT} | system


def heading(system: Json) -> str:
    kind = "Cartesian" if system["cart"] else "spherical"
    cores = "".join(f", core potential {name} on {e}" for e, name in system["ecp"].items())
    text = "{molecule}/{basis}, charge {charge}, spin {spin}: {functions} functions ({0}), "
    text += "{electrons} electrons{1}, {machine[threads]} thread(s)"
    return text.format(kind, cores, **system)
