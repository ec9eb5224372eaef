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
from harness.measurements.costs import build_seconds, part_seconds, point_charge_seconds
from harness.measurements.densities import Density
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.measurements.warming import warm_up
from harness.records import Json


def _any_j(mol: gto.Mole, method: Any) -> None:
    gvfmm.Coulomb(mol, method, threads=2).get_j(np.ones((mol.nao, mol.nao)))


def _warm_up(inputs: Json) -> None:
    """A method's settings do not change its kernels, so its defaults will do."""
    warm_up(_any_j, build_mol(inputs["system"]), getattr(gvfmm, inputs["method"])(), atoms=6)


@measurement(sources=ENGINE, seconds=build_seconds, warm_up=_warm_up, side_by_side=True)
def build(
    cache: Path, system: Json, density: str, method: str, settings: Json, repeats: int, check: bool
) -> Json:
    """`method` names Paper, Exact or Adaptive. With `check`, J is held against PySCF."""
    mol, chosen = build_mol(system), getattr(gvfmm, method)(**settings)
    dm = make_density(density, mol, cache)
    result, j = timed_builds(mol, dm, chosen, repeats)
    return describe(system, mol) | result | (check_against_pyscf(mol, dm, j) if check else {})


@measurement(sources=ENGINE, seconds=part_seconds)
def exact_part(
    cache: Path, system: Json, density: str, settings: Json, part: int, parts: int
) -> Json:
    """One of several equal parts of a build of `Exact`: every so-manyth distribution with all its
    partners. The parts add up to J.

    The times are those of the whole build: this part's near field counts once for each part.
    """
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result, _ = timed_builds(mol, dm, ExactPart(**settings, part=Part(part, parts)), 1)
    others = (parts - 1) * result["near_field_seconds"]
    for phase in "", "near_field_":
        result[f"{phase}seconds"] += others
        result[f"{phase}timings"] = [result[f"{phase}seconds"]]
    result["part_of_energy"] = result.pop("energy")
    return describe(system, mol) | result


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
