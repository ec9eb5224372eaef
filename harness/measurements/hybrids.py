"""One exchange matrix, and a whole hybrid calculation, with each kind of K."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, lib, scf

import gvfmm
from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.costs import fitted_seconds, pyscf_gigabytes, scf_seconds
from harness.measurements.densities import HUECKEL
from harness.measurements.dft import LIBRARY, converged, mean_field
from harness.measurements.exchange_kinds import with_exchange
from harness.measurements.isolated import importing
from harness.measurements.peers import blas_in_use
from harness.measurements.processes import with_peak_memory
from harness.measurements.warming import EVERY_ROUTE, warm_up
from harness.records import Json


def _k_seconds(inputs: Json) -> float:
    return fitted_seconds(inputs) / (4 if inputs["ours"] else 0.3)


@measurement(sources=LIBRARY, seconds=_k_seconds, gigabytes=pyscf_gigabytes)
def one_k(cache: Path, system: Json, exchange: str, ours: bool) -> Json:
    """For a Hückel density, with the grid or the fit made before. `energy` is −¼ tr D K."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    occupations, orbitals = (x[..., -mol.nelec[0] :] for x in np.linalg.eigh(dm))
    dm = lib.tag_array(dm, mo_coeff=orbitals, mo_occ=occupations)  # as PySCF has it in an SCF
    mf = with_exchange(scf.RHF(mol).set(direct_scf_tol=1e-10), exchange).build()
    mf = gvfmm.attach(mf) if ours else mf
    if exchange != "exact":
        mf.get_k(dm=1e-9 * np.eye(mol.nao))
    times, vk = timed(lambda: mf.get_k(dm=dm))
    return times | {"energy": -float(np.vdot(dm, vk)) / 4, "blas": blas_in_use()}


def _scf_seconds(inputs: Json) -> float:
    earlier = {"exact": 25, "fitted": 6}.get(inputs["exchange"], 25)
    return scf_seconds(inputs) * (earlier if inputs["commit"] else 5)


@measurement(sources=LIBRARY, seconds=_scf_seconds, gigabytes=pyscf_gigabytes)
def hybrid_scf(cache: Path, system: Json, commit: str | None, **settings: Any) -> Json:
    """With `attach`, in a process of its own. The phases are `scf` and, if asked for, `forces`."""
    mol, frozen = build_mol(system), tuple(settings.items())
    if not commit:  # compiling in the other process would count as memory
        _warm(mol, frozen)
    return with_peak_memory(_hybrid_scf, mol, frozen, **importing(commit, cache))


def _mean_field(mol: gto.Mole, xc: str, level: int, exchange: str, forces: bool) -> Any:
    return gvfmm.attach(with_exchange(mean_field(mol, xc, level, ours=False), exchange))


def _warm(mol: gto.Mole, settings: Any) -> None:
    """The engine's routes need many atoms, and the kernels of exchange only each element."""
    warm_up(_some_forces, mol, (*settings, ("xc", "pbe"), ("exchange", "exact")), atoms=EVERY_ROUTE)
    warm_up(_some_forces, mol, settings, atoms=3)


def _some_forces(mol: gto.Mole, settings: Any) -> None:
    mf = _mean_field(mol, **dict(settings))
    mf.run(conv_tol=1e3, conv_tol_grad=1e3).Gradients().kernel()


def _hybrid_scf(mol: gto.Mole, settings: Any) -> Json:
    _warm(mol, settings)

    def calculate() -> tuple[Any, dict[str, float]]:
        start = time.perf_counter()
        mf = converged(_mean_field(mol, **dict(settings)))
        seconds = {"scf": time.perf_counter() - start}
        if dict(settings)["forces"]:
            mf.Gradients().kernel()
            seconds["forces"] = time.perf_counter() - start - seconds["scf"]
        return mf, seconds

    times, (mf, _) = timed(calculate, phases=lambda value: value[1])
    return times | {"energy": mf.e_tot, "cycles": mf.cycles, "blas": blas_in_use()}
