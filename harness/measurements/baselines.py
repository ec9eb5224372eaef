"""PySCF's own J builds. Nothing here depends on gvfmm, so these records outlive its changes."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pyscf import df, gto

from harness.measurements import measurement
from harness.measurements.costs import direct_seconds, fitted_seconds, pyscf_gigabytes
from harness.measurements.densities import Density
from harness.measurements.methods import measure
from harness.measurements.peers import blas_in_use
from harness.measurements.reference import direct_j
from harness.records import Json


@dataclass
class Direct:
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
