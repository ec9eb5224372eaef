"""Which core potential a basis set was made for.

A valence basis set has no functions for the core. Without its potential, PySCF puts every electron
into it and returns a meaningless energy.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf import gto
from scipy.linalg import block_diag

from molecules.elements import ATOMIC_NUMBERS, GHOST

Potentials = str | Mapping[str, Any] | None

# Families whose potential PySCF files under another name: a pattern for the basis set's name
# without its hyphens, the potential, and the atomic numbers that take it.
EVERY = range(1, 119)
FAMILIES = [
    (r"(aug)?ccp(wc)?v[dtq5]zpp", "cc-pvdz-pp", EVERY),
    (r"(ma)?def2.*|weigend.*", "stuttgart-rsc", range(58, 71)),  # def2's own, for Ce to Yb
    (r"(ma)?def2.*|weigend.*", "def2-svp", EVERY),
    (r"(ccecp(?:he|reg|28|36)?)(aug)?ccpv.z", r"\1", EVERY),
    (r"bfdv.z", "bfd", EVERY),
    (r"qavgvszps", "ecp-q-vszp", EVERY),
    (r"minao", "cc-pvtz-pp", range(39, 87)),  # from yttrium on it is cut from cc-pVTZ-PP
    (r".*molopt(?:scan|mgga)gth(q\d+)", r"GTH-SCAN-\1", EVERY),
    (r".*molopt(?:pbe0|hyb)gth(q\d+)", r"GTH-PBE0-\1", EVERY),
    (r".*gth(q\d+)", r"GTH-PBE-\1", EVERY),
    (r"gth.*|.*gth", "gth-pbe", EVERY),
]
# Sets for fitting, which hold no orbital and so need not describe a core.
AUXILIARY = re.compile(r".*(fit|ri)|weigend.*|ahlrichs|demon|sapgrasp.*")
# Of the energy of a 1s electron, PySCF's valence sets reach 0.93 at most. Its all-electron sets
# reach more, except those contracted for a relativistic core. These have exponents above 450 z²,
# where the valence sets that rely on this test stay below 150 z².
CORE_SHARE, RELATIVISTIC_EXPONENT = 0.95, 300


def basis_of_each(basis: Any, symbols: set[str]) -> dict[Any, Any]:
    """The basis set of each kind of atom, in the order of atomic number.

    Given one name, PySCF lays out its tables in an order that changes between processes, and
    checkpoints and cached densities are named by a digest of those tables.
    """
    order = sorted(symbols, key=lambda s: (ATOMIC_NUMBERS[s.removeprefix(GHOST)], s))
    if not isinstance(basis, Mapping):
        return dict.fromkeys(order, basis)
    sets = {_symbol(key): value for key, value in basis.items() if key != "default"}
    for symbol in order:
        sets.setdefault(symbol, sets.get(symbol.removeprefix(GHOST), basis.get("default")))
        if sets[symbol] is None:
            raise KeyError(f"none is given for {symbol}")
    return sets


def core_potentials(sets: dict[Any, Any], symbols: set[str], ecp: Potentials) -> dict[str, Any]:
    """The arguments `ecp` and `pseudo` of a PySCF molecule. See `Geometry.to_pyscf` for `ecp`."""
    if not isinstance(ecp, str | Mapping | None):
        raise TypeError(f'ecp must be a name, a dict of names by element or "none", not {ecp!r}')
    listed = {_symbol(k): v for k, v in ecp.items()} if isinstance(ecp, Mapping) else {}
    if isinstance(ecp, str):
        listed = {"default": ecp}
    chosen = {}
    for element in sorted(symbols & ATOMIC_NUMBERS.keys()):
        asked = listed.get(element, listed.get("default"))
        if isinstance(asked, str) and asked.lower() == "none":
            continue
        if asked is not None and (not isinstance(asked, str) or covers(asked, element)):
            chosen[element] = asked
        elif asked is not None and (element in listed or not _is_potential(asked)):
            raise ValueError(f"PySCF has no core potential {asked!r} for {element}")
        elif name := _made_for(sets[element], element):
            chosen[element] = name
        else:
            _require_core(sets[element], element)
    pseudo = {element: name for element, name in chosen.items() if _is_gth(name)}
    return {"ecp": {e: p for e, p in chosen.items() if e not in pseudo}, "pseudo": pseudo or None}


def _symbol(key: str | int) -> str:
    """A dict's key as `Geometry` spells it: "CL" and 17 are "Cl"."""
    if key == "default":
        return "default"
    return re.sub("^(GHOST|X)-", GHOST, gto.mole._atom_symbol(key))


def _made_for(basis: Any, element: str) -> str | None:
    if not isinstance(basis, str):
        return None
    name = _parent(basis)
    if not _is_gth(name) and covers(name, element):
        return name
    for pattern, potential, elements in FAMILIES:
        if (match := re.fullmatch(pattern, plain_name(name))) and ATOMIC_NUMBERS[
            element
        ] in elements:
            return match.expand(potential) if covers(match.expand(potential), element) else None
    return None


def _parent(name: str) -> str:
    """The basis set before it was uncontracted ("unc-") or truncated ("@3s2p")."""
    return re.sub(r"(?i)^unc-?|@.*", "", name)


def plain_name(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def _is_gth(potential: Any) -> bool:
    return isinstance(potential, str) and potential.lower().startswith("gth")


def covers(potential: str, element: str) -> bool:
    load = gto.basis.load_pseudo if _is_gth(potential) else gto.basis.load_ecp
    try:
        return bool(load(potential, element))
    except (RuntimeError, OSError, TypeError, ValueError, IndexError):  # PySCF's ways to say no
        return False


def _is_potential(name: str) -> bool:
    return any(covers(name, element) for element in reversed(ATOMIC_NUMBERS))


def _require_core(basis: Any, element: str) -> None:
    """Refuse a named set that cannot hold the 1s electrons. Of explicit shells, only warn."""
    z, named = ATOMIC_NUMBERS[element], isinstance(basis, str)
    if z <= 2 or (named and z <= 36 and AUXILIARY.fullmatch(plain_name(basis))):
        return
    shells = gto.format_basis({element: _parent(basis) if named else basis})[element]
    if holds_core(shells, z):
        return
    message = (
        f"the basis set{f' {basis[:60]!r}' if named else ''} has no core functions for {element}, "
        "and PySCF has no core potential that is known to go with it: give its name or file with "
        'ecp= (--ecp), or "none" to keep every electron'
    )
    if named:
        raise ValueError(message)
    warnings.warn(message, stacklevel=4)


def holds_core(shells: list[Any], z: int) -> bool:
    """Whether the s functions can hold one electron at the nucleus `z`, whose energy is −z²/2."""
    blocks = [np.array([row for row in s[1:] if np.ndim(row)]) for s in shells if s[0] == 0]
    if not blocks:
        return False
    a = np.concatenate([block[:, 0] for block in blocks])
    p, product = np.add.outer(a, a), np.outer(a, a)
    overlap = (2 * np.sqrt(product) / p) ** 1.5
    hamiltonian = overlap * (3 * product / p - 2 * z * np.sqrt(p / np.pi))
    functions = block_diag(*(block[:, 1:] for block in blocks))
    weights, vectors = np.linalg.eigh(functions.T @ overlap @ functions)
    functions = functions @ vectors[:, weights > 1e-9] / np.sqrt(weights[weights > 1e-9])
    energy = np.linalg.eigvalsh(functions.T @ hamiltonian @ functions)[0]
    return bool(energy < -CORE_SHARE * z**2 / 2 or a.max() > RELATIVISTIC_EXPONENT * z**2)
