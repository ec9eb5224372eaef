"""One exchange matrix of each kind."""

from pathlib import Path

import numpy as np
from pyscf import lib, scf

import gvfmm
from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.costs import fitted_seconds, pyscf_gigabytes
from harness.measurements.densities import HUECKEL
from harness.measurements.dft import LIBRARY
from harness.measurements.exchange_kinds import with_exchange
from harness.measurements.peers import blas_in_use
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
