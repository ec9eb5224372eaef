"""PySCF's own J builds. Nothing here depends on gvfmm, so these records outlive its changes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from pyscf import df, gto

from harness.measurements import build_mol, describe, make_density, measurement, timed
from harness.measurements.costs import direct_seconds, fitted_seconds, pyscf_gigabytes
from harness.measurements.densities import Density
from harness.measurements.peers import blas_in_use
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.systems import content_digest, geometry
from harness.records import Json, digest, package_versions


def _of_release(code: str, inputs: Json) -> str | None:
    """The fingerprint that gvfmm 0.1.0 gave this case, if it built the same molecule.

    These records take hours, and only the timer around the calls of PySCF has changed since.
    Take `inherits` off a measurement whose calls change.
    """
    system, versions = inputs["system"], package_versions()
    if "symbols" in system:
        return None
    atoms = geometry(system)
    nuclei = list(zip(atoms.symbols, atoms.coordinates.tolist(), strict=True))
    then = gto.M(atom=nuclei, basis=system["basis"], cart=system["cart"], verbose=0)
    if content_digest(then) != content_digest(build_mol(system)):
        return None
    places = digest(list(atoms.symbols), (atoms.coordinates.round(8) + 0.0).tolist())
    return digest(code, digest([]), [versions["numpy"], versions["pyscf"]], places)


@measurement(seconds=direct_seconds, inherits=partial(_of_release, "25c250cfa50c"))
def pyscf_direct(
    cache: Path, system: Json, density: str, direct_scf_tol: float, repeats: int
) -> Json:
    get_j = partial(direct_j, threshold=direct_scf_tol)
    return {"method": "PySCF direct"} | _timed(get_j, cache, system, density, repeats)


@measurement(
    seconds=fitted_seconds, gigabytes=pyscf_gigabytes, inherits=partial(_of_release, "98a4cd7fd6f0")
)
def pyscf_fitted(cache: Path, system: Json, density: str, auxbasis: str, repeats: int) -> Json:
    get_j = partial(fitted_j, auxbasis=auxbasis)
    settings = {"method": "PySCF density fitting", "blas": blas_in_use()}
    return settings | _timed(get_j, cache, system, density, repeats)


def fitted_j(mol: gto.Mole, dm: Density, auxbasis: str = "def2-universal-jfit") -> Density:
    """With an even-tempered set if an element lies beyond radon, where the def2 sets end."""
    covered = max(gto.charge(symbol.rpartition("-")[2]) for symbol in mol.elements) <= 86
    return df.df_jk.get_j(df.DF(mol, auxbasis if covered else df.aug_etb(mol)), dm)


def _timed(get_j: Callable, cache: Path, system: Json, density: str, repeats: int) -> Json:
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    times, j = timed(lambda: get_j(mol, dm), repeats)
    return describe(system, mol) | {"energy": coulomb_energy(dm, j)} | times
