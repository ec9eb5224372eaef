"""Time and peak memory along the alkanes, each run in a process of its own."""

from collections.abc import Callable
from pathlib import Path

from pyscf import scf

import molecules
from harness.measurements import measurement, timed
from harness.measurements.fragments import examples
from harness.measurements.fragments.accuracy import SOURCES, summary
from harness.measurements.fragments.references import GEOMETRIES
from harness.measurements.processes import with_peak_memory
from harness.records import Json

CONV_TOL = 1e-9  # hartree, for both methods: PySCF's default


def pair_energy(carbons: int, basis: str, overlap_cutoff: float) -> Json:
    wavefunction = examples.alkane(carbons, basis).wavefunction(overlap_cutoff)
    return summary(wavefunction.run(conv_tol=CONV_TOL)) | {"functions": wavefunction.mol.nao}


def rhf_energy(carbons: int, basis: str) -> Json:
    """PySCF's defaults: it stores its integrals while they fit in 4 GB, and else goes direct.

    With `direct_scf_tol=1e-10`, the baseline for one J, C40H82 does not converge.
    """
    mf = scf.RHF(molecules.alkane(carbons).to_pyscf(basis))
    mf.run(conv_tol=CONV_TOL)
    outcome = {"energy": mf.e_tot, "converged": bool(mf.converged), "cycles": mf.cycles}
    return outcome | {"functions": mf.mol.nao, "in_core": mf._eri is not None}


def _after_ethane(energy: Callable[..., Json], carbons: int, *settings: object) -> Json:
    energy(2, *settings)  # loads and compiles what the chain needs
    times, result = timed(lambda: energy(carbons, *settings))
    return result | times


def _integrals_gigabytes(inputs: Json) -> float:
    """A chain has about seven functions for each carbon in STO-3G. PySCF stores at most 4 GB."""
    return 0.3 + min(1e-9 * (7 * inputs["carbons"]) ** 4, 4.0)


@measurement(sources=SOURCES, seconds=lambda inputs: 3 + 0.4 * inputs["carbons"])
def alkane_pairs(cache: Path, carbons: int, basis: str, overlap_cutoff: float) -> Json:
    result = with_peak_memory(_after_ethane, pair_energy, carbons, basis, overlap_cutoff)
    return {"method": "PairWavefunction"} | result


@measurement(
    sources=GEOMETRIES,
    seconds=lambda inputs: 2 + 0.001 * inputs["carbons"] ** 3,
    gigabytes=_integrals_gigabytes,
)
def alkane_rhf(cache: Path, carbons: int, basis: str) -> Json:
    return {"method": "PySCF RHF"} | with_peak_memory(_after_ethane, rhf_energy, carbons, basis)
