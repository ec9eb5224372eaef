"""From the options of a command to an attached mean field."""

import importlib.util
import math
from typing import Any

import click
from pyscf import dft, gto, scf

import gvfmm
import molecules
from gvfmm.machine.memory import require_memory
from gvfmm.meanfield.fits import has_exchange
from harness.chemist.functionals import gth_potential
from harness.commands.molecule import make_molecule, require_orbitals
from harness.records import Json

MATRICES = 30  # about as many as PySCF's iteration keeps for each spin, most of them for DIIS
SOLVENT_MODELS = ("c-pcm", "ief-pcm", "smd")
SETTINGS = ("xc", "tol", "exchange", "density_fit", "grid_level", "solvent", "solvent_model")


def settled(given: Json) -> Json:
    """The options that depend on each other."""
    exchange = given["exchange"] or ("fitted" if given["density_fit"] else None)
    if given["density_fit"] and exchange != "fitted":
        raise click.UsageError(f"--density-fit contradicts --exchange {exchange}")
    if given["solvent_model"] and given["solvent"] is None:
        raise click.UsageError("--solvent-model needs a --solvent")
    model = None if given["solvent"] is None else given["solvent_model"] or SOLVENT_MODELS[0]
    return {"exchange": exchange, "density_fit": exchange == "fitted", "solvent_model": model}


def mean_field(geometry: molecules.Geometry, given: Json) -> tuple[Any, Json]:
    """With all that a result must say of the molecule and the method."""
    mol, system = make_molecule(geometry, given)
    if given["ecp"] is None and (potential := gth_potential(given["xc"], mol)):
        mol, system = make_molecule(geometry, given | {"ecp": potential})
    require_orbitals(mol)
    if given["max_memory"]:
        mol.max_memory = given["max_memory"]
    mf = _in_solvent(_in_vacuum(mol, given), given)
    is_hybrid = mf.istype("KohnShamDFT") and has_exchange(mf)
    exchange = given["exchange"] or ("seminumerical" if is_hybrid else "exact")
    system |= {key: given[key] for key in SETTINGS} | {"exchange": exchange}
    return gvfmm.attach(mf, given["tol"], exchange=exchange), system


def _in_vacuum(mol: gto.Mole, given: Json) -> Any:
    """Restricted for a closed shell, and otherwise unrestricted."""
    require_memory(8 * MATRICES * (2 if mol.spin else 1) * mol.nao**2, "the calculation")
    if given["xc"].lower() == "hf":
        mf = (scf.uhf.UHF if mol.spin else scf.hf.RHF)(mol)
    else:
        mf = dft.KS(mol, xc=given["xc"])
        mf.grids.level = given["grid_level"]
        try:
            if not mf._numint.libxc.xc_type(mf.xc) or not mf.xc.strip(" ,"):
                raise KeyError(mf.xc)
            exchange, parts = mf._numint.libxc.parse_xc(mf.xc)
            if not all(map(math.isfinite, [*exchange, *(weight for _, weight in parts)])):
                raise ValueError("a coefficient is not finite")
            if mf.do_disp() and not importlib.util.find_spec("pyscf.dispersion"):
                raise ImportError('install the extra for dispersion, pip install ".[dispersion]"')
            mf.get_dispersion()
        except (KeyError, IndexError, ImportError, RuntimeError, ValueError) as error:
            raise ValueError(f"PySCF cannot use the functional {mf.xc!r}: {error}") from None
    return mf.set(max_cycle=given["max_cycles"], chkfile=None, _chkfile=None)  # no temporary file


def _in_solvent(mf: Any, given: Json) -> Any:
    if (name := given["solvent"]) is None:
        return mf
    if given["solvent_model"] == "smd":
        mf = mf.SMD()
    else:
        (mf := mf.PCM()).with_solvent.method = given["solvent_model"].upper()
    try:
        if not mf.with_solvent.set(solvent=name).solvent:
            raise KeyError("it is empty")
    except (KeyError, RuntimeError) as error:
        raise ValueError(f"PySCF cannot use the solvent {name!r}: {error}") from None
    return mf
