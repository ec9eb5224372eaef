"""Plan and build one J with gvfmm: with all that the build tells, or in a process of its own."""

import tempfile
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
from harness.measurements import ENGINE, build_mol, make_density, measurement, timed
from harness.measurements.costs import build_seconds, part_seconds, point_charge_seconds
from harness.measurements.densities import OVERLAP_MODEL, Density, first_iteration, overlap_model
from harness.measurements.methods import measure
from harness.measurements.processes import in_new_process, with_peak_memory
from harness.measurements.reference import block_differences, check_against_pyscf, sampled_blocks
from harness.measurements.timing import EVERY_ROUTE, warm_up
from harness.records import Json

_of_j = partial(measurement, keeps_memory=True)


class OnEngine:
    """One of gvfmm's methods, in the protocol of `methods.py`."""

    def __init__(self, method: Any) -> None:
        self.method = method

    def get_j(self, mol: gto.Mole, dm: Density) -> Density:
        coulomb = gvfmm.Coulomb(mol, self.method)
        j = coulomb.get_j(dm)
        self.stats, self.phase_seconds = coulomb.stats, coulomb.stats.seconds
        return j

    @property
    def work_counts(self) -> Json:
        counts = asdict(self.stats)
        del counts["seconds"]
        counts["tiers_used"], counts["occupied_boxes"] = counts.pop("tiers"), counts.pop("boxes")
        return counts


def _any_j(mol: gto.Mole, method: Any) -> None:
    gvfmm.Coulomb(mol, method, threads=2).get_j(np.ones((mol.nao, mol.nao)))


def _warm_up(inputs: Json) -> None:
    """A method's settings do not change its kernels, so its defaults will do."""
    warm_up(_any_j, build_mol(inputs["system"]), getattr(gvfmm, inputs["method"])(), atoms=6)


@_of_j(sources=ENGINE, seconds=build_seconds, warm_up=_warm_up, side_by_side=True)
def build(
    cache: Path, method: str, settings: Json, check: bool, box_edge: float = 0, **build: Any
) -> Json:
    """`method` names Paper, Exact or Adaptive. With `check`, J is held against PySCF.

    `box_edge` only tells what the tiers and the padding among the `settings` were chosen for.
    """
    make = partial(OnEngine, getattr(gvfmm, method)(**settings))
    return measure(make, cache, **build, check=check_against_pyscf if check else None)


@_of_j(sources=ENGINE, seconds=part_seconds)
def exact_part(cache: Path, settings: Json, part: int, parts: int, **given: Any) -> Json:
    """One of several equal parts of a build of `Exact`: every so-manyth distribution with all its
    partners. The parts add up to J.

    The times are those of the whole build: this part's near field counts once for each part.
    """
    make = partial(OnEngine, ExactPart(**settings, part=Part(part, parts)))
    result = measure(make, cache, **given, repeats=1)
    others = (parts - 1) * result["near_field_seconds"]
    for phase in "", "near_field_":
        result[f"{phase}seconds"] += others
        result[f"{phase}timings"] = [result[f"{phase}seconds"]]
    result["part_of_energy"] = result.pop("energy")
    return result


@_of_j(
    sources=("gvfmm/*.py", "gvfmm/fragments/*.py", "gvfmm/gaussians/*.py"),
    seconds=point_charge_seconds,
)
def point_charge_build(cache: Path, overlap_cutoff: float, **given: Any) -> Json:
    """By the fragment method's point charges. Each heavy atom with its hydrogens is a fragment."""
    make = partial(OnEngine, PointCharge(None, overlap_cutoff))
    return {"method": "PointCharge"} | measure(make, cache, **given)


@measurement(sources=ENGINE, seconds=lambda inputs: 20)
def isolated_build(cache: Path, system: Json, density: str, tol: float) -> Json:
    """Plan and build. `j_error` is the largest in four of PySCF's shell blocks."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)  # kept in a file, so that making it is not in the peak
    # Here as well, since compiling in the other process would count as memory.
    warm_up(_model_j, mol, density, tol, atoms=EVERY_ROUTE)
    return with_peak_memory(_build, mol, density, cache, tol, sampled_blocks(mol, dm, 4))


def _model_j(mol: gto.Mole, density: str, tol: float) -> None:
    dm = overlap_model(mol)
    gvfmm.get_j(mol, dm if density == OVERLAP_MODEL else dm.toarray(), tol)


def _build(mol: gto.Mole, density: str, cache: Path, tol: float, blocks: list[Any]) -> Json:
    warm_up(_model_j, mol, density, tol, atoms=EVERY_ROUTE)
    dm = make_density(density, mol, cache)
    times, j = timed(lambda: gvfmm.get_j(mol, dm, tol))
    return times | {"j_error": abs(block_differences(j, blocks)).max(), "functions": mol.nao}


@measurement(sources=ENGINE, seconds=lambda inputs: 35 if inputs["cold"] else 5)
def first_call(cache: Path, system: Json, tol: float, cold: bool) -> Json:
    """A whole process that builds one J: with no compiled kernel on disk if `cold`."""
    mol = build_mol(system)
    call = gvfmm.get_j, mol, first_iteration(mol, cache), tol
    if not cold:
        in_new_process(*call)
        return timed(lambda: in_new_process(*call))[0]
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: in_new_process(*call, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)))[0]
