"""What only a new process can show: the time of a first call, and peak memory."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
from pyscf import gto, lib
from scipy import sparse

import gvfmm
from harness.measurements.declare import ENGINE, measurement
from harness.measurements.densities import first_iteration, mol_digest, overlap_model
from harness.measurements.reference import block_differences, sampled_blocks
from harness.measurements.systems import build_mol, sheet
from harness.measurements.timing import timed
from harness.records.case import Json
from harness.records.files import replacing
from harness.records.fingerprint import ROOT

CHILD = """
import pickle, sys
work, arguments = pickle.load(sys.stdin.buffer)
out, sys.stdout = sys.stdout.buffer, sys.stderr
pickle.dump(work(*arguments), out)
"""


def in_new_process(work: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """`work(*arguments)` on this run's threads, in a Python that imports only what these need."""
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(lib.num_threads()))
    child = subprocess.run(
        [sys.executable, "-c", CHILD],
        input=pickle.dumps((work, arguments)),
        env=os.environ | threads | {"PYTHONPATH": path} | environment,
        capture_output=True,
    )
    if child.returncode:
        raise RuntimeError(f"a process ended with {child.returncode}: {child.stderr.decode()}")
    return pickle.loads(child.stdout)


def with_peak_memory(work: Callable[..., Json], *arguments: Any) -> Json:
    """The result of `work` in a new process, with that process's `peak_gb`."""
    return in_new_process(_with_peak, work, arguments)


def _with_peak(work: Callable[..., Json], arguments: tuple[Any, ...]) -> Json:
    result, status = work(*arguments), Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    elif sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result | {"peak_gb": peak / 1e9}


@measurement(sources=ENGINE, seconds=lambda inputs: 35 if inputs["cold"] else 5)
def first_call(cache: Path, system: Json, tol: float, cold: bool) -> Json:
    """A whole process that builds one J: with no compiled kernel on disk if `cold`."""
    mol = build_mol(system)
    call = gvfmm.get_j, mol, first_iteration(mol, cache), tol
    if not cold:
        in_new_process(*call)
        return timed(lambda: in_new_process(*call))[0]
    with tempfile.TemporaryDirectory() as empty:
        return timed(lambda: in_new_process(*call, NUMBA_CACHE_DIR=empty))[0]


@measurement(sources=ENGINE, seconds=lambda inputs: 3 + inputs["system"]["size"] ** 2 / 20)
def sparse_build(cache: Path, system: Json, tol: float, check: bool) -> Json:
    """Plan and build for the overlap model, with the peak memory of a process that does no more."""
    mol = build_mol(system)
    path = cache / f"overlap-{mol_digest(mol)}.npz"
    if not path.exists():
        with replacing(path) as stream:
            sparse.save_npz(stream, overlap_model(mol, cache), compressed=False)
    _load_kernels(tol)  # so that the other process does not compile, which would count as memory
    result = with_peak_memory(_sparse_build, mol, path, tol)
    result["growth_gb"] = result["peak_gb"] - result.pop("idle_gb")
    if check:
        dm = sparse.load_npz(path)
        errors = block_differences(gvfmm.get_j(mol, dm, tol), sampled_blocks(mol, dm, 4))
        result["j_error"] = abs(errors).max()
    return result


def _load_kernels(tol: float) -> None:
    mol = build_mol(sheet(2))
    gvfmm.get_j(mol, overlap_model(mol, Path()), tol)


def _sparse_build(mol: gto.Mole, path: Path, tol: float) -> Json:
    _load_kernels(tol)
    idle, dm = psutil.Process().memory_info().rss, sparse.load_npz(path)
    times, _ = timed(lambda: gvfmm.get_j(mol, dm, tol).nnz)
    return times | {"idle_gb": idle / 1e9, "elements": dm.nnz}
