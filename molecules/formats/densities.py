"""A density from a PySCF checkpoint, a Molden file or a NumPy array, checked against a molecule."""

import json
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pyscf import gto

from molecules.formats.bonds import Floats
from molecules.formats.orbitals import from_molden
from molecules.formats.source import load

SAME_PLACE = 1e-4  # bohr; a Molden file may keep only six decimals
ORTHONORMAL = 1e-4  # likewise
SAME_SPAN = 1e-6  # the part of an orbital's norm that may lie outside the basis set


def read_density(path: Path, mol: gto.Mole) -> Floats:
    """The α and β density over the functions of `mol`, shape (2, n, n), real and symmetric.

    Raises ValueError, naming the file, if it holds no density or one of another molecule, geometry
    or basis set. Warns if the number of electrons is not that of `mol`.
    """
    with path.open("rb") as file:
        is_array = file.read(6) == b"\x93NUMPY"
    try:
        dm = (_array if is_array else _from_orbitals)(path, mol)
        if not np.isfinite(dm).all():
            raise ValueError("it holds NaN or infinity")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    electrons = np.vdot(dm.sum(axis=0), mol.intor_symmetric("int1e_ovlp"))
    if abs(electrons - mol.nelectron) > 0.01:
        message = f"{path}: it holds {electrons:.3f} electrons, and the molecule {mol.nelectron}"
        warnings.warn(message, stacklevel=2)
    return dm


def _array(path: Path, mol: gto.Mole) -> Floats:
    dm, n = np.load(path, mmap_mode="r"), mol.nao
    if dm.shape not in ((n, n), (2, n, n)) or dm.dtype.kind not in "iufc":
        raise ValueError(
            f"it holds {dm.dtype} of shape {dm.shape}, not numbers of shape ({n}, {n}) or "
            f"(2, {n}, {n}): check the basis set, and whether it is Cartesian"
        )
    dm = np.array(dm.real if dm.ndim == 3 else [dm.real / 2] * 2, float)
    return (dm + dm.transpose(0, 2, 1)) / 2  # the rest adds nothing to J


def _checkpoint(path: Path) -> tuple[gto.Mole, Any, Any, Any]:
    """PySCF's own loader evaluates the file's strings as Python, so only its tables are taken."""
    try:
        with h5py.File(path) as file:
            stored = json.loads(file["mol"][()])
            orbitals, occupations = (_stacked(file, f"scf/{key}") for key in ("mo_coeff", "mo_occ"))
        mol = gto.Mole().set(cart=bool(stored.get("cart")), _built=True)
        mol._atm, mol._bas = (np.array(stored[key], np.int32) for key in ("_atm", "_bas"))
        mol._env = np.array(stored["_env"], float)
    except (KeyError, OSError, TypeError) as error:
        raise ValueError(f"it is no whole checkpoint of a PySCF mean field ({error})") from None
    return mol, mol.atom_coords(), orbitals, occupations


def _stacked(file: h5py.File, key: str) -> Any:
    """PySCF stores a tuple (α, β) as a group."""
    if key in file:
        return file[key][()]
    return [part[()] for part in file[f"{key}__from_list__"].values()]


def _from_orbitals(path: Path, mol: gto.Mole) -> Floats:
    hdf5 = h5py.is_hdf5(path)
    theirs, points, orbitals, occupations = _checkpoint(path) if hdf5 else from_molden(load(path))
    if len(points) != mol.natm or abs(points - mol.atom_coords()).max() > SAME_PLACE:
        raise ValueError("it is for another molecule, or another geometry of this one")
    cart = theirs.cart if hdf5 else mol.cart  # Turbomole writes spherical orbitals as Cartesian
    if (count := theirs.nao_nr(cart)) != mol.nao:
        kind = "Cartesian" if cart else "spherical"
        raise ValueError(f"its basis set has {count} {kind} functions, not {mol.nao}")
    if np.ndim(occupations[0]) == 0:  # restricted: a single electron is α
        alpha = np.where(occupations == 1, 1, occupations / 2)
        orbitals, occupations = [orbitals] * 2, [alpha, occupations - alpha]
    overlap, own = (each.intor_symmetric("int1e_ovlp") for each in (mol, theirs))
    cross = gto.intor_cross("int1e_ovlp", mol, theirs)
    densities = []
    for c, n in zip(orbitals, occupations, strict=True):
        if len(c) != theirs.nao:
            raise ValueError("its orbitals mix the spins: save the density as .npy")
        c, n = c[:, n != 0], n[n != 0]
        products = c.conj().T @ own @ c
        if abs(products - np.eye(len(n))).max(initial=0) > ORTHONORMAL:
            raise ValueError("its orbitals are not orthonormal: unless it is cut off, give a .npy")
        if cross.shape != overlap.shape or abs(cross - overlap).max() > 1e-12:
            c = np.linalg.lstsq(overlap, cross @ c, rcond=1e-13)[0]
        if abs(c.conj().T @ overlap @ c - products).max(initial=0) > SAME_SPAN:
            raise ValueError("it is for another basis set, or needs Cartesian functions (--cart)")
        densities.append(((c * n) @ c.conj().T).real)
    return np.array(densities)
