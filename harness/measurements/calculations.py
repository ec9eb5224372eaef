"""The one measurement of a whole calculation, and those of its steps. Each takes a `program`."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, lib

from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.costs import calculation_seconds, pyscf_gigabytes
from harness.measurements.densities import HUECKEL
from harness.measurements.programs import EXACT, Gvfmm, Job, Program, Psi4, PySCF, blas_in_use
from harness.records import Json

LIBRARY = ("gvfmm/**/*.py",)
GVFMM, PYSCF, PSI4 = "gvfmm", "PySCF", "Psi4"
MEAN_FIELDS = {GVFMM: Gvfmm(), PYSCF: PySCF()}  # the programs whose steps can be called singly
PROGRAMS: dict[str, Program] = {**MEAN_FIELDS, PSI4: Psi4()}


@measurement(sources=LIBRARY, seconds=calculation_seconds, gigabytes=pyscf_gigabytes)
def calculation(cache: Path, system: Json, program: str, **job: Any) -> Json:
    return PROGRAMS[program].measure(system, Job(**job))


_step = measurement(
    sources=LIBRARY,
    seconds=lambda inputs: calculation_seconds(inputs) / 15,
    gigabytes=pyscf_gigabytes,
)


def _with_density(system: Json, cache: Path) -> tuple[gto.Mole, Any]:
    """A Hückel density with its orbitals, as in an SCF. PySCF is faster if it knows them."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    occupations, orbitals = (x[..., -mol.nelec[0] :] for x in np.linalg.eigh(dm))
    return mol, lib.tag_array(dm, mo_coeff=orbitals, mo_occ=occupations)


@_step
def one_k(cache: Path, system: Json, program: str, exchange: str) -> Json:
    """With the grid or the fit made before. `energy` is −¼ tr D K."""
    mol, dm = _with_density(system, cache)
    mf = MEAN_FIELDS[program].mean_field(mol, Job("hf", exchange=exchange)).build()
    if exchange != EXACT:
        mf.get_k(dm=1e-9 * np.eye(mol.nao))
    times, vk = timed(lambda: mf.get_k(dm=dm))
    return times | {"energy": -float(np.vdot(dm, vk)) / 4, "blas": blas_in_use()}


@_step
def one_quadrature(cache: Path, system: Json, program: str, level: int) -> Json:
    """The phases are `grid`, with all that we prepare once for a grid, and PBE's `cycle`."""
    mol, dm = _with_density(system, cache)

    def integrate() -> tuple[Json, dict[str, float]]:
        mf, clock = MEAN_FIELDS[program].mean_field(mol, Job("pbe", level)), [time.perf_counter()]
        mf.initialize_grids(mol, dm)
        clock.append(time.perf_counter())
        for _ in range(2 if program == GVFMM else 1):
            energy = mf._numint.nr_rks(mol, mf.grids, mf.xc, dm, max_memory=mf.max_memory)[1]
            clock.append(time.perf_counter())
        grid, *cycles = np.diff(clock).tolist()  # our first cycle also prepares the grid
        seconds = {"grid": grid + max(cycles[0] - cycles[-1], 0), "cycle": cycles[-1]}
        return {"energy": energy, "points": len(mf.grids.weights)}, seconds

    times, (result, _) = timed(integrate, phases=lambda value: value[1])
    return result | times | {"blas": blas_in_use()}


@_step
def vv10_sum(cache: Path, system: Json, program: str, level: int) -> Json:
    """The energy and potential of ωB97M-V's nonlocal part, on a grid that has not been used."""
    mol, dm = _with_density(system, cache)

    def evaluate() -> tuple[float, dict[str, float]]:
        mf = MEAN_FIELDS[program].mean_field(mol, Job("wb97m-v"))
        grids = mf.nlcgrids.set(level=level).build(with_non0tab=True)
        start = time.perf_counter()
        energy = mf._numint.nr_nlc_vxc(mol, grids, mf.xc, dm)[1]
        return energy, {"sum": time.perf_counter() - start}

    times, (energy, _) = timed(evaluate, phases=lambda value: value[1])
    return times | {"energy": energy, "blas": blas_in_use()}
