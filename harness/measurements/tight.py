"""The references against which a benchmark measures each side's error. None of them is timed."""

from pathlib import Path

import gvfmm
from harness.measurements import ENGINE, build_mol, make_density, measurement
from harness.measurements.calculations import LIBRARY
from harness.measurements.costs import pyscf_gigabytes, scf_seconds
from harness.measurements.densities import HUECKEL
from harness.measurements.programs import Gvfmm, Job, PySCF, after_scf, converged
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.records import Json

TIGHTEST = 1e-10  # hartree: the least `tol`
# The functions up to which an independent method takes under a minute. Beyond, it is ours, tighter.
EXACT_UP_TO, PYSCF_UP_TO = 1200, 100
FINER = 2  # levels of PySCF's grids


@measurement(sources=ENGINE, seconds=lambda inputs: 10)
def tight_j(cache: Path, system: Json, density: str) -> Json:
    """E_J by `Exact`. With f shells or many functions, by `Adaptive`, which PySCF then checks."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    if mol.nao <= EXACT_UP_TO and max(map(mol.bas_angular, range(mol.nbas))) < 3:
        j = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
        return {"method": "Exact", "energy": coulomb_energy(dm, j)}
    j = gvfmm.get_j(mol, dm, TIGHTEST)
    return {"method": "Adaptive", "energy": coulomb_energy(dm, j)} | check_against_pyscf(mol, dm, j)


@measurement(
    sources=LIBRARY, seconds=lambda inputs: 10 * scf_seconds(inputs), gigabytes=pyscf_gigabytes
)
def tight_job(cache: Path, system: Json, xc: str, level: int, in_water: bool, then: str) -> Json:
    """The results of a `Job`, tightly converged on its grid with an exact J and K."""
    mol = build_mol(system)
    mf = PySCF().mean_field(mol, Job(xc, level))
    mf.set(direct_scf_tol=1e-13, conv_tol=1e-11, conv_tol_grad=1e-7, max_cycle=100)
    mf = mf if mol.nao <= PYSCF_UP_TO else gvfmm.attach(mf, TIGHTEST)
    mf = converged(mf.PCM() if in_water else mf)
    return {"energy": mf.e_tot} | after_scf(mf, then)


@measurement(sources=LIBRARY, seconds=scf_seconds)
def on_finer_grid(cache: Path, system: Json, level: int, vv10: bool) -> Json:
    """PBE's energy or that of VV10 for a Hückel density, on a grid finer than that of `level`."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    mf = Gvfmm().mean_field(mol, Job("wb97m-v" if vv10 else "pbe", level))
    grids = mf.grids.set(level=level + FINER).build()
    integrate = mf._numint.nr_nlc_vxc if vv10 else mf._numint.nr_rks
    return {"energy": integrate(mol, grids, mf.xc, dm)[1], "points": len(grids.weights)}
