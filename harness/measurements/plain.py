"""An SCF or its quadrature as a user runs it, with no clocks inside, in a process of its own.

The process may have the library of an earlier commit, so only what that has too is imported here.
"""

from functools import partial
from pathlib import Path
from typing import Any

from pyscf import gto

from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.costs import pyscf_gigabytes, scf_seconds
from harness.measurements.densities import HUECKEL, Density
from harness.measurements.dft import LIBRARY, converged, mean_field
from harness.measurements.isolated import importing
from harness.measurements.peers import blas_in_use
from harness.measurements.processes import in_new_process, with_peak_memory
from harness.measurements.warming import EVERY_ROUTE, warm_up
from harness.records import Json


@measurement(sources=LIBRARY, seconds=scf_seconds, gigabytes=pyscf_gigabytes)
def plain_scf(cache: Path, system: Json, commit: str | None, **settings: Any) -> Json:
    """From the molecule to convergence, with the peak memory. `settings` are for `mean_field`."""
    mol, frozen = build_mol(system), tuple(settings.items())
    if settings["ours"] and not commit:  # compiling in the other process would count as memory
        warm_up(_some_cycles, mol, frozen, mol.spin, atoms=EVERY_ROUTE)
    return with_peak_memory(_scf, mol, frozen, **importing(commit, cache))


def _some_cycles(mol: gto.Mole, settings: Any, spin: int) -> None:
    piece = mol.copy().set(charge=mol.charge + spin, spin=spin).build()
    mean_field(piece, **dict(settings)).run(max_cycle=2)


def _scf(mol: gto.Mole, settings: Any) -> Json:
    warm_up(_some_cycles, mol, settings, mol.spin, atoms=EVERY_ROUTE)
    times, mf = timed(lambda: converged(mean_field(mol, **dict(settings))))
    return times | {"energy": mf.e_tot, "cycles": mf.cycles, "blas": blas_in_use()}


@measurement(sources=LIBRARY, seconds=lambda inputs: scf_seconds(inputs) / 10)
def plain_quadrature(cache: Path, system: Json, level: int, commit: str | None) -> Json:
    """PBE's energy and potential for a Hückel density, on a grid that has been used before."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    return in_new_process(_quadrature, mol, dm, level, **importing(commit, cache))


def _quadrature(mol: gto.Mole, dm: Density, level: int) -> Json:
    mf = mean_field(mol, "pbe", level, ours=True).initialize_grids(mol, dm)
    (call := partial(mf._numint.nr_rks, mol, mf.grids, mf.xc, dm))()
    times, (_, energy, _) = timed(call)
    return times | {"energy": energy}
