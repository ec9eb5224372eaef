"""The central measurement: plan and build one J with gvfmm, and keep all that the build tells."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

import gvfmm
from gvfmm.engine.accuracy.limits import Part
from gvfmm.fragments import PointCharge
from gvfmm.methods import ExactPart
from harness.measurements import ENGINE, build_mol, describe, make_density, measurement, timed
from harness.measurements.costs import build_seconds, point_charge_seconds
from harness.measurements.densities import Density
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.measurements.timing import number_of_samples, sample
from harness.measurements.turns import current_turn
from harness.measurements.warming import warm_up
from harness.records import Json, with_samples

IN_PARTS_FROM = 800  # functions: from C96H24 on, a build of Exact takes seconds


def _any_j(mol: gto.Mole, method: Any) -> None:
    gvfmm.Coulomb(mol, method, threads=2).get_j(np.ones((mol.nao, mol.nao)))


def _warm_up(inputs: Json) -> None:
    """A method's settings do not change its kernels, so its defaults will do."""
    warm_up(_any_j, build_mol(inputs["system"]), getattr(gvfmm, inputs["method"])(), atoms=6)


@measurement(sources=ENGINE, seconds=build_seconds, warm_up=_warm_up)
def build(
    cache: Path, system: Json, density: str, method: str, settings: Json, repeats: int, check: bool
) -> Json:
    """`method` names Paper, Exact or Adaptive. With `check`, J is held against PySCF."""
    _warm_up({"system": system, "method": method})
    mol, chosen = build_mol(system), getattr(gvfmm, method)(**settings)
    dm = make_density(density, mol, cache)
    in_parts = method == "Exact" and mol.nao >= IN_PARTS_FROM and current_turn()
    result, j = (timed_parts if in_parts else timed_builds)(mol, dm, chosen, repeats)
    return describe(system, mol) | result | (check_against_pyscf(mol, dm, j) if check else {})


@measurement(sources=("gvfmm/*.py", "gvfmm/fragments/*.py"), seconds=point_charge_seconds)
def point_charge_build(
    cache: Path, system: Json, density: str, overlap_cutoff: float, repeats: int
) -> Json:
    """By the fragment method's point charges. Each heavy atom with its hydrogens is a fragment."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result, _ = timed_builds(mol, dm, PointCharge(None, overlap_cutoff), repeats)
    return {"method": "PointCharge"} | describe(system, mol) | result


def timed_builds(mol: gto.Mole, dm: Density, method: Any, repeats: int) -> tuple[Json, Density]:
    """Energy, counts and times, and J."""
    times, (j, stats) = timed(partial(_plan_and_build, mol, dm, method), repeats, _phases)
    return {"energy": coulomb_energy(dm, j)} | times | _counts(stats), j


def timed_parts(mol: gto.Mole, dm: Density, exact: Any, repeats: int) -> tuple[Json, Density]:
    """The same from one build of `Exact`, cut into as many equal parts as there are samples.

    A sample is the time of a part, with its near field counted once for each part. So the mean of
    the samples is the time of the whole build, and their scatter gives an interval.
    """
    parts, times, built = number_of_samples(repeats), Json(), list[Any]()
    j, integrated, operations = 0 * dm, 0, 0
    for first in range(parts):
        method = ExactPart(**asdict(exact), part=Part(first, parts))
        taken = sample(partial(_plan_and_build, mol, dm, method), _phases, built)
        others = (parts - 1) * taken["near_field_timings"][0]
        for name in "timings", "near_field_timings":
            taken[name] = [round(taken[name][0] + others, 6)]
        part_of_j, stats = built.pop()
        times, j = with_samples(times, taken), j + part_of_j
        integrated, operations = integrated + stats.integrated, operations + stats.near_operations
        del part_of_j
    counts = _counts(stats) | {"integrated": integrated, "near_operations": operations}
    counts |= {"screened": stats.near_field - integrated, "parts": parts}
    return {"energy": coulomb_energy(dm, j)} | times | counts, j


def _plan_and_build(mol: gto.Mole, dm: Density, method: Any) -> tuple[Density, gvfmm.Stats]:
    coulomb = gvfmm.Coulomb(mol, method)
    return coulomb.get_j(dm), coulomb.stats


def _phases(built: tuple[Density, gvfmm.Stats]) -> dict[str, float]:
    return built[1].seconds


def _counts(stats: gvfmm.Stats) -> Json:
    counts = asdict(stats)
    del counts["seconds"]
    counts["tiers_used"], counts["occupied_boxes"] = counts.pop("tiers"), counts.pop("boxes")
    return counts
