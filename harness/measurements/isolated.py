"""One J in a process of its own: for its peak memory, or for a first call."""

import tempfile
from pathlib import Path

from pyscf import gto

import gvfmm
from harness.measurements import ENGINE, build_mol, make_density, measurement, timed
from harness.measurements.densities import OVERLAP_MODEL, first_iteration, overlap_model
from harness.measurements.processes import in_new_process, with_peak_memory
from harness.measurements.reference import Block, block_differences, sampled_blocks
from harness.measurements.timing import EVERY_ROUTE, warm_up
from harness.records import Json


@measurement(sources=ENGINE, seconds=lambda inputs: 20)
def isolated_build(cache: Path, system: Json, density: str, tol: float) -> Json:
    """Plan and build. `j_error` is the largest in four of PySCF's shell blocks."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)  # kept in a file, so that making it is not in the peak
    # Here as well, since compiling in the other process would count as memory.
    warm_up(_any_j, mol, density, tol, atoms=EVERY_ROUTE)
    return with_peak_memory(_build, mol, density, cache, tol, sampled_blocks(mol, dm, 4))


def _any_j(mol: gto.Mole, density: str, tol: float) -> None:
    dm = overlap_model(mol)
    gvfmm.get_j(mol, dm if density == OVERLAP_MODEL else dm.toarray(), tol)


def _build(mol: gto.Mole, density: str, cache: Path, tol: float, blocks: list[Block]) -> Json:
    warm_up(_any_j, mol, density, tol, atoms=EVERY_ROUTE)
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
