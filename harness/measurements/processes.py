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
from pyscf import lib

import gvfmm
from harness.measurements.declare import ENGINE, measurement
from harness.measurements.densities import first_iteration
from harness.measurements.systems import build_mol
from harness.measurements.timing import timed
from harness.records.case import Json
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


def with_peak_memory(work: Callable[..., Json], *arguments: Any, **environment: str) -> Json:
    """The result of `work` in a new process, with that process's `peak_gb`."""
    return in_new_process(_with_peak, work, arguments, **environment)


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
