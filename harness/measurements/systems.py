"""A molecule with its basis, as the JSON input `system` of a case."""

import json
from collections.abc import Callable
from functools import cache

import numpy as np
from pyscf import gto

import molecules
from harness.records import Json, digest

GENERATORS: dict[str, Callable[..., molecules.Geometry]] = {
    "sheet": molecules.graphitic_sheet,
    "alkane": molecules.alkane,
    "water": molecules.water_cluster,
}


def generated(family: str, size: int, basis: str = "3-21g") -> Json:
    """6-31G** is Cartesian, by that basis set's convention; any other basis is spherical."""
    return {"family": family, "size": size} | basis_inputs(basis)


def sheet(m: int, basis: str = "3-21g") -> Json:
    """The paper's sheet C(6m²)H(6m) as a *system*: a molecule and its basis set, in JSON values.

    Args:
        m: 1 is benzene, and 8 is C384H48.
        basis: any basis set that PySCF knows.

    Example:
        >>> harness.sheet(2)
        {'family': 'sheet', 'size': 2, 'basis': '3-21g', 'cart': False}
    """
    return generated("sheet", m, basis)


def basis_inputs(basis: str) -> Json:
    return {"basis": basis.lower(), "cart": basis.lower() == "6-31g**"}


def geometry(system: Json) -> molecules.Geometry:
    if "symbols" in system:  # the atoms are in the record, which so needs no other file
        return molecules.Geometry(tuple(system["symbols"]), np.array(system["coordinates"]))
    bonds = {key: system[key] for key in ("cc", "ch") if key in system}  # Å
    return GENERATORS[system["family"]](system["size"], **bonds)


def build_mol(system: Json) -> gto.Mole:
    """PySCF's molecule for a `system`.

    Example:
        >>> print(harness.build_mol(harness.sheet(2)).nao)
        240
    """
    state = {key: system.get(key) for key in ("charge", "spin", "ecp")}
    return geometry(system).to_pyscf(system["basis"], cart=system["cart"], **state)


def describe(system: Json, mol: gto.Mole) -> Json:
    return {"molecule": geometry(system).formula, "functions": mol.nao}


def system_digest(system: Json) -> str:
    """Records depend on the molecule as it is built, not on the code that builds it."""
    return _system_digest(json.dumps(system))


@cache
def _system_digest(system: str) -> str:
    """Of the nuclei, their shells and core potentials, and the electrons."""
    mol = build_mol(json.loads(system))
    nuclei = [mol.elements, (mol.atom_coords().round(8) + 0.0).tolist()]
    return digest(nuclei, mol._basis, mol._ecp, bool(mol.cart), list(map(int, mol.nelec)))


def label(system: Json) -> str:
    charge = f" ({system['charge']:+})" if system.get("charge") else ""
    return f"{geometry(system).formula}{charge}/{system['basis']}"
