"""The densities that timings use."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, scf
from scipy import sparse

import gvfmm
from gvfmm.solver.guess import HEAVIEST, minao_density
from harness.records import Json, digest, package_versions
from harness.records.files import replacing

FIRST_ITERATION = "first iteration (minao)"
OVERLAP_MODEL = "overlap model"
HUECKEL = "extended Hückel"
COARSE_LDA = "LDA on a coarse grid"  # after 30 cycles at most, converged or not
LDA = "converged LDA"  # as for Table 1

Density: TypeAlias = NDArray[np.float64] | sparse.csr_array


def make_density(name: str, mol: gto.Mole, cache: Path) -> Density:
    if name in (HUECKEL, COARSE_LDA):
        return kept(cache / f"bonded-{mol_digest(mol, {'kind': name})}.npy", _bonded, mol, name)
    if name == LDA:
        return kept(cache / f"converged-{mol_digest(mol)}.npy", _converged, mol, cache)
    if name in (FIRST_ITERATION, OVERLAP_MODEL):
        return (first_iteration if name == FIRST_ITERATION else _kept_model)(mol, cache)
    if not copy_of_file(name, cache).exists():
        raise FileNotFoundError(f"for the density {name}, workers must see the results folder")
    return np.load(copy_of_file(name, cache))


def copy_of_file(name: str, cache: Path) -> Path:
    """Where a sweep leaves a user's density."""
    return cache / f"density-{digest(name)}.npy"


def _converged(mol: gto.Mole, cache: Path) -> NDArray[np.float64]:
    import harness.measurements.converged as lda  # as a module, which no fingerprint follows

    dm, account = lda.converge(mol, cache, max_cycles=100)
    if not account["converged"]:
        raise RuntimeError(f"the LDA density has not converged in {account['cycles']} cycles")
    return dm


def mol_digest(mol: gto.Mole, *more: Json) -> str:
    arrays = [mol._atm.tolist(), mol._bas.tolist(), (mol._env.round(9) + 0.0).tolist()]
    return digest(arrays, mol.cart, mol.nelec, *more)


def first_iteration(mol: gto.Mole, cache: Path) -> NDArray[np.float64]:
    """PySCF's default guess. It costs N³, so it is kept for the next case."""
    path = cache / f"minao-{mol_digest(mol, package_versions())}.npy"
    return for_charge(kept(path, minao, mol), mol)


def minao(mol: gto.Mole) -> NDArray[np.float64]:
    """By the library's quicker route, where that holds. A ghost atom has no charge."""
    plain = not mol.has_ecp() and all(0 < z <= HEAVIEST for z in mol.atom_charges())
    dm = minao_density(mol) if plain else None
    return np.asarray(scf.hf.init_guess_by_minao(mol) if dm is None else dm)


def kept(path: Path, make: Callable[..., Any], *arguments: Any) -> NDArray[np.float64]:
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError):
        dm = np.asarray(make(*arguments))
    with replacing(path) as stream:
        np.save(stream, dm)
    return dm


def _bonded(mol: gto.Mole, name: str) -> NDArray[np.float64]:
    """An idempotent closed-shell density, with realistic elements between atoms."""
    if name == HUECKEL:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # PySCF's own
            return scf.hf.RHF(mol).init_guess_by_mod_huckel()
    mf = gvfmm.attach(dft.RKS(mol), tol=1e-7).set(conv_tol=1e-6, max_cycle=30, chkfile=None)
    mf.grids.level = 0
    return mf.run().make_rdm1()


def for_charge(dm: NDArray[np.float64], mol: gto.Mole) -> NDArray[np.float64]:
    """A density of neutral atoms, scaled to the number of electrons of an ion."""
    return dm * mol.nelectron / mol.atom_charges().sum() if mol.charge else dm


def _kept_model(mol: gto.Mole, cache: Path) -> sparse.csr_array:
    if not (path := cache / f"overlap-{mol_digest(mol)}.npz").exists():
        with replacing(path) as stream:
            sparse.save_npz(stream, overlap_model(mol), compressed=False)
    return sparse.load_npz(path)


def overlap_model(mol: gto.Mole) -> sparse.csr_array:
    """A sparse density for timing very large molecules: D ∝ S, with the right electron count.

    Every overlapping pair of functions carries charge, so none is screened away for lack of it.
    """
    rows = []
    for first in range(0, mol.nbas, 256):
        last = min(first + 256, mol.nbas)
        block = mol.intor("int1e_ovlp", shls_slice=(first, last, 0, mol.nbas))
        rows.append(sparse.csr_array(np.where(np.abs(block) > 1e-10, block, 0.0)))
    overlap = sparse.vstack(rows, format="csr")
    return overlap * (mol.nelectron / np.sum(overlap.data**2))
