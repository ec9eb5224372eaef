"""PySCF's own J builds. Nothing here depends on gvfmm, so these records outlive its changes."""

from collections.abc import Callable
from pathlib import Path

from pyscf import df, gto

from harness.measurements.costs import direct_seconds, fitted_seconds
from harness.measurements.declare import measurement
from harness.measurements.densities import Density, make_density
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.systems import build_mol, describe
from harness.measurements.timing import timings
from harness.records.case import Json


@measurement(seconds=direct_seconds)
def pyscf_direct(
    cache: Path, system: Json, density: str, direct_scf_tol: float, repeats: int
) -> Json:
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result = _timed(lambda: direct_j(mol, dm, direct_scf_tol), dm, repeats)
    return {"method": "PySCF direct"} | describe(system, mol) | result


@measurement(seconds=fitted_seconds)
def pyscf_fitted(cache: Path, system: Json, density: str, auxbasis: str, repeats: int) -> Json:
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result = _timed(lambda: _fitted_j(mol, dm, auxbasis), dm, repeats)
    return {"method": "PySCF density fitting"} | describe(system, mol) | result


def _fitted_j(mol: gto.Mole, dm: Density, auxbasis: str) -> Density:
    return df.df_jk.get_j(df.DF(mol, auxbasis), dm)


def _timed(get_j: Callable[[], Density], dm: Density, repeats: int) -> Json:
    runs = [(round(spent, 6), coulomb_energy(dm, j)) for spent, j in timings(get_j, repeats)]
    totals = [spent for spent, _ in runs]
    return {"energy": runs[-1][1], "seconds": min(totals), "timings": totals}
