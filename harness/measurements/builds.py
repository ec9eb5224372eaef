"""The central measurement: plan and build one J with gvfmm, and keep all that the build tells."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

import gvfmm
from harness.measurements.costs import build_seconds
from harness.measurements.declare import ENGINE, measurement
from harness.measurements.densities import Density, make_density
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.measurements.systems import build_mol, describe
from harness.measurements.timing import timings
from harness.records.case import Json


@measurement(sources=ENGINE, seconds=build_seconds)
def build(
    cache: Path, system: Json, density: str, method: str, settings: Json, repeats: int, check: bool
) -> Json:
    """`method` names Paper, Exact or Adaptive. With `check`, J is held against PySCF."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    _warm_up(mol, getattr(gvfmm, method)(**settings))
    result, j = timed_builds(mol, dm, lambda: getattr(gvfmm, method)(**settings), repeats)
    return describe(system, mol) | result | (check_against_pyscf(mol, dm, j) if check else {})


def _warm_up(mol: gto.Mole, method: Any) -> None:
    """Load the kernels on one atom of each element, so that no long build need be discarded."""
    atoms = [(symbol, (0, 0, 3 * k)) for k, symbol in enumerate(sorted(set(mol.elements)))]
    few = gto.M(atom=atoms, basis=mol.basis, cart=mol.cart, spin=None, verbose=0)
    gvfmm.Coulomb(few, method).get_j(np.ones((few.nao, few.nao)))


def timed_builds(
    mol: gto.Mole, dm: Density, method: Callable[[], Any], repeats: int
) -> tuple[Json, Density]:
    """Energy, counts and times, and J. Single times are the fastest of the repeats."""

    def plan_and_build() -> tuple[Density, gvfmm.Stats]:
        coulomb = gvfmm.Coulomb(mol, method())
        return coulomb.get_j(dm), coulomb.stats

    totals: list[float] = []
    phases: dict[str, list[float]] = {}
    for seconds, (j, stats) in timings(plan_and_build, repeats):  # noqa: B007 (the last J is kept)
        totals.append(round(seconds, 6))
        for phase, spent in stats.seconds.items():
            phases.setdefault(phase, []).append(round(spent, 6))
    counts = asdict(stats)
    del counts["seconds"]
    counts["tiers_used"], counts["occupied_boxes"] = counts.pop("tiers"), counts.pop("boxes")
    result = {"energy": coulomb_energy(dm, j), "seconds": min(totals), "timings": totals} | counts
    for phase, spent_in_phase in phases.items():
        result[f"{phase}_seconds"] = min(spent_in_phase)
        result[f"{phase}_timings"] = spent_in_phase
    return result, j
