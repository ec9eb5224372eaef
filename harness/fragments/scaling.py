"""Time and peak memory along the alkanes, each run in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from pyscf import lib, scf

import molecules
from harness.analysis.fits import exponent
from harness.bench.rows import Row
from harness.bench.run import Run
from harness.fragments import examples
from harness.fragments.accuracy import SOURCES, summary
from harness.fragments.references import GEOMETRIES
from harness.measurements.declare import measurement
from harness.records.case import Json
from harness.records.fingerprint import ROOT

CARBONS, BASIS, OVERLAP_CUTOFF = (5, 10, 20, 30, 40), "sto-3g", 1e-4
CONV_TOL = 1e-9  # hartree, for both methods: PySCF's default

CHILD = """
import json, sys
from harness.fragments import scaling
print(json.dumps(scaling.measure(getattr(scaling, sys.argv[1]), **json.loads(sys.argv[2]))))
"""


def pair_energy(carbons: int, basis: str, overlap_cutoff: float) -> Json:
    wavefunction = examples.alkane(carbons, basis).wavefunction(overlap_cutoff)
    return summary(wavefunction.run(conv_tol=CONV_TOL)) | {"functions": wavefunction.mol.nao}


def rhf_energy(carbons: int, basis: str) -> Json:
    """PySCF's defaults: it stores its integrals while they fit in 4 GB, and else goes direct.

    With `direct_scf_tol=1e-10`, the baseline for one J, C40H82 does not converge.
    """
    mf = scf.RHF(molecules.alkane(carbons).to_pyscf(basis))
    mf.run(conv_tol=CONV_TOL)
    outcome = {"energy": mf.e_tot, "converged": bool(mf.converged), "cycles": mf.cycles}
    return outcome | {"functions": mf.mol.nao, "in_core": mf._eri is not None}


def measure(work: Callable[..., Json], **inputs: object) -> Json:
    """Run `work` once, after ethane has loaded and compiled what it needs."""
    work(**inputs | {"carbons": 2})
    start = time.perf_counter()
    result = work(**inputs)
    seconds = time.perf_counter() - start
    status = Path("/proc/self/status")  # On Linux, getrusage would include the parent's peak.
    if status.exists():
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result | {"seconds": seconds, "peak_gb": peak / 1e9}


def in_new_process(work: Callable[..., Json], **inputs: object) -> Json:
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(lib.num_threads()))
    child = subprocess.run(
        [sys.executable, "-c", CHILD, work.__name__, json.dumps(inputs)],
        env=os.environ | threads | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    if child.returncode:
        raise RuntimeError(f"{measure.__name__} ended with {child.returncode}: {child.stderr}")
    return json.loads(child.stdout.splitlines()[-1])


@measurement(sources=SOURCES, seconds=lambda inputs: 3 + 0.4 * inputs["carbons"])
def alkane_pairs(cache: Path, carbons: int, basis: str, overlap_cutoff: float) -> Json:
    inputs = {"carbons": carbons, "basis": basis, "overlap_cutoff": overlap_cutoff}
    return {"method": "PairWavefunction"} | in_new_process(pair_energy, **inputs)


@measurement(sources=GEOMETRIES, seconds=lambda inputs: 2 + 0.001 * inputs["carbons"] ** 3)
def alkane_rhf(cache: Path, carbons: int, basis: str) -> Json:
    return {"method": "PySCF RHF"} | in_new_process(rhf_energy, carbons=carbons, basis=basis)


def fragments(run: Run) -> Iterator[Row]:
    """The pair wavefunction of C20H42 to C40H82 in STO-3G, against PySCF's RHF."""
    sizes = (2, 3) if run.rehearsal else CARBONS[-3:]
    ours = [alkane_pairs.function(run.cache, n, BASIS, OVERLAP_CUTOFF) for n in sizes]
    peer = [alkane_rhf.function(run.cache, n, BASIS) for n in sizes]
    name, last = f"{molecules.alkane(sizes[-1]).formula}/{BASIS}: pair wavefunction", ours[-1]
    details = {"peer": peer[-1]["seconds"], "ours": last["seconds"], "converged": last["converged"]}
    yield Row(f"{name} against RHF", peer[-1]["seconds"] / last["seconds"], details=details)
    yield Row(f"{name}, peak memory", last["peak_gb"], "GB", at_most=2)
    for rows, key in (ours, "blocks"), (ours, "seconds"), (peer, "seconds"):
        omega = exponent([row["functions"] for row in rows], [row[key] for row in rows])
        yield Row(f"Ω of {key}, {rows[0]['method']}", float(omega), "")
