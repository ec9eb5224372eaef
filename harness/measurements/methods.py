"""The one protocol for a Coulomb method, the one way to measure it, and PySCF's two methods.

A method is a class whose keywords are its settings, and whose `get_j(mol, dm)` plans and builds J.
Two attributes are optional, and are read after `get_j`:

    phase_seconds   the seconds of its steps, by name. A step "total" replaces our clock.
    work_counts     further fields for the record
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import df, gto

import gvfmm
from harness.measurements import build_mol, describe, make_density, measurement, timed
from harness.measurements.costs import direct_seconds, fitted_seconds, pyscf_gigabytes
from harness.measurements.densities import LDA, Density, kept
from harness.measurements.programs import blas_in_use
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.timing import warm_up
from harness.records import Json

SET = "set_"  # before the name of a class's setting, which could otherwise be that of a column
Make = Callable[[], Any]


def timed_j(make: Make, mol: gto.Mole, dm: Density, repeats: int) -> tuple[Json, Density]:
    """Energy, times and counts, and J. Each call has a new instance, so no plan is carried over."""

    def build() -> tuple[Density, Any]:
        return (method := make()).get_j(mol, dm), method

    times, (j, method) = timed(build, repeats, lambda made: getattr(made[1], "phase_seconds", {}))
    if np.shape(j) != dm.shape:
        raise ValueError(f"get_j must return a matrix of shape {dm.shape}, not {np.shape(j)}")
    if "total_timings" in times:
        times |= {"timings": times.pop("total_timings"), "seconds": times.pop("total_seconds")}
    return {"energy": coulomb_energy(dm, j)} | times | getattr(method, "work_counts", {}), j


def measure(
    make: Make, cache: Path, system: Json, density: str, repeats: int, check: Any = None
) -> Json:
    """`check(mol, dm, j)` gives further fields."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result, j = timed_j(make, mol, dm, repeats)
    if density == LDA:  # no two SCFs end on the same bits, so a record has its own reference
        path = cache / f"exact-{hashlib.sha256(np.asarray(dm).tobytes()).hexdigest()[:12]}.npy"
        result["exact_energy"] = kept(path, lambda: gvfmm.Coulomb(mol, gvfmm.Exact()).energy(dm))
    return describe(system, mol) | result | (check(mol, dm, j) if check else {})


def _any_j(mol: gto.Mole, kind: type, settings: tuple[tuple[str, Any], ...]) -> None:
    kind(**dict(settings)).get_j(mol, np.eye(mol.nao))


@measurement(seconds=fitted_seconds, keeps_memory=True)
def method_build(
    cache: Path, system: Json, density: str, method: str, module: str, settings: Json, repeats: int
) -> Json:
    """By any class of `module`. `method` ends with its name."""
    kind = getattr(import_module(module), method.rpartition(":")[2])
    keywords = {name.removeprefix(SET): value for name, value in settings.items()}
    warm_up(_any_j, build_mol(system), kind, tuple(keywords.items()), atoms=6)

    def unchanged(mol: gto.Mole, dm: Any, j: Any) -> Json:
        if not np.array_equal(dm, make_density(density, mol, cache)):
            raise ValueError("get_j has changed dm: work on a copy")
        return {}

    return measure(partial(kind, **keywords), cache, system, density, repeats, unchanged)


@dataclass
class Direct:
    """PySCF's builds do not depend on gvfmm, so their records outlive its changes."""

    direct_scf_tol: float = 1e-10

    def get_j(self, mol: gto.Mole, dm: Density) -> Density:
        return direct_j(mol, dm, self.direct_scf_tol)


@dataclass
class Fitted:
    auxbasis: str = "def2-universal-jfit"

    def get_j(self, mol: gto.Mole, dm: Density) -> Density:
        """With an even-tempered set if an element lies beyond radon, where the def2 sets end."""
        covered = max(gto.charge(symbol.rpartition("-")[2]) for symbol in mol.elements) <= 86
        return df.df_jk.get_j(df.DF(mol, self.auxbasis if covered else df.aug_etb(mol)), dm)


@measurement(seconds=direct_seconds)
def pyscf_direct(cache: Path, direct_scf_tol: float, **build: Any) -> Json:
    return {"method": "PySCF direct"} | measure(partial(Direct, direct_scf_tol), cache, **build)


@measurement(seconds=fitted_seconds, gigabytes=pyscf_gigabytes)
def pyscf_fitted(cache: Path, auxbasis: str, **build: Any) -> Json:
    settings = {"method": "PySCF density fitting", "blas": blas_in_use()}
    return settings | measure(partial(Fitted, auxbasis), cache, **build)
