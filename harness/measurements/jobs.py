"""Single steps beyond a ground state: excited states and VV10.

Each runs in a process of its own, which may have the library of an earlier commit.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.calculations import SINGLETS, excitation_energies
from harness.measurements.costs import pyscf_gigabytes, scf_seconds
from harness.measurements.densities import HUECKEL, Density
from harness.measurements.dft import LIBRARY, converged, mean_field
from harness.measurements.isolated import importing
from harness.measurements.processes import in_new_process
from harness.measurements.warming import warm_up
from harness.records import Json


def _costs(ours: float, earlier: float) -> Json:
    """In units of a gas-phase SCF."""

    def seconds(inputs: Json) -> float:
        return scf_seconds(inputs) * (earlier if inputs["commit"] else ours)

    return {"sources": LIBRARY, "seconds": seconds, "gigabytes": pyscf_gigabytes}


@measurement(**_costs(3, 5))
def tda_product(cache: Path, system: Json, level: int, commit: str | None) -> Json:
    """PBE's Tamm–Dancoff matrix times five dense unit vectors, with the kernel made before."""
    return in_new_process(_tda_product, build_mol(system), level, **importing(commit, cache))


def _some_states(mol: gto.Mole) -> None:
    mean_field(mol, "pbe", 0, ours=True).run(max_cycle=2).TDDFT().run(nstates=2, max_cycle=1)


def _tda_product(mol: gto.Mole, level: int) -> Json:
    warm_up(_some_states, mol)
    times, energy = timed(first_product(converged(mean_field(mol, "pbe", level, ours=True))))
    return times | {"energy": energy}


def first_product(mf: Any) -> Callable[[], float]:
    """A call that multiplies the five vectors, and returns the first one's expectation value."""
    mol = mf.mol
    product, orbitals = mf.TDA().gen_vind()[0], mf.get_ovlp() @ mf.mo_coeff
    # Drawn over the functions, so that the orbitals' signs do not matter
    drawn = np.random.default_rng(0).normal(size=(SINGLETS, mol.nao, mol.nao))
    vectors = orbitals[:, mf.mo_occ > 0].T @ drawn @ orbitals[:, mf.mo_occ == 0]
    vectors = vectors.reshape(SINGLETS, -1) / np.linalg.norm(vectors, axis=(1, 2))[:, None]
    return lambda: float(vectors[0] @ product(vectors)[0])


@measurement(**_costs(8, 30))
def excited_states(cache: Path, system: Json, level: int, commit: str | None) -> Json:
    """PBE's five lowest singlets by TDDFT, from the converged ground state."""
    return in_new_process(_excited_states, build_mol(system), level, **importing(commit, cache))


def _excited_states(mol: gto.Mole, level: int) -> Json:
    warm_up(_some_states, mol)
    mf = converged(mean_field(mol, "pbe", level, ours=True).set(conv_tol_grad=1e-7))
    times, energies = timed(lambda: excitation_energies(mf))
    return times | {"energy": energies[0], "energies": energies}


@measurement(**_costs(1, 20))
def vv10_sum(cache: Path, system: Json, level: int, commit: str | None) -> Json:
    """The energy and potential of ωB97M-V's nonlocal part for a Hückel density, on a new grid."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    return in_new_process(_vv10_sum, mol, dm, level, **importing(commit, cache))


def _vv10_sum(mol: gto.Mole, dm: Density, level: int) -> Json:
    def prepared(level: int) -> Any:
        mf = mean_field(mol, "wb97m-v", 0, ours=True)
        return mf._numint, mf.nlcgrids.set(level=level).build(with_non0tab=True)

    def evaluate(ni: Any, grids: Any) -> float:
        return float(ni.nr_nlc_vxc(mol, grids, "wb97m-v", dm)[1])

    evaluate(*prepared(0))
    ni, grids = prepared(level)
    times, energy = timed(lambda: evaluate(ni, grids))
    return times | {"energy": energy, "points": len(grids.weights)}
