"""A hybrid, a solvent or excited states from start to end, each in a process of its own."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

import gvfmm
from harness.measurements import build_mol, measurement, timed
from harness.measurements.costs import fitted_seconds, pyscf_gigabytes, scf_seconds
from harness.measurements.dft import LIBRARY, converged, mean_field
from harness.measurements.exchange_kinds import EXACT, FITTED, SEMINUMERICAL, with_exchange
from harness.measurements.isolated import importing
from harness.measurements.peers import blas_in_use, store_fit
from harness.measurements.processes import with_peak_memory
from harness.measurements.warming import EVERY_ROUTE, warm_up
from harness.records import Json

FORCES, STATES = "forces", "states"
SINGLETS = 5


class Job(NamedTuple):
    """An SCF, and what follows it. Their times are the phases `scf` and the name in `then`."""

    xc: str
    level: int  # of PySCF's grids
    exchange: str = EXACT
    in_water: bool = False  # PySCF's default PCM
    then: str = FORCES  # or STATES, or nothing


def _our_seconds(inputs: Json) -> float:
    if not inputs["commit"]:
        return scf_seconds(inputs) * (2 if inputs["exchange"] == SEMINUMERICAL else 5)
    return scf_seconds(inputs) * (6 if inputs["exchange"] == FITTED else 40)


@measurement(sources=LIBRARY, seconds=_our_seconds, gigabytes=pyscf_gigabytes)
def our_job(cache: Path, system: Json, commit: str | None, **fields: Any) -> Json:
    """A `Job` with `attach`: that of an earlier `commit`, or with None, today's."""
    mol, job = build_mol(system), Job(**fields)
    if not commit:  # compiling in the other process would count as memory
        _warm(mol, job, commit)
    return with_peak_memory(_ours, mol, job, commit, **importing(commit, cache))


@measurement(seconds=lambda inputs: 60 * fitted_seconds(inputs), gigabytes=pyscf_gigabytes)
def peer_job(cache: Path, system: Json, **fields: Any) -> Json:
    """A `Job` by PySCF alone."""
    return with_peak_memory(_timed, build_mol(system), Job(**fields), False)


def _mean_field(mol: gto.Mole, job: Job, ours: bool) -> Any:
    mf = with_exchange(mean_field(mol, job.xc, job.level, ours=False), job.exchange)
    mf = gvfmm.attach(mf) if ours else store_fit(mf)
    return mf.PCM() if job.in_water else mf


def _ours(mol: gto.Mole, job: Job, commit: str | None) -> Json:
    _warm(mol, job, commit)
    return _timed(mol, job, True)


def _warm(mol: gto.Mole, job: Job, commit: str | None) -> None:
    """The engine's routes need many atoms, and the kernels of exchange only each element.

    Earlier commits leave the solvent to PySCF, which would take minutes for those atoms.
    """
    pure = Job("pbe", 0, in_water=job.in_water and not commit, then=job.then)
    warm_up(_start_of_job, mol, pure, atoms=EVERY_ROUTE)
    warm_up(_start_of_job, mol, job, atoms=3)


def _start_of_job(mol: gto.Mole, job: Job) -> None:
    mf = _mean_field(mol, job, True).run(conv_tol=1e3, conv_tol_grad=1e3)
    if job.then == STATES:
        mf.TDDFT().run(nstates=2, max_cycle=1)
    elif job.then == FORCES:
        mf.Gradients().kernel()


def _timed(mol: gto.Mole, job: Job, ours: bool) -> Json:
    def calculate() -> tuple[Json, dict[str, float]]:
        start = time.perf_counter()
        mf = converged(_mean_field(mol, job, ours))
        found = {"energy": mf.e_tot, "cycles": mf.cycles}
        seconds = {"scf": time.perf_counter() - start}
        if job.then == STATES:
            found["energies"] = excitation_energies(mf)
        elif job.then == FORCES:
            found["gradient"] = mf.Gradients().kernel().tolist()
        if job.then:
            seconds[job.then] = time.perf_counter() - start - seconds["scf"]
        return found, seconds

    times, (found, _) = timed(calculate, phases=lambda value: value[1])
    return times | found | {"blas": blas_in_use()}


def excitation_energies(mf: Any) -> list[float]:
    """Of the lowest singlets by TDDFT, in hartree."""
    td = mf.TDDFT().run(nstates=SINGLETS)
    if not np.all(td.converged):
        raise RuntimeError(f"the states have not converged in {td.max_cycle} cycles")
    return td.e.tolist()
