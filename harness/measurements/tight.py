"""The references against which a benchmark measures each side's error. None of them is timed."""

from pathlib import Path
from typing import Any

from pyscf import gto

import gvfmm
from harness.measurements import ENGINE, build_mol, make_density, measurement
from harness.measurements.calculations import FORCES, STATES, excitation_energies
from harness.measurements.costs import pyscf_gigabytes, scf_seconds
from harness.measurements.densities import HUECKEL
from harness.measurements.dft import LIBRARY, converged, mean_field
from harness.measurements.jobs import first_product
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


def tight_scf(mol: gto.Mole, xc: str, level: int, in_water: bool = False) -> Any:
    """Converged on the grid of that `level`, with an exact J and K."""
    mf = mean_field(mol, xc, level, ours=False)
    mf.set(direct_scf_tol=1e-13, conv_tol=1e-11, conv_tol_grad=1e-7, max_cycle=100)
    mf = mf if mol.nao <= PYSCF_UP_TO else gvfmm.attach(mf, TIGHTEST)
    return converged(mf.PCM() if in_water else mf)


@measurement(
    sources=LIBRARY, seconds=lambda inputs: 10 * scf_seconds(inputs), gigabytes=pyscf_gigabytes
)
def tight_job(cache: Path, system: Json, xc: str, level: int, in_water: bool, then: str) -> Json:
    """The `energy` of a `Job`, and its `gradient` or the `energies` of its states."""
    mf = tight_scf(build_mol(system), xc, level, in_water)
    if then == STATES:
        return {"energy": mf.e_tot, "energies": excitation_energies(mf)}
    return {"energy": mf.e_tot} | ({"gradient": mf.Gradients().kernel()} if then == FORCES else {})


@measurement(sources=LIBRARY, seconds=lambda inputs: 10 * scf_seconds(inputs))
def tight_product(cache: Path, system: Json, level: int) -> Json:
    """The `energy` of `tda_product`."""
    return {"energy": first_product(tight_scf(build_mol(system), "pbe", level))()}


@measurement(sources=LIBRARY, seconds=scf_seconds)
def on_finer_grid(cache: Path, system: Json, level: int, vv10: bool) -> Json:
    """PBE's energy or that of VV10 for a Hückel density, on a grid finer than that of `level`."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    mf = mean_field(mol, "wb97m-v" if vv10 else "pbe", level, ours=True)
    grids = mf.grids.set(level=level + FINER).build()
    integrate = mf._numint.nr_nlc_vxc if vv10 else mf._numint.nr_rks
    return {"energy": integrate(mol, grids, mf.xc, dm)[1], "points": len(grids.weights)}
