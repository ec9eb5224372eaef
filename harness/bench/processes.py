"""Cases that need a process of their own: peak memory, and the first call."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from scipy import sparse

import gvfmm
import molecules
from harness.bench.densities import sparse_model
from harness.bench.rows import Row
from harness.bench.run import TOL, Run, median_seconds

FIRST_CALL = """
import sys, numpy, gvfmm, molecules
mol = molecules.graphitic_sheet(int(sys.argv[1])).to_pyscf(sys.argv[2])
gvfmm.get_j(mol, numpy.load(sys.argv[3]), tol=float(sys.argv[4]))
"""


def child_environment(run: Run, **settings: str) -> dict[str, str]:
    """For a Python that finds this same gvfmm and uses this run's threads."""
    path = [str(Path(gvfmm.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    shared = {"PYTHONPATH": os.pathsep.join(path), "OMP_NUM_THREADS": str(run.threads)}
    return os.environ | shared | settings


def startup(run: Run) -> Iterator[Row]:
    """A whole process that builds coronene's J in def2-SVP: with an empty cache, then again."""
    m, basis = (1, "sto-3g") if run.rehearsal else (2, "def2-svp")
    system = run.sheet(m, basis)
    with tempfile.TemporaryDirectory() as folder:
        density = Path(folder, "density.npy")
        np.save(density, system.dm)
        command = [sys.executable, "-c", FIRST_CALL, str(m), basis, str(density), str(TOL)]
        environment = child_environment(run, NUMBA_CACHE_DIR=str(Path(folder, "numba")))

        def process() -> None:
            subprocess.run(command, env=environment, check=True)

        start = time.perf_counter()
        process()
        yield Row(f"{system}: first call ever", time.perf_counter() - start, "s", at_most=45)
        yield Row(
            f"{system}: a new process after it", median_seconds(process, 3)[0], "s", at_most=3
        )


def sparse_sheet(run: Run) -> Iterator[Row]:
    """C3750H150 against C384H48, plan and build, with a density on the overlap's pattern."""
    _warm_up(run.threads)  # so that no child compiles, which would count as memory
    sizes = run.size(8, 2), run.size(25, 3)
    small, big = (_in_fresh_process(m, run.threads) for m in sizes)
    label = " over ".join(molecules.graphitic_sheet(m).formula for m in reversed(sizes))
    for key, name, target in [
        ("seconds", "time", 13),
        ("peak", "peak memory", 13),
        ("growth", "memory above an idle process", None),
        ("elements", "density elements", None),
    ]:
        details = {f"m={m}": result[key] for m, result in zip(sizes, (small, big), strict=True)}
        yield Row(f"{label}: {name}", big[key] / small[key], at_most=target, details=details)
    yield Row(f"m = {sizes[1]}: peak memory of the process", big["peak"], "GB", at_most=4)


def _in_fresh_process(m: int, threads: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        density = Path(folder, "density.npz")
        mol = molecules.graphitic_sheet(m).to_pyscf("3-21g")
        sparse.save_npz(density, sparse_model(mol), compressed=False)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_measure_sparse, m, density, threads).result()


def _warm_up(threads: int) -> None:
    mol = molecules.graphitic_sheet(2).to_pyscf("3-21g")
    gvfmm.Coulomb(mol, gvfmm.Adaptive(TOL), threads=threads).get_j(sparse_model(mol))


def _measure_sparse(m: int, density: Path, threads: int) -> dict[str, float]:
    _warm_up(threads)
    idle = psutil.Process().memory_info().rss
    mol, dm = molecules.graphitic_sheet(m).to_pyscf("3-21g"), sparse.load_npz(density)

    def build() -> None:
        gvfmm.Coulomb(mol, gvfmm.Adaptive(TOL), threads=threads).get_j(dm)

    seconds, peak = median_seconds(build, 3)[0], _peak_bytes()
    return {
        "seconds": seconds,
        "peak": peak / 1e9,
        "growth": (peak - idle) / 1e9,
        "elements": dm.nnz,
    }


def _peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would include the peak of the parent.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
