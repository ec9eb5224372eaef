"""What the functional of a job decides about the basis set and the core potentials."""

import importlib.util
import re
import warnings

import click
from pyscf import gto

from harness.records import Json
from molecules.basis import covers, plain_name

# The corrections of a composite method were fitted in one basis set, and hold in no other.
COMPOSITES = {"b97-3c": "def2-mtzvp", "r2scan-3c": "def2-mtzvpp", "wb97x-3c": "Grimme vDZP"}
# Libxc also has their functionals, without the corrections, under names such as GGA_XC_B97_3C.
ANY_COMPOSITE = re.compile(r"(hf|pbeh|hse|b3lyp|b97|r2scan|wb97x)3c")
GTH_NAMES = {"svwn": "lda", "lda,vwn": "lda", "bp86": "bp"}  # where they are not the functional's


def method_options(given: Json) -> Json:
    """`xc` and `basis`. A composite method brings its basis set, and that its core potentials."""
    spelt = re.sub(r"^(hyb)?m?ggaxc|,", "", plain_name(given["xc"]))
    if not ANY_COMPOSITE.search(spelt):
        if given["basis"] is None:
            raise click.UsageError("Missing option '--basis'.")
        return {}
    xc = next((name for name in COMPOSITES if plain_name(name) == spelt), None)
    if xc is None:
        raise click.UsageError(f"of the composite methods, PySCF has {', '.join(COMPOSITES)}")
    basis = COMPOSITES[xc]
    contradictions = {
        "--basis": given["basis"] is not None and plain_name(given["basis"]) not in _names(basis),
        "--ecp": given["ecp"] is not None,
        "--cart": given["cart"],
    }
    for option in filter(contradictions.get, contradictions):
        raise click.UsageError(
            f"{xc} is defined only in the spherical basis set {basis}, with that set's core "
            f"potentials: leave out {option}"
        )
    if xc == "wb97x-3c" and not importlib.util.find_spec("basis_set_exchange"):
        raise ValueError(f"{xc} needs its basis set: pip install basis-set-exchange")
    return {"xc": xc, "basis": basis}


def _names(basis: str) -> set[str]:
    return {plain_name(basis), plain_name(basis.removeprefix("Grimme"))}


def gth_potential(xc: str, mol: gto.Mole) -> str | None:
    """The functional's own GTH potential, where the basis set's name has left us with PBE's."""
    elements = [element for element, name in (mol.pseudo or {}).items() if name == "gth-pbe"]
    functional = re.sub(r"-d[34].*", "", xc.lower())  # dispersion does not touch the core
    own = f"gth-{GTH_NAMES.get(functional, functional)}"
    if elements and all(covers(own, element) for element in elements):
        return own
    if elements:
        warnings.warn(f"PySCF has no {own}, so gth-pbe is used; --ecp names another", stacklevel=2)
    return None
