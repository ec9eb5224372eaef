"""A hybrid, a solvent and excited states from start to end: ours, and PySCF's at its fastest."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

import gvfmm
from harness.measurements import build_mol, measurement, timed
from harness.measurements.costs import fitted_seconds, pyscf_gigabytes, scf_seconds
from harness.measurements.dft import LIBRARY, converged, mean_field
from harness.measurements.exchange_kinds import SEMINUMERICAL, with_exchange
from harness.measurements.peers import blas_in_use
from harness.measurements.processes import with_peak_memory
from harness.measurements.warming import EVERY_ROUTE, warm_up
from harness.records import Json

HYBRID, PCM, EXCITED = "hybrid", "pcm", "excited"
STATES = 5


@measurement(sources=LIBRARY, seconds=lambda inputs: 8 * scf_seconds(inputs))
def our_job(cache: Path, system: Json, job: str, level: int) -> Json:
    """With `attach`, and for a hybrid `sgx_fit()`. The phases: `scf`, then `forces` or `states`."""
    mol = build_mol(system)
    _warm(mol, job, level)  # compiling in the other process would count as memory
    return with_peak_memory(_job, mol, job, level, True)


@measurement(seconds=lambda inputs: 60 * fitted_seconds(inputs), gigabytes=pyscf_gigabytes)
def peer_job(cache: Path, system: Json, job: str, level: int) -> Json:
    """The same by PySCF with `density_fit()`."""
    return with_peak_memory(_job, build_mol(system), job, level, False)


def _mean_field(mol: gto.Mole, job: str, level: int, ours: bool) -> Any:
    mf = mean_field(mol, "b3lyp" if job == HYBRID else "pbe", level, ours=False, fitted=not ours)
    if ours:
        mf = gvfmm.attach(with_exchange(mf, SEMINUMERICAL) if job == HYBRID else mf)
    return mf.PCM() if job == PCM else mf


def _warm(mol: gto.Mole, job: str, level: int) -> None:
    """The engine's routes need many atoms, and the kernels of exchange only each element."""
    warm_up(_start_of_job, mol, PCM if job == HYBRID else job, 0, atoms=EVERY_ROUTE)
    warm_up(_start_of_job, mol, job, level, atoms=3)


def _start_of_job(mol: gto.Mole, job: str, level: int) -> None:
    mf = _mean_field(mol, job, level, True).run(conv_tol=1e3, conv_tol_grad=1e3)
    if job == EXCITED:
        mf.TDDFT().run(nstates=2, max_cycle=1)
    else:
        mf.Gradients().kernel()


def _job(mol: gto.Mole, job: str, level: int, ours: bool) -> Json:
    if ours:
        _warm(mol, job, level)

    def calculate() -> tuple[Json, dict[str, float]]:
        start = time.perf_counter()
        mf = converged(_mean_field(mol, job, level, ours))
        middle, found = time.perf_counter(), {"energy": mf.e_tot, "cycles": mf.cycles}
        if job == EXCITED:
            found["energies"] = excitation_energies(mf)
        else:
            found["gradient"] = mf.Gradients().kernel().tolist()
        then = "states" if job == EXCITED else "forces"
        return found, {"scf": middle - start, then: time.perf_counter() - middle}

    times, (found, _) = timed(calculate, phases=lambda value: value[1])
    return times | found | {"blas": blas_in_use()}


def excitation_energies(mf: Any) -> list[float]:
    """Of the lowest singlets by TDDFT, in hartree."""
    td = mf.TDDFT().run(nstates=STATES)
    if not np.all(td.converged):
        raise RuntimeError(f"the states have not converged in {td.max_cycle} cycles")
    return td.e.tolist()
