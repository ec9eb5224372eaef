"""What a user calls, timed: J on a plan or of a stack, its gradient, potentials."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.grad import rhf
from pyscf.scf import _vhf

import gvfmm
from harness.measurements import ENGINE, build_mol, make_density, measurement, timed
from harness.measurements.costs import direct_seconds
from harness.measurements.densities import HUECKEL, first_iteration
from harness.records import Json


@measurement(sources=ENGINE)
def j_call(
    cache: Path, system: Json, tol: float, planned: bool, densities: int, own_threads: int
) -> Json:
    """J of a stack of different densities. `own_threads` of 0 means the run's."""
    mol = build_mol(system)
    dm = first_iteration(mol, cache)
    if densities > 1:
        noise = np.random.default_rng(0).uniform(0.4, 0.6, (densities, *dm.shape))
        dm = dm * (noise + noise.transpose(0, 2, 1))

    def plan() -> gvfmm.Coulomb:
        return gvfmm.Coulomb(mol, gvfmm.Adaptive(tol), threads=own_threads or None)

    kept = plan()
    kept.get_j(dm)
    return timed(lambda: (kept if planned else plan()).get_j(dm))[0]


def _gradient_seconds(inputs: Json) -> float:
    return direct_seconds(inputs | {"repeats": 1}) * (5 if inputs["method"] == "PySCF" else 0.5)


@measurement(sources=ENGINE, seconds=_gradient_seconds)
def j_gradient(cache: Path, system: Json, method: str, settings: Json) -> Json:
    """`method` is one of ours, or "PySCF", whose one setting is `direct_scf_tol`."""
    mol = build_mol(system)
    dm = first_iteration(mol, cache)

    def by_pyscf() -> Any:
        # PySCF's gradient ignores the mean field's threshold, and always screens at 1e-14.
        with lib.temporary_env(_vhf, _VHFOpt=partial(_vhf._VHFOpt, **settings)):
            by_function = 2 * np.einsum("xij,ij->ix", rhf.get_j(mol, dm), dm)
        return np.add.reduceat(by_function, mol.aoslice_by_atom()[:, 2])

    def by_us() -> Any:
        return gvfmm.Coulomb(mol, getattr(gvfmm, method)(**settings)).gradient(dm)

    times, gradient = timed(by_pyscf if method == "PySCF" else by_us)
    return times | {"gradient": gradient}


@measurement(sources=ENGINE, seconds=lambda inputs: 10)
def point_potential(
    cache: Path, system: Json, count: int, sample: int, method: str, settings: Json
) -> Json:
    """At points 2 to 8 bohr from a nucleus. The first `sample` are the same for any `count`."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    atom, direction, radius = np.random.default_rng(0).spawn(3)
    steps = direction.normal(size=(count, 3))
    steps *= (radius.uniform(2, 8, count) / np.linalg.norm(steps, axis=1))[:, None]
    points = mol.atom_coords()[atom.integers(mol.natm, size=count)] + steps

    def by_pyscf() -> Any:
        batches = np.array_split(points, min(count, 1 + count * mol.nao**2 // 2**27))  # 1 GB each
        integrals = (mol.intor("int1e_grids", hermi=1, grids=batch).T for batch in batches)
        return np.concatenate([np.tensordot(dm, block) for block in integrals])

    def by_us() -> Any:
        return gvfmm.Coulomb(mol, getattr(gvfmm, method)(**settings)).potential(dm, points)

    times, values = timed(by_pyscf if method == "PySCF" else by_us)
    return times | {"values": values[:sample]}
