"""The central measurement: plan and build one J with gvfmm, and keep all that the build tells."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

import gvfmm
from gvfmm.fragments import PointCharge
from harness.measurements import ENGINE, build_mol, describe, make_density, measurement, timed
from harness.measurements.costs import build_seconds, point_charge_seconds
from harness.measurements.densities import Density
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.records import Json


@measurement(sources=ENGINE, seconds=build_seconds)
def build(
    cache: Path, system: Json, density: str, method: str, settings: Json, repeats: int, check: bool
) -> Json:
    """`method` names Paper, Exact or Adaptive. With `check`, J is held against PySCF."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    _warm_up(mol, getattr(gvfmm, method)(**settings))
    result, j = _timed_builds(mol, dm, getattr(gvfmm, method)(**settings), repeats)
    return describe(system, mol) | result | (check_against_pyscf(mol, dm, j) if check else {})


@measurement(sources=("gvfmm/*.py", "gvfmm/fragments/*.py"), seconds=point_charge_seconds)
def point_charge_build(
    cache: Path, system: Json, density: str, overlap_cutoff: float, repeats: int
) -> Json:
    """By the fragment method's point charges. Each heavy atom with its hydrogens is a fragment."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result, _ = _timed_builds(mol, dm, PointCharge(None, overlap_cutoff), repeats)
    return {"method": "PointCharge"} | describe(system, mol) | result


def _warm_up(mol: gto.Mole, method: Any) -> None:
    """Load the kernels on one atom of each element, so that no long build need be discarded."""
    atoms = [(symbol, (0, 0, 3 * k)) for k, symbol in enumerate(sorted(set(mol.elements)))]
    few = gto.M(atom=atoms, basis=mol.basis, cart=mol.cart, spin=None, verbose=0)
    gvfmm.Coulomb(few, method).get_j(np.ones((few.nao, few.nao)))


def _timed_builds(mol: gto.Mole, dm: Density, method: Any, repeats: int) -> tuple[Json, Density]:
    """Energy, counts and times, and J."""

    def plan_and_build() -> tuple[Density, gvfmm.Stats]:
        coulomb = gvfmm.Coulomb(mol, method)
        return coulomb.get_j(dm), coulomb.stats

    times, (j, stats) = timed(plan_and_build, repeats, lambda built: built[1].seconds)
    counts = asdict(stats)
    del counts["seconds"]
    counts["tiers_used"], counts["occupied_boxes"] = counts.pop("tiers"), counts.pop("boxes")
    return {"energy": coulomb_energy(dm, j)} | times | counts, j
